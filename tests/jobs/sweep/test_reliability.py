"""Repair times, indices, remedies, drawn starts and comparisons, on grids that are solved by hand."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy import stats

import restoration_agent as ra
from restoration_agent.cli import main
from testbed.small import dg, ring, small_net, study_of

pytestmark = pytest.mark.usefixtures("in_this_process")
RATES = {"line_failures_per_km_year": 0.1, "customers_per_load": 1}


def spur(switching=None, minutes=120, **reliability):
    """S - A - B . . D - S, and a spur A - X. Each line fails 0.1 times a year; the tie takes half an hour."""
    net = small_net("S-A A-B A-X S-D", "B-D", dict.fromkeys("ABXD", 1))
    loads = [{"id": name, "customers": count} for name, count in zip("ABXD", (10, 20, 30, 40), strict=True)]
    keys = {"switching": {"manual": ["B-D"]} if switching is None else switching, "load": loads}
    return study_of(net, fault=[], minutes=minutes, reliability=RATES | reliability, **keys)


def hours(result):
    return dict(zip(result.load_points["name"], result.load_points.hours_per_year, strict=True))


def obstacles(result):
    return dict(zip(result.remedies.obstacle, result.remedies.ens_mwh, strict=True))


def test_the_indices_of_a_hand_solved_grid():
    result = ra.sweep(spur(), elements=["line"])
    # Customers times hours. The tie has no switch at D, so its fault takes D out until the end.
    outages = {"S-A": (60, 0.5), "A-B": (20, 0.5), "A-X": (30, 2), "S-D": (40, 0.5), "B-D": (40, 2)}
    saifi = 0.1 * sum(count for count, _ in outages.values()) / 100
    saidi = 0.1 * sum(count * hours for count, hours in outages.values()) / 100
    expected = {"saifi": saifi, "saidi_hours": saidi, "caidi_hours": saidi / saifi, "eens_mwh_per_year": 0.65}
    expected |= {"asai": 1 - saidi / 8760, "maifi": 0}
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected)
    assert result.faults.weighted_ens_mwh.tolist() == pytest.approx([2, 2, 1.5, 0.5, 0.5])
    assert hours(result) == pytest.approx({"A": 0.05, "B": 0.1, "X": 0.25, "D": 0.25})
    ideal, cut_off = result.summary["optimistic"]
    assert "ideal" in ideal and "2 faults" in cut_off and "line_repair_hours" in cut_off
    assert obstacles(result) == pytest.approx(
        {
            "switch 8 ('B-D') is manual": 0.25,
            "no tie reaches bus 3 ('X')": 0.2,
            "loads wait for the repair of line 4 ('B-D')": 0.2,
        }
    )


@pytest.mark.parametrize("minutes", [15, 600])
def test_repair_times_hold_whatever_the_runs_length(minutes):
    rate = [{"id": "A-X", "repair_hours": 200}, {"id": "A-B", "repair_hours": 0.2}]
    result = ra.sweep(spur(minutes=minutes, line_repair_hours=5, rate=rate), name="[SA]-[ABX]")
    # The tie comes after half an hour, which for A-B is later than the repair.
    assert hours(result) == pytest.approx({"A": 0.05, "B": 0.07, "X": 20.05, "D": 0})
    assert result.load_points.ens_mwh_per_year.tolist() == pytest.approx(list(hours(result).values()))
    assert result.faults.simulated_s.max() <= 36000
    assert "Not swept, although they have a failure rate: 2 lines." in result.summary["optimistic"]


def test_beyond_the_run_demand_is_its_mean(tmp_path):
    net = small_net("S-A", loads={"A": 1})
    net.load["profile"] = "day"
    (tmp_path / "day.csv").write_text("time,day\n00:00,1\n01:00,3\n")
    keys = {"grid": {"profiles": str(tmp_path / "day.csv")}, "reliability": RATES | {"line_repair_hours": 10}}
    result = ra.sweep(study_of(net, [{"id": "S-A", "at_minutes": 30}], 120, **keys), elements="line")
    assert result.faults.ens_mwh[0] == pytest.approx(10 * (0.5 * 1 + 1 * 3) / 1.5)


@pytest.mark.slow
def test_beyond_the_run_fuel_runs_out():
    # The tie carries two of three loads. The third needs 0.9 MW from a tank that lasts for five hours.
    keys = {
        "dg": [dg("B", 0.9, energy_mwh=4.5, startup_minutes=0)],
        "reliability": RATES | {"line_repair_hours": 20},
    }
    result = ra.sweep(study_of(ring(2.11, sgens={"B": 0}), [], 120, **keys), name="S-A")
    assert result.faults.ens_mwh[0] == pytest.approx(15, abs=0.4)
    assert result.remedies.obstacle[0] == "sgen 0 ('GB') runs empty before the repair"


def test_short_interruptions_count_in_maifi():
    summary = ra.sweep(spur({}, momentary_seconds=60), name="A-*").summary
    assert (summary["saifi"], summary["maifi"]) == pytest.approx((0.1 * 30 / 100, 0.1 * 20 / 100))


def test_a_limit_and_a_lock_are_named():
    weak = study_of(ring(2.1), [], reliability=RATES | {"line_repair_hours": 4})
    remedies = ra.sweep(weak, name="S-A").remedies
    assert (remedies.kind[0], remedies.ens_mwh[0]) == ("limit", pytest.approx(0.4))
    assert "line 4 ('C-D')" in remedies.obstacle[0] and remedies.share.sum() == pytest.approx(1)
    locked = ra.sweep(spur({"locked": ["B-D"]}), name="S-A")
    assert obstacles(locked) == pytest.approx({"switch 8 ('B-D') is locked": 0.6})


def test_one_tie_is_credited_with_all_the_faults_that_it_would_help():
    chain = small_net("S-A A-B B-C", loads=dict.fromkeys("ABC", 1))
    result = ra.sweep(
        study_of(chain, [{"id": "S-A", "repair_minutes": 30}], reliability=RATES), elements="line"
    )
    # Half an hour until the repair, and a minute to close both ends.
    assert obstacles(result) == pytest.approx({"no tie reaches bus 3 ('C')": 0.1 * (3 + 2 + 1) * 31 / 60})


@pytest.mark.slow
def test_before_and_after(tmp_path):
    ra.sweep(spur(), tmp_path / "old", name="A-*")
    after = ra.sweep(spur({}), tmp_path / "new", name="A-*", before=tmp_path / "old")
    changes = pd.read_csv(tmp_path / "new/before_after.csv").fillna("").set_index(["name", "figure"]).change
    saved_h = 0.1 * (1800 - 30) / 3600
    assert changes["", "saidi_hours"] == pytest.approx(-saved_h * 20 / 100)
    assert changes["B", "hours_per_year"] == pytest.approx(-saved_h)
    assert changes["A-X", "weighted_ens_mwh"] == 0 == after.beside(after).change.abs().max()
    assert "Before and after" in (tmp_path / "new/sweep.html").read_text("utf-8")
    assert "Beside study" in str(after)
    other = study_of(small_net("S-Q", loads={"Q": 1}), [])
    (tmp_path / "new/sweep.csv").write_text("what,else\n")
    for study, before, words in [
        (other, "old", "another grid"),
        (other, "", "no sweep.json"),
        (other, "new", "damaged"),
    ]:
        with pytest.raises(ra.InputError, match=words):
            ra.sweep(study, before=tmp_path / before)


@pytest.fixture
def year(tmp_path, monkeypatch):
    """One line to one load, whose MW are the number of the day."""
    monkeypatch.chdir(tmp_path)
    net = small_net("S-A", loads={"A": 1})
    net.load["profile"] = "days"
    pp.to_json(net, "grid.json")
    Path("days.csv").write_text("time,days\n" + "".join(f"2021-03-0{n} 00:00,{n}\n" for n in range(1, 4)))
    Path("study.toml").write_text(
        '[grid]\nfile = "grid.json"\nprofiles = "days.csv"\n'
        "[time]\nduration_minutes = 1440\nslot_minutes = 1440\n"
        "[reliability]\nline_failures_per_km_year = 1\nline_repair_hours = 1\ncustomers_per_load = 1\n"
    )


@pytest.mark.slow
def test_drawn_starts_give_intervals_and_more_of_them_resume(year, in_this_process):
    assert (
        main(["sweep", "study.toml", "--element", "line", "--out", "out", "--samples", "2", "--seed", "4"])
        == 0
    )
    summary, days = json.loads(Path("out/sweep.json").read_text()), pd.read_csv("out/sweep.csv").start.str[9]
    days = days.astype(int).to_numpy()
    expected = stats.t.interval(0.95, 1, days.mean(), stats.sem(days) * np.sqrt(1 - 2 / 3))
    assert summary["eens_mwh_per_year"] == pytest.approx(days.mean())
    assert summary["intervals"]["eens_mwh_per_year"] == pytest.approx(np.maximum(expected, 0))
    assert summary["intervals"]["caidi_hours"] == pytest.approx([1, 1])
    whole = ra.sweep("study.toml", "out", elements="line", samples=3, seed=4)
    assert whole.summary["intervals"]["eens_mwh_per_year"] == pytest.approx([2, 2])
    assert whole.load_points.ens_mwh_per_year_high[0] == pytest.approx(2)
    assert len(in_this_process) == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--samples 1", "at least 2"),
        ("--samples 4", "only 3 start times"),
        ("--samples 2 --seed -1", "seed"),
        ("--seed 1", "only for --samples"),
        ("--samples 2 --start 09:00", "cannot be combined"),
    ],
)
def test_a_draw_that_makes_no_sense_is_refused(year, capsys, options, words):
    assert main(["sweep", "study.toml", *options.split()]) == 2
    assert words in capsys.readouterr().err


def test_a_case_is_what_a_run_in_mosaik_gives():
    keys = {"switching": {"protection": "breaker"}, "link": {"commands": {"delay_seconds": 7}}}
    study = study_of(ring(2.1), **keys)
    row, summary = ra.sweep(study, name="S-A").faults.iloc[0], ra.run(study).summary
    for key in ("ens_mwh", "operations", "restored_s", "violations", "loads_dark_at_end"):
        assert row[key] == pytest.approx(summary[key])


@pytest.mark.slow
def test_an_island_lasts_as_long_as_its_battery():
    net = small_net("S-A A-B", loads={"B": 1})
    pp.create_storage(net, 2, 0.0, max_e_mwh=6, name="battery")
    battery = {"id": "battery", "p_max_mw": 2, "soc_percent": 100, "efficiency": 1, "grid_forming": True}
    study = study_of(net, [], 60, storage=[battery], reliability=RATES | {"line_repair_hours": 10})
    assert hours(ra.sweep(study, name="S-A")) == pytest.approx({"B": 0.1 * (10 - 6)}, rel=0.01)


def test_energy_curtailed_is_reported():
    # The tie takes 2.1 MW back, and the loads 3 of the generator's 6.
    study = study_of(ring(2.1, sgens={"B": 6}), [], curtail=[{"id": "GB"}], reliability=RATES)
    result = ra.sweep(study, name="S-A")
    assert result.summary["curtailed_mwh_per_year"] == pytest.approx(0.1 * 0.9 * 55 / 60, rel=0.1)
    assert "Energy curtailed" in str(result)
