"""Users' scripts keep running: the copies in scenarios/ here are as first released, and are never edited."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import restoration_agent as ra

FROZEN = Path(__file__).with_name("scenarios")
pytestmark = [pytest.mark.mosaik, pytest.mark.slow]


@pytest.mark.parametrize("name", ["plain", "processes", "with_csv", "custom_planner"])
def test_a_released_script_runs(tmp_path, name):
    arguments = [FROZEN / "case33bw.toml"] * (name == "plain")
    command = [sys.executable, FROZEN / f"{name}.py", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    if name == "custom_planner":
        assert len(done.stdout.splitlines()) == 2
    else:
        summary = json.loads((tmp_path / "out" / name / "summary.json").read_text())
        assert summary["complete"] and not summary["violations"]


def test_the_released_storm_is_understood():
    assert [fault.at_s for fault in ra.load_study(FROZEN / "storm.toml").faults] == [0, 600, 2700]
