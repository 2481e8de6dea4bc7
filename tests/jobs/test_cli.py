"""The commands, their files and their exit status."""

import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
import pyscipopt
import pytest

from restoration_agent.cli import main

pytestmark = pytest.mark.slow  # each reads a grid file, and most draw a page
PLAN_KEYS = {"objective", "bound", "gap", "steps", "solve_seconds", "status"}


def test_run_writes_the_fixed_files(study_file, capsys):
    assert main(["run", "study.toml", "--out", "out"]) == 0
    out, err = capsys.readouterr()
    assert "planning: fault" in err
    assert "close switch C-D" in out and "Safe: no violation in any second." in out
    header = Path("out/commands.csv").read_text().splitlines()[0]
    assert header == "issued_s,done_s,element,index,action,p_mw,q_mvar,status"
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["ens_mwh"] == summary["weighted_ens_mwh"] == pytest.approx(1 + 2 * 60 / 3600)
    assert summary["violations"] == 0 and summary["plans"][0].keys() >= PLAN_KEYS
    assert pp.from_json("out/grid.json").switch.closed.equals(pp.from_json("grid.json").switch.closed)
    assert json.loads(Path("out/plan.json").read_text())["format_version"] == 2
    assert Path("out/report.html").is_file()


def test_plan_gives_the_same_commands_and_no_played_out_figures(study_file):
    assert main(["plan", "study.toml", "--quiet"]) == main(["run", "study.toml", "--quiet"]) == 0
    assert Path("out/study-plan/commands.csv").read_text() == Path("out/study-run/commands.csv").read_text()
    assert "ens_mwh" not in json.loads(Path("out/study-plan/summary.json").read_text())


def test_plan_writes_the_model_for_another_solver(study_file, capsys):
    assert main(["plan", "study.toml", "--write-model", "model.lp"]) == 0
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem("model.lp")
    solver.optimize()
    planned = json.loads(Path("out/study-plan/summary.json").read_text())["plans"][0]["objective"]
    assert solver.getObjVal() == pytest.approx(planned, rel=1e-3)
    assert main(["plan", "study.toml", "--write-model", "model.txt"]) == 2
    assert "must end in .lp or .mps" in capsys.readouterr().err


def test_processes_give_the_same_commands(study_file):
    assert main(["run", "study.toml", "--out", "one"]) == 0
    assert main(["run", "study.toml", "--out", "three", "--processes"]) == 0
    assert Path("one/commands.csv").read_text() == Path("three/commands.csv").read_text()


def test_replay_exits_with_1_and_says_when_and_where(study_file, capsys):
    Path("mine.csv").write_text("Issued_s;Element;Name;Action\n0;Switch;C-D;Close\n")
    assert main(["replay", "study.toml", "mine.csv"]) == 1
    assert "00:00:30  for 59 min 30 s  line 4 ('C-D') is loaded to 142.9 %" in capsys.readouterr().out


def test_check_says_what_was_understood(study_file, capsys):
    assert main(["check", "study.toml"]) == 0
    out = capsys.readouterr().out
    assert all(part in out for part in ("Zones: 5", "Ties: 1", "DGs: none", "cuts off 3 loads, 3.000 MW"))


def test_compare_with_an_override(study_file, capsys):
    assert main(["compare", "study.toml", "--max-steps", "3", "--out", "out"]) == 0
    assert "multi-step" in capsys.readouterr().out
    assert pd.read_csv("out/compare.csv").max_steps.tolist() == [1, 3, 3]


@pytest.mark.parametrize("grid", ["grid.json", "case33bw"])
def test_init_writes_a_study_that_runs_and_overwrites_none(study_file, grid):
    assert main(["init", grid, "--out", "new/study.toml"]) == 0
    assert main(["plan", "new/study.toml", "--gap", "0.5", "--time-limit", "1"]) == 0
    assert main(["init", grid, "--out", "new/study.toml"]) == 2


@pytest.mark.parametrize(("error", "status"), [(OSError(28, "No space left"), 2), (KeyboardInterrupt(), 130)])
def test_a_failed_run_leaves_earlier_results_whole(study_file, monkeypatch, error, status):
    def contents():
        return {path.name: path.read_bytes() for path in Path("out").iterdir()}

    def third_fails(_):
        if len(written) == 2:
            raise error
        written.append(True)

    assert main(["run", "study.toml", "--out", "out"]) == 0
    before, written = contents(), []
    study_file.write_text(study_file.read_text().replace("S-A", "B-C"))
    monkeypatch.setattr(os, "fsync", third_fails)
    assert main(["run", "study.toml", "--out", "out"]) == status
    assert contents() == before


def test_called_from_a_program_it_leaves_no_setting_behind(study_file, monkeypatch):
    log = logging.getLogger("restoration_agent")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(log, "level", logging.DEBUG)
    monkeypatch.setattr(sys, "argv", ["restoration-agent", "check", "study.toml", "--proof"])
    before = dict(os.environ), list(log.handlers), log.level
    assert main(sys.argv[1:]) == main() == 0
    assert (dict(os.environ), log.handlers, log.level) == before


def test_help_loads_no_large_library():
    command = [sys.executable, "-X", "importtime", "-m", "restoration_agent", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "sweep" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "pandas", "pydantic", "mosaik"))
