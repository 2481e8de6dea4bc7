"""DGs, storage, curtailment, taps and tap controllers: what the keys resolve to, and what is refused."""

import copy
import json
from dataclasses import replace

import pandapower as pp
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl

import restoration_agent as ra
from restoration_agent.study.study import DG, Storage, Tap
from restoration_agent.study.transport import from_data, to_data


@pytest.fixture
def units(net):
    pp.create_sgens(net, [2, 3], [1.0, 0.4], name=["Wind", "Standby"], in_service=[True, False])
    pp.create_gen(net, 4, 0.1, 0.99, name="Diesel", max_p_mw=2, min_q_mvar=-0.5, max_q_mvar=0.8)
    pp.create_storage(net, 3, 0.0, 4.0, sn_mva=1.5, soc_percent=25, name="Battery")
    return net


def test_units_take_what_the_study_leaves_open_from_the_grid(units):
    keys = {
        "dg": [{"id": "Diesel", "grid_forming": True}, {"id": "Standby"}],
        "storage": [{"id": 0}],
        "curtail": [{"name": "*"}],
        "event": [{"kind": "dg_trip", "id": "Battery"}, {"kind": "dg_trip", "id": 0}],
        "link": {"states": {"loss": 0.1}},
    }
    study = ra.load_study(keys, net=units)
    assert study.dgs == (
        DG(0, 2, 2, -0.5, 0.8, 1800, element="gen", grid_forming=True, max_step_mw=2),
        DG(1, 0.4, 0.4, -0.4, 0.4, 1800, standby=True),
    )
    assert study.storages == (Storage(0, 1.5, 1.5, -1.5, 1.5, energy_mwh=4, initial_mwh=1),)
    assert study.curtailable == (("sgen", 0),)
    assert study.net.sgen.in_service[1] and not study.forecast.p_mw["sgen"][:, 1].any()
    assert [event.element for event in study.events] == ["storage", "gen"]
    sent = from_data(json.loads(json.dumps(to_data(study))))
    for name in ("dgs", "storages", "curtailable", "events", "link", "switching", "solver"):
        assert getattr(sent, name) == getattr(study, name)
    assert "Storage: 1" in (text := ra.check(study)) and "grid-forming" in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"storage": [{"id": 0, "soc_percent": 120}]}, "soc_percent must be less than or equal to 100"),
        ({"storage": [{"id": 0, "efficiency": 95}]}, "efficiency must be less than or equal to 1"),
        ({"storage": [{"id": 0}, {"name": "B*"}]}, "already in an earlier"),
        ({"storage": [{"id": "Wind"}]}, "no storage named 'Wind'"),
        ({"dg": [{"id": "Diesl"}]}, "no sgen or gen named 'Diesl'; did you mean 'Diesel'"),
        ({"dg": [{"id": 0, "max_step_mw": 1}]}, "only for a unit with grid_forming"),
        ({"dg": [{"id": "Wind"}], "curtail": [{"id": "Wind"}]}, r"sgen 0 \('Wind'\) is a \[\[dg"),
        ({"event": [{"kind": "dg_trip", "id": "Battery"}]}, r"needs a \[\[storage"),
        ({"switching": {"fuses": 1, "synchronising": 1}}, "is a fuse"),
        ({"link": {"commands": {"los": 0.1}}}, "did you mean 'loss'"),
    ],
)
def test_bad_keys(units, keys, message):
    with pytest.raises(ra.InputError, match=message):
        ra.load_study(keys, net=units)


def test_parallel_transformers_move_together_within_both_ranges(net):
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=2)
    keys = {"tap": [{"id": "T"}]}
    assert ra.load_study(keys, net=net).taps == (Tap("trafo", (0, 1), -9, 7),)
    net.trafo.loc[0, "tap_max"] = float("nan")
    with pytest.raises(ra.InputError, match=r"trafo 0 \('T'\) has no tap changer"):
        ra.load_study(keys, net=net)


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
def test_a_controller_has_settled_as_in_pandapower_when_the_run_begins(net, tmp_path, continuous):
    ContinuousTapControl(net, [0], 1.03) if continuous else DiscreteTapControl(net, 0, 1.02, 1.04)
    pp.runpp(settled := copy.deepcopy(net), run_control=True, numba=False)
    ConstControl(net, "load", "p_mw", [0])
    pp.to_json(net, str(tmp_path / "g.json"))
    study = ra.load_study({"grid": {"file": tmp_path / "g.json", "controllers": True}})
    assert (
        study.net.trafo.tap_pos[0] == pytest.approx(settled.trafo.tap_pos[0])
        and study.net.trafo.tap_pos[0] < 0
    )
    assert "not run: ConstControl" in study.notes[0] and not len(study.net.controller)
    (controller,) = ra.load_study({"grid": {"controllers": True}}, net=net).tap_controllers
    assert study.tap_controllers == (replace(controller, bus=1, continuous=continuous, delay_s=60),)

    agent_s = ra.load_study({"grid": {"controllers": True}, "tap": [{"id": 0}]}, net=net)
    assert not agent_s.tap_controllers and agent_s.net.trafo.tap_pos[0] == round(settled.trafo.tap_pos[0])
    off = ra.load_study({}, net=net)
    assert off.net.trafo.tap_pos[0] == 0 and "controllers = true" in off.warnings[0]


@pytest.mark.slow
def test_a_controller_that_hunts_is_refused(net):
    DiscreteTapControl(net, 0, 1.02, 1.02)
    with pytest.raises(ra.InputError, match="make its band wider"):
        ra.load_study({"grid": {"controllers": True}}, net=net)


def test_repair_hours_by_kind_and_by_element(net):
    keys = {"line_repair_hours": 5, "rate": [{"id": "A-B", "repair_hours": 9}], "trafo_repair_hours": 200}
    hours = ra.load_study({"reliability": keys}, net=net).reliability.repair_hours
    assert hours == {("line", 0): 5, ("line", 1): 9, ("line", 2): 5, ("line", 3): 5, ("trafo", 0): 200}
