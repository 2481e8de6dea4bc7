"""Deliberately unsafe plans, replayed in open loop."""

import json

import pandapower as pp
import pytest

import restoration_agent as ra
from testbed.replays import HEADER, found, replayed
from testbed.small import dg, operations, ring, study_of


def violations(result):
    assert result.safe == (not found(result)) and result.summary["violations"] == len(found(result))
    return found(result)


def test_a_safe_plan_passes():
    assert violations(replayed(["0,switch,C-D,close"])) == []


def test_an_overload_with_its_time_and_place():
    result = replayed(["0,switch,C-D,close", "100,load,A,open"], ring(tie_mva=2.5))
    assert violations(result) == [("overload", 30, 130)]
    assert result.findings.description[0] == "line 4 ('C-D') is loaded to 120.0 % (limit 100.0)"


def test_a_switch_beyond_its_rating():
    net = ring()
    net.switch.loc[8, "in_ka"] = 2 / 20 / 3**0.5  # 2 MVA, for 3 MW
    result = replayed(["0,switch,C-D,close"], net)
    assert violations(result) == [("overload", 30, 3600)]
    assert result.findings.description[0] == "switch 8 ('C-D') is loaded to 150.0 % (limit 100.0)"
    assert result.loading_percent["switch"].columns.tolist() == [8]
    assert result.timeline.max_loading_percent.max() == pytest.approx(150, abs=0.1)


def test_a_low_voltage():
    net = ring()
    net.line.loc[4, "r_ohm_per_km"] = 10
    result = replayed(["0,switch,C-D,close"], net, limits={"vm_min_pu": 0.95})
    assert violations(result) == [("undervoltage", 30, 3600)] * 3


def test_a_set_point_before_its_loads_are_back():
    net = ring(sgens={"D": 0})
    net.line.loc[3, "r_ohm_per_km"] = 10
    rows = ["0,sgen,GD,setpoint,4,0", "0,switch,C-D,close"]
    result = replayed(rows, net, dg=[dg("D", 4)], limits={"vm_max_pu": 1.05})
    assert violations(result) == [("overvoltage", 0, 30)]


def test_closing_onto_the_fault():
    assert violations(replayed(["0,switch,S-A,close"])) == [("closed_onto_fault", 30, 31)]


def test_a_loop_left_closed():
    assert violations(replayed(["0,switch,C-D,close"], fault=[])) == [("loop", 60, 3600)]


def test_a_path_between_two_sources_is_a_loop():
    net = ring()
    net.switch.loc[6, "closed"] = False
    pp.create_ext_grid(net, 4)
    assert violations(replayed(["0,switch,C-D,close"], net, fault=[])) == [("loop", 60, 3600)]


def test_any_loop_with_open_transfer():
    rows = ["0,switch,C-D,close", "30,switch,B-C,open"]
    assert violations(replayed(rows, fault=[])) == []
    assert violations(replayed(rows, fault=[], switching={"transfer": "open"})) == [("loop", 30, 60)]


def test_an_interruption():
    assert violations(replayed(["0,load,D,open"])) == [("interruption", 30, 31)]


def test_a_locked_switch_does_not_move():
    result = replayed(["0,switch,C-D,close"], switching={"locked": ["C-D"]})
    assert violations(result) == [("locked", 0, 1)]
    assert result.summary["ens_mwh"] == pytest.approx(3)


def test_a_fuse_is_not_the_agents_to_operate():
    assert violations(replayed(["0,switch,B-C,open"], switching={"fuses": ["B-C"]})) == [("fuse", 0, 1)]


def test_a_breaker_that_is_not_there():
    assert violations(replayed(["0,load,A,open"], load=[{"id": "A", "breaker": False}]))[0][0] == "no_breaker"


def test_times_that_cannot_be_kept():
    result = replayed(["0,5,switch,C-D,close"], header="issued_s,done_s,element,name,action")
    assert violations(result) == [("timing", 5, 6)]
    assert operations(result) == [(0, 30, "close C-D")]


@pytest.mark.parametrize(
    ("row", "finding", "most_mw"),
    [
        ("1829,sgen,GB,setpoint,0.1,0", ("dg_not_ready", 1829, 1830), 0),
        ("1830,sgen,GB,setpoint,1,0", ("dg_fuel", 2730, 3600), 1),
        ("3000,sgen,GB,setpoint,2,0", ("dg_rating", 3000, 3001), 1),
    ],
)
def test_the_grid_enforces_the_dg_rules_whatever_it_is_told(row, finding, most_mw):
    result = replayed(["0,switch,C-D,close", row], ring(sgens={"B": 0}), dg=[dg("B", 1, energy_mwh=0.25)])
    assert violations(result) == [finding]
    assert result.dgs.p_mw.max() == most_mw
    assert result.dgs.energy_used_mwh.max() <= 0.25 + 1e-9


def test_a_gen_keeps_the_rules_of_a_dg():
    net = ring(sgens={"A": 0})
    pp.create_gen(net, 2, 0.0, name="GB")
    rows = ["0,switch,C-D,close", "100,gen,GB,setpoint,1,0", "1830,gen,GB,setpoint,1,0"]
    result = replayed(rows, net, dg=[dg("A", 1), dg("B", 1, energy_mwh=0.25)])
    assert violations(result) == [("dg_not_ready", 100, 101), ("dg_fuel", 2730, 3600)]
    assert set(result.findings.element) == {"gen"}
    assert result.dgs.groupby("element").p_mw.max().to_dict() == {"gen": 1, "sgen": 0}


def test_a_limit_that_the_unfaulted_grid_breaks_may_get_no_worse():
    net = ring()
    net.line.loc[3, "max_i_ka"] /= 20
    assert violations(replayed([], net)) == []
    assert violations(replayed(["0,switch,C-D,close"], net)) == [("overload", 30, 3600)]
    assert operations(ra.run(study_of(net))) == []


@pytest.mark.slow
def test_a_run_replays_to_the_same_result(tmp_path):
    study = study_of(ring(tie_mva=2.1, sgens={"B": 0}), dg=[dg("B", 1)])
    first = ra.run(study, tmp_path)
    for name in ("plan.json", "commands.csv"):
        again = ra.replay(study, tmp_path / name)
        assert again.safe and again.commands.equals(first.commands)
        assert again.summary["ens_mwh"] == first.summary["ens_mwh"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}\n0,switch,C-X,close", "line 2: the grid has no switch named 'C-X'"),
        (f"{HEADER}\n0,switch,C-D,shut", "line 2: action"),
        (f"{HEADER}\n9999,switch,C-D,close", "outside the run"),
        ("element,name,action\nswitch,C-D,close", "no column 'issued_s'"),
        ('{"format_version": 1, "commands": [', "cut short"),
        (json.dumps({"format_version": 99, "commands": []}), "upgrade"),
    ],
)
def test_a_bad_plan_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "plan").write_text(text)
    with pytest.raises(ra.InputError, match=f"plan: .*{message}"):
        ra.replay(study_of(ring()), tmp_path / "plan")
