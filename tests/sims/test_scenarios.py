"""The examples in scenarios/, run as a user would."""

import json
import runpy
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import restoration_agent as ra

SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"
pytestmark = [pytest.mark.mosaik, pytest.mark.slow]


@pytest.fixture
def output_of(tmp_path, monkeypatch, capsys):
    """As `python scenarios/NAME.py`, without the seconds that a new interpreter takes for its imports."""

    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)  # a World replaces it
        runpy.run_path(str(SCENARIOS / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_a_script_gives_the_commands_of_run(output_of, tmp_path):
    output_of("plain", SCENARIOS / "case33bw.toml")
    ra.run(SCENARIOS / "case33bw.toml", tmp_path / "run")
    assert (tmp_path / "out/plain/commands.csv").read_text() == (tmp_path / "run/commands.csv").read_text()
    assert json.loads((tmp_path / "out/plain/summary.json").read_text())["complete"]


def test_the_script_with_processes_is_the_one_that_tests_released_runs():
    frozen = Path(__file__).parents[1] / "released/scenarios/processes.py"
    assert (SCENARIOS / "processes.py").read_text() == frozen.read_text()


def test_pv_from_mosaik_csv_lifts_the_recorded_voltage(output_of, tmp_path):
    assert "Safe" in output_of("with_csv")
    vm_pu = pd.read_csv(tmp_path / "out/voltage.csv", index_col=0).filter(like="Vm").iloc[:, 0]
    assert vm_pu["2026-06-21 12:00:00"] > vm_pu["2026-06-21 12:30:00"] + 0.01


def test_the_custom_planner_is_beaten(output_of):
    own, built_in = (
        float(line.split(": ")[1].split()[0]) for line in output_of("custom_planner").splitlines()
    )
    assert built_in < own


def test_the_village_is_restored_over_a_lossy_link(output_of, tmp_path):
    assert "Safe" in output_of("village/run")
    summary = json.loads((tmp_path / "out/village/summary.json").read_text())
    assert summary["complete"] and summary["curtailed_mwh"] > 0 and not summary["loads_dark_at_end"]
    assert "demand at MV1.101 Bus 50" in (tmp_path / "out/village/report.html").read_text("utf-8")


def test_the_storm():
    result = ra.run(ra.load_study(SCENARIOS / "storm.toml", time_limit_seconds=2))
    assert [plan.made_s for plan in result.plans if plan.cause == "fault"] == [0, 600, 2700]
    assert result.complete and "closed_onto_fault" not in set(result.findings.kind)
    assert result.timeline.supplied_mw.iloc[-1] > 0.85 * result.timeline.demand_mw.iloc[-1]
