"""The examples in scenarios/, run as a user would."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import restoration_agent as ra

SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"
pytestmark = pytest.mark.mosaik


def output_of(folder, name, *arguments):
    command = [sys.executable, SCENARIOS / f"{name}.py", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(("name", "arguments"), [("plain", [SCENARIOS / "case33bw.toml"]), ("processes", [])])
def test_a_script_gives_the_commands_of_run(tmp_path, name, arguments):
    output_of(tmp_path, name, *arguments)
    ra.run(SCENARIOS / "case33bw.toml", tmp_path / "run")
    assert (tmp_path / f"out/{name}/commands.csv").read_text() == (tmp_path / "run/commands.csv").read_text()
    assert json.loads((tmp_path / f"out/{name}/summary.json").read_text())["complete"]


def test_pv_from_mosaik_csv_lifts_the_recorded_voltage(tmp_path):
    assert "Safe" in output_of(tmp_path, "with_csv")
    vm_pu = pd.read_csv(tmp_path / "out/voltage.csv", index_col=0).filter(like="Vm").iloc[:, 0]
    assert vm_pu["2026-06-21 12:00:00"] > vm_pu["2026-06-21 12:30:00"] + 0.01


def test_the_custom_planner_is_beaten(tmp_path):
    own, built_in = (
        float(line.split(": ")[1].split()[0]) for line in output_of(tmp_path, "custom_planner").splitlines()
    )
    assert built_in < own


def test_the_storm():
    result = ra.run(ra.load_study(SCENARIOS / "storm.toml", time_limit_seconds=3))
    assert [plan.made_s for plan in result.plans if plan.cause == "fault"] == [0, 600, 2700]
    assert result.complete and "closed_onto_fault" not in set(result.findings.kind)
    assert result.timeline.supplied_mw.iloc[-1] > 0.85 * result.timeline.demand_mw.iloc[-1]
