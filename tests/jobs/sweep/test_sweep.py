"""Every single fault in turn."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import restoration_agent as ra
from restoration_agent.cli import main
from restoration_agent.jobs.sweep import cases, job
from testbed.small import ring, small_net, study_of

JOURNAL = Path("out/sweep-journal.jsonl")
COMMAND = [sys.executable, "-m", "restoration_agent", "sweep", "study.toml", "--out", "out"]


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares the start of workers. It lists the faults that were solved."""

    def solve(todo, _):
        for case in todo:
            solved.append(case.faults[0])
            yield case, cases.solve_case(case.packed, *case.faults[0])

    solved = []
    monkeypatch.setattr(job, "on_local_cores", solve)
    monkeypatch.setattr(cases.logging.getLogger("restoration_agent"), "setLevel", lambda _: None)
    return solved


def journal_keys():
    lines = JOURNAL.read_text().split("\n")[:-1] if JOURNAL.exists() else []
    return [json.loads(line)["key"] for line in lines]


def wait_for_cases(count, process):
    while len(journal_keys()) < count:
        assert process.poll() is None
        time.sleep(0.02)


def test_the_indices_of_a_hand_solved_grid(in_this_process):
    # S - A - B . . D - S, and a spur A - X. Each line fails 0.1 times a year; a tie takes half an hour.
    net = small_net("S-A A-B A-X S-D", "B-D", dict.fromkeys("ABXD", 1))
    loads = [{"id": name, "customers": count} for name, count in zip("ABXD", (10, 20, 30, 40), strict=True)]
    keys = {
        "load": loads,
        "switching": {"manual": ["B-D"]},
        "reliability": {"line_failures_per_km_year": 0.1},
    }
    result = ra.sweep(study_of(net, fault=[], minutes=120, **keys), elements=["line"])
    # Customers times hours. The tie has no switch at D, so its fault takes D out until the end.
    outages = {"S-A": (60, 0.5), "A-B": (20, 0.5), "A-X": (30, 2), "S-D": (40, 0.5), "B-D": (40, 2)}
    saifi = 0.1 * sum(count for count, _ in outages.values()) / 100
    saidi = 0.1 * sum(count * hours for count, hours in outages.values()) / 100
    expected = {"saifi": saifi, "saidi_hours": saidi, "caidi_hours": saidi / saifi, "eens_mwh_per_year": 0.65}
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected)
    assert result.faults.weighted_ens_mwh.tolist() == pytest.approx([2, 2, 1.5, 0.5, 0.5])


def test_faults_in_one_zone_are_solved_once(in_this_process):
    faults = ra.sweep(study_of(ring(), fault=[], minutes=15)).faults.set_index(["element", "name"])
    assert (len(faults), len(in_this_process)) == (10, 9)
    assert faults.solved_as["bus", "D"] == faults.solved_as["line", "C-D"]


def test_a_selection_at_several_start_times(study_file, in_this_process):
    starts = ["--start", "08:00", "--start", "18:00"]
    assert main(["sweep", "study.toml", "--out", "out", "--element", "line", "--name", "S-*", *starts]) == 0
    frame = pd.read_csv("out/sweep.csv")
    assert list(frame.columns[:5]) == ["element", "index", "weighted_ens_mwh", "violations", "status"]
    assert sorted(zip(frame["name"], frame.start, strict=True)) == [
        (name, start) for name in ("S-A", "S-D") for start in ("08:00", "18:00")
    ]


def test_a_failing_case_is_survived_and_tried_again(study_file, in_this_process, monkeypatch):
    def run(study):
        return 1 / 0 if study.faults[0].index == 1 else ra.run(study)

    with monkeypatch.context() as patch:
        patch.setattr(cases, "run", run)
        assert main(["sweep", "study.toml", "--out", "out", "--element", "line"]) == 3
    frame = pd.read_csv("out/sweep.csv")
    assert frame.query("status == 'failed'")["index"].tolist() == [1] and len(frame) == 5
    assert main(["sweep", "study.toml", "--out", "out", "--element", "line"]) == 0
    assert in_this_process[5:] == [("line", 1)]


def test_a_changed_study_is_not_resumed(study_file, in_this_process):
    for options in ([], [], ["--max-steps", "1"]):
        assert main(["sweep", "study.toml", "--out", "out", "--name", "S-A", *options]) == 0
    assert len(in_this_process) == 2


def test_it_resumes_after_a_kill_without_losing_or_repeating_a_case(study_file):
    with subprocess.Popen([*COMMAND, "--workers", "2"], start_new_session=True) as process:
        wait_for_cases(2, process)
        os.killpg(process.pid, signal.SIGKILL)
    finished = journal_keys()
    done = subprocess.run(COMMAND, capture_output=True, text=True, check=True)
    assert f"{len(finished)} finished earlier" in done.stderr and "Warning" not in done.stderr
    assert journal_keys()[: len(finished)] == finished
    assert len(journal_keys()) == len(set(journal_keys())) == 9


def test_on_a_dask_cluster_that_loses_a_worker(study_file, tmp_path_factory):
    def start(role, *arguments):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{role}",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0", *arguments]
        cluster.append(
            subprocess.Popen(command, cwd=tmp_path_factory.mktemp(role), stderr=subprocess.PIPE, text=True)
        )
        return cluster[-1].stderr

    cluster = []
    try:
        address = next(line for line in start("scheduler", "--port", "0") if "Scheduler at" in line).split()[
            -1
        ]
        for log in [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]:
            next(line for line in log if "Registered to" in line)
        with subprocess.Popen([*COMMAND, "--scheduler", address]) as process:
            wait_for_cases(1, process)
            for name in ("study.toml", "grid.json"):
                Path(name).unlink()
            cluster[-1].kill()
        assert process.returncode == 0
    finally:
        for member in cluster:
            member.kill()
            member.communicate()
    frame = pd.read_csv("out/sweep.csv")
    assert len(frame) == 10 and set(frame.status) == {"optimal"}
    assert len(journal_keys()) == len(set(journal_keys())) == 9
