"""What `init` writes for a grid."""

import tomllib

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import restoration_agent as ra
from restoration_agent.jobs.starter import write_starter

pytestmark = pytest.mark.slow


def starter(net, folder):
    pp.to_json(net, str(folder / "grid.json"))
    write_starter(str(folder / "grid.json"), folder / "study.toml")
    assert not ra.load_study(folder / "study.toml").warnings
    return tomllib.loads((folder / "study.toml").read_text())


def test_a_grid_that_needs_nothing_gets_a_fault_that_a_tie_can_answer(net, tmp_path):
    spur = pp.create_bus(net, 20)
    line = pp.create_line(net, 1, spur, 1, net.line.std_type[0])
    pp.create_switches(net, [1, spur], [line, line], "l")
    pp.create_load(net, spur, 6.0)
    keys = starter(net, tmp_path)
    assert keys["grid"] == {"file": "grid.json"} and "curtail" not in keys
    assert keys["fault"] == [{"element": "line", "id": "S-A"}]


def test_switches_controllers_and_curtailment_are_written_where_the_grid_has_use_for_them(net, tmp_path):
    net.switch = net.switch.loc[[7]]
    pp.create_sgen(net, 3, 1.0)
    DiscreteTapControl(net, 0, 1.0, 1.03)
    keys = starter(net, tmp_path)
    assert keys["grid"] == {"file": "grid.json", "switches": "both_ends", "controllers": True}
    assert keys["curtail"] == [{"name": "*"}]


def test_on_a_weak_grid_the_fault_is_one_whose_load_the_tie_can_carry(net, tmp_path):
    net.line.loc[3, "max_i_ka"] = 0.07  # one load of 2.15 MVA, but not two
    assert starter(net, tmp_path)["fault"][0]["id"] in ("A-B", "S-C")
