"""Deliberately unsafe plans, replayed in open loop."""

import json

import pytest

import restoration_agent as ra
from testbed.small import dg, operations, ring, study_of

HEADER = "issued_s,element,name,action,p_mw,q_mvar"


@pytest.fixture
def replayed(tmp_path):
    def replay(rows, net=None, header=HEADER, **keys):
        (tmp_path / "commands.csv").write_text("\n".join([header, *rows]))
        return ra.replay(study_of(ring() if net is None else net, **keys), tmp_path / "commands.csv")

    return replay


def violations(result):
    found = result.findings.query("verdict == 'violation'")
    assert result.safe == found.empty and result.summary["violations"] == len(found)
    return [tuple(row) for row in found[["kind", "start_s", "end_s"]].values]


def test_a_safe_plan_passes(replayed):
    assert violations(replayed(["0,switch,C-D,close"])) == []


def test_an_overload_with_its_time_and_place(replayed):
    result = replayed(["0,switch,C-D,close", "100,load,A,open"], ring(tie_mva=2.5))
    assert violations(result) == [("overload", 30, 130)]
    assert result.findings.description[0] == "line 4 ('C-D') is loaded to 120.0 % (limit 100.0)"


def test_a_low_voltage(replayed):
    net = ring()
    net.line.loc[4, "r_ohm_per_km"] = 10
    found = violations(replayed(["0,switch,C-D,close"], net, limits={"vm_min_pu": 0.95}))
    assert found == [("undervoltage", 30, 3600)] * 3


def test_a_set_point_before_its_loads_are_back(replayed):
    net = ring(sgens={"D": 0})
    net.line.loc[3, "r_ohm_per_km"] = 10
    rows = ["0,sgen,GD,setpoint,4,0", "0,switch,C-D,close"]
    result = replayed(rows, net, dg=[dg("D", 4)], limits={"vm_max_pu": 1.05})
    assert violations(result) == [("overvoltage", 0, 30)]


def test_closing_onto_the_fault(replayed):
    assert violations(replayed(["0,switch,S-A,close"])) == [("closed_onto_fault", 30, 31)]


def test_a_loop_left_closed(replayed):
    assert violations(replayed(["0,switch,C-D,close"], fault=[])) == [("loop", 60, 3600)]


def test_any_loop_with_open_transfer(replayed):
    rows = ["0,switch,C-D,close", "30,switch,B-C,open"]
    assert violations(replayed(rows, fault=[])) == []
    assert violations(replayed(rows, fault=[], switching={"transfer": "open"})) == [("loop", 30, 60)]


def test_an_interruption(replayed):
    assert violations(replayed(["0,load,D,open"])) == [("interruption", 30, 31)]


def test_a_locked_switch_does_not_move(replayed):
    result = replayed(["0,switch,C-D,close"], switching={"locked": ["C-D"]})
    assert violations(result) == [("locked", 0, 1)]
    assert result.summary["ens_mwh"] == pytest.approx(3)


def test_a_breaker_that_is_not_there(replayed):
    assert violations(replayed(["0,load,A,open"], load=[{"id": "A", "breaker": False}]))[0][0] == "no_breaker"


def test_times_that_cannot_be_kept(replayed):
    result = replayed(["0,5,switch,C-D,close"], header="issued_s,done_s,element,name,action")
    assert violations(result) == [("timing", 5, 6)]
    assert operations(result) == [(0, 30, "close C-D")]


@pytest.mark.parametrize(
    ("row", "found", "most_mw"),
    [
        ("1829,sgen,GB,setpoint,0.1,0", ("dg_not_ready", 1829, 1830), 0),
        ("1830,sgen,GB,setpoint,1,0", ("dg_fuel", 2730, 3600), 1),
        ("3000,sgen,GB,setpoint,2,0", ("dg_rating", 3000, 3001), 1),
    ],
)
def test_the_grid_enforces_the_dg_rules_whatever_it_is_told(replayed, row, found, most_mw):
    result = replayed(["0,switch,C-D,close", row], ring(sgens={"B": 0}), dg=[dg("B", 1, energy_mwh=0.25)])
    assert violations(result) == [found]
    assert result.dgs.p_mw.max() == most_mw
    assert result.dgs.energy_used_mwh.max() <= 0.25 + 1e-9


def test_a_limit_that_the_unfaulted_grid_breaks_may_get_no_worse(replayed):
    net = ring()
    net.line.loc[3, "max_i_ka"] /= 20
    assert violations(replayed([], net)) == []
    assert violations(replayed(["0,switch,C-D,close"], net)) == [("overload", 30, 3600)]
    assert operations(ra.run(study_of(net))) == []


@pytest.mark.parametrize("name", ["plan.json", "commands.csv"])
def test_a_run_replays_to_the_same_result(tmp_path, name):
    study = study_of(ring(tie_mva=2.1, sgens={"B": 0}), dg=[dg("B", 1)])
    first = ra.run(study, tmp_path)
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
        (json.dumps({"format_version": 2, "commands": []}), "upgrade"),
    ],
)
def test_a_bad_plan_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "plan").write_text(text)
    with pytest.raises(ra.InputError, match=f"plan: .*{message}"):
        ra.replay(study_of(ring()), tmp_path / "plan")
