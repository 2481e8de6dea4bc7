"""Every single fault in turn."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import restoration_agent as ra
from restoration_agent.cli import main
from restoration_agent.jobs.sweep import job, journal, outage, workers
from restoration_agent.study.study import Reliability
from testbed.dask_cluster import local_cluster
from testbed.small import ring, study_of

JOURNAL = Path("out/sweep-journal.jsonl")
COMMAND = [sys.executable, "-m", "restoration_agent", "sweep", "study.toml", "--out", "out"]


def journal_keys():
    lines = JOURNAL.read_text().split("\n")[:-1] if JOURNAL.exists() else []
    return [json.loads(line)["key"] for line in lines]


def wait_for_cases(count, process):
    while len(journal_keys()) < count:
        assert process.poll() is None
        time.sleep(0.02)


def test_faults_in_one_zone_are_solved_once(in_this_process):
    faults = ra.sweep(study_of(ring(), fault=[], minutes=15)).faults.set_index(["element", "name"])
    assert (len(faults), len(in_this_process)) == (10, 9)
    assert faults.solved_as["bus", "D"] == faults.solved_as["line", "C-D"]


@pytest.mark.slow
def test_a_selection_at_several_start_times(study_file, in_this_process):
    starts = ["--start", "08:00", "--start", "18:00"]
    assert main(["sweep", "study.toml", "--out", "out", "--element", "line", "--name", "S-*", *starts]) == 0
    frame = pd.read_csv("out/sweep.csv")
    assert list(frame.columns[:5]) == ["element", "index", "weighted_ens_mwh", "violations", "status"]
    assert sorted(zip(frame["name"], frame.start, strict=True)) == [
        (name, start) for name in ("S-A", "S-D") for start in ("08:00", "18:00")
    ]


@pytest.mark.slow
def test_a_failing_case_is_survived_and_tried_again(study_file, in_this_process, monkeypatch):
    def run(study):
        return 1 / 0 if study.faults[0].index == 1 else ra.run(study)

    with monkeypatch.context() as patch:
        patch.setattr(outage, "play_directly", run)
        assert main(["sweep", "study.toml", "--out", "out", "--element", "line"]) == 3
    frame = pd.read_csv("out/sweep.csv")
    assert frame.query("status == 'failed'")["index"].tolist() == [1] and len(frame) == 5
    assert main(["sweep", "study.toml", "--out", "out", "--element", "line"]) == 0
    assert in_this_process[5:] == [("line", 1)]


def test_a_changed_study_is_not_resumed_but_a_changed_rate_is(tmp_path, in_this_process, monkeypatch):
    monkeypatch.setattr(ra.SweepResult, "write", lambda *_: None)
    study = study_of(ring(), minutes=15)
    rated = replace(study, reliability=Reliability({("line", 0): 2.0}))
    results = [
        ra.sweep(each, tmp_path, name="S-A") for each in (study, rated, ra.load_study(study, max_steps=1))
    ]
    assert len(in_this_process) == 2
    assert results[1].summary["eens_mwh_per_year"] == pytest.approx(2 * results[0].faults.ens_mwh[0])


@pytest.mark.slow
def test_a_worker_that_dies_costs_one_case_and_the_host_keeps_its_settings(study_file, monkeypatch):
    def give(worker, task):
        if task.element_index == 0:
            os.kill(worker._process.pid, signal.SIGKILL)
        hand_over(worker, task)

    hand_over, filters = workers._Worker.give, list(warnings.filters)
    monkeypatch.setattr(workers._Worker, "give", give)
    monkeypatch.setattr(workers, "_may_fork", lambda: False)
    faults = ra.sweep("study.toml", name="S-*", workers=1).faults.set_index("name")
    assert "the worker died" in faults.error["S-A"] and faults.violations["S-D"] == 0
    assert not [entry for entry in warnings.filters if entry not in filters and "loky" in str(entry)]
    assert not multiprocessing.active_children()


@pytest.mark.slow
def test_it_resumes_after_a_kill_without_losing_or_repeating_a_case(study_file, in_this_process, capsys):
    with subprocess.Popen([*COMMAND, "--workers", "2"], stderr=subprocess.PIPE, text=True) as process:
        wait_for_cases(2, process)
        process.kill()
        said = process.stderr.read()  # it ends when the workers have gone too
    finished = journal_keys()
    assert "Warning" not in said and "Traceback" not in said
    assert main(COMMAND[3:]) == 0
    assert f"{len(finished)} finished earlier" in capsys.readouterr().err
    assert journal_keys()[: len(finished)] == finished
    assert len(journal_keys()) == len(set(journal_keys())) == 9


@pytest.mark.slow
def test_on_a_dask_cluster_that_loses_a_worker_and_then_its_scheduler(study_file, monkeypatch):
    def after_a_case_kill(member):
        def add(*arguments):
            journal.add_to_journal(*arguments)
            member.kill()

        monkeypatch.setattr(job, "add_to_journal", add)

    study = ra.load_study("study.toml")
    for name in ("study.toml", "grid.json"):
        Path(name).unlink()
    with local_cluster(2) as (address, cluster):
        after_a_case_kill(cluster[-1])
        frame = ra.sweep(study, "out", scheduler=address).faults
        assert len(frame) == 10 and set(frame.status) == {"optimal"}
        assert len(journal_keys()) == len(set(journal_keys())) == 9
        after_a_case_kill(cluster[0])
        with pytest.raises(ra.SimulationError, match=r"scheduler at .* was lost .* the same command resumes"):
            ra.sweep(ra.load_study(study, max_steps=1), "out", scheduler=address)
    assert 9 < len(journal.read_journal(Path("out"))) == len(journal_keys()) < 18
