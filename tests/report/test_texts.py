"""The sheet, the summary and the terminal's text, for plans written by hand."""

import json
from dataclasses import replace

import pytest

import restoration_agent as ra
from restoration_agent.report.sheet import sheet_frame
from testbed.replays import battery, order, recorded, with_battery, with_transformer
from testbed.small import dg, ring, study_of

CLOSE = ra.Command(0, 30, "switch", 8, "close")


def played(*plans, notes=(), warnings=(), **keys):
    """The tie restores 3 MW after 30 s, which is 0.025 MWh."""
    study = replace(study_of(ring(), **keys), warnings=warnings)
    record = recorded(study, [order(0, "switch", 8, "close")])
    return ra.Result(study, replace(record, plans=list(plans), notes=list(notes)))


def plan(made_s=0, **figures):
    return ra.Plan(made_s, "fault", (CLOSE,), **figures)


def test_each_command_in_an_operators_words():
    net = with_transformer(with_battery(ring(sgens={"A": 0, "B": 1})))
    keys = {"dg": [dg("A", 1)], "curtail": [{"id": "GB"}], "tap": [{"id": "T"}]}
    study = study_of(net, storage=[battery(grid_forming=True)], **keys)
    wanted = {
        ("switch", 8, "close"): "close switch C-D",
        ("load", 0, "open"): "open load breaker A",
        ("bus", 2, "open"): "open load breaker at bus B",
        ("sgen", 0, "setpoint", 1.0, 0.5): "set GA to 1.000 MW, 0.500 Mvar",
        ("sgen", 1, "setpoint", 0.25, 0.0): "limit GB to 0.250 MW",
        ("sgen", 1, "release"): "lift the limit on GB",
        ("storage", 0, "setpoint", -1.0, 0.5): "set battery to discharge 1.000 MW and draw 0.500 Mvar",
        ("storage", 0, "setpoint", 1.0, 0.0): "set battery to charge 1.000 MW",
        ("storage", 0, "setpoint", 0.0, 0.0): "set battery to idle",
        ("storage", 0, "form"): "start battery to form an island",
        ("storage", 0, "stop"): "stop battery, which ends its island",
        ("trafo", 0, "tap_down"): "lower the tap position of T by one",
    }
    commands = [ra.Command(n, n, *what) for n, what in enumerate(wanted)]
    assert sheet_frame(study, commands, []).instruction.tolist() == list(wanted.values())


def test_a_purpose_stays_with_its_operation_when_that_is_late():
    later = ra.Plan(600, "repair", (replace(CLOSE, issued_s=600, done_s=630),), purposes={630: "other"})
    slow = [{"kind": "slow", "id": "C-D", "extra_seconds": 20}]
    result = played(plan(purposes={30: "makes room for A"}), later, event=slow)
    assert result.sheet[["done", "purpose"]].values.tolist() == [["00:00:50", "makes room for A"]]
    assert "makes room for A" in str(result)


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (0.01, "Of the 0.025 played out, 0.015 lie outside it"),
        (0.03, "0.0050 more than the 0.025 played out"),
    ],
)
def test_the_gap_says_what_it_leaves_out(objective, words):
    result = played(plan(objective=objective, bound=objective / 2, gap=0.5))
    assert result.summary["weighted_ens_outside_gap_mwh"] == pytest.approx(0.025 - objective)
    text = " ".join(str(result).split())
    assert "The gap of 50.0 % is on the time slots alone" in text and words in text


@pytest.mark.parametrize(("method", "told"), [("default", True), ("monolithic", False), ("none", False)])
def test_another_method_than_the_one_asked_for_is_named(method, told):
    result = played(plan(method=method), solver={"method": "monolithic"})
    assert result.summary["plans"][0]["method"] == method
    assert ("The default method found the plan, not the monolithic" in str(result)) == told


def test_warnings_notes_and_the_end_of_the_search_are_shown_everywhere(tmp_path):
    plans = plan(notes=("Of both.", "Of one."), ended_by="stalled"), plan(60, notes=("Of both.",))
    result = played(*plans, notes=["Of the run."], warnings=("Few switches.",))
    summary = json.loads((result.write(tmp_path) / "summary.json").read_text())
    assert summary == result.summary and summary["warnings"] == ["Few switches."]
    assert summary["notes"] == ["Of the run.", "Of both.", "Plan of 00:00:00: Of one."]
    for text in (str(result), (tmp_path / "report.html").read_text("utf-8")):
        assert all(words in text for words in (*summary["notes"], "Few switches.", "no more progress"))


def test_many_findings_of_one_kind_are_told_by_the_worst():
    net = ring()
    net.line.loc[3, "r_ohm_per_km"] = 8
    study = study_of(net, limits={"vm_min_pu": 0.95})
    text = str(ra.Result(study, recorded(study, [order(0, "switch", 8, "close")])))
    assert text.count("falls to") == 1 and "bus 1 ('A')" in text and "; 3 more like it" in text
