"""The World's time and processes are the user's. S-A fails at 610 s, and is repaired at 3500 s."""

import asyncio
import json
import logging
import os
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import restoration_agent as ra
from restoration_agent.jobs.play import play_directly
from restoration_agent.study.study import Fault
from testbed.probes import APART, in_processes, new_world, run_in_processes, run_wired, watch
from testbed.small import causes, operations, ring, study_of

pytestmark = [pytest.mark.mosaik, pytest.mark.filterwarnings("ignore::UserWarning")]
slow = pytest.mark.slow
FAULT = {"kind": "fault", "element": "line", "index": 0}


@cache
def study():
    return replace(study_of(ring()), faults=(Fault("line", 0, 610, 3500),))


def assert_as_expected(result):
    #  610 fault   640 tie closed   3500 repaired   3560 loop closed   3590 tie open, within the last tick
    assert [done_s for _, done_s, _ in operations(result)] == [640, 3530, 3560, 3590]
    assert result.complete and result.summary["ens_mwh"] == pytest.approx(3 * 30 / 3600)
    assert result.timeline.index.tolist() == [0, 610, 640, 900, 1800, 2700, 3500, 3530, 3560, 3590]


def test_without_a_world():
    assert_as_expected(play_directly(study()))


@pytest.mark.parametrize("tick_s", [0.25, 1, 1.5, 7, 60, 900, 7200])
def test_any_time_resolution_gives_the_same_result(tick_s):
    assert_as_expected(run_wired(study(), tick_s=tick_s))


@slow
@pytest.mark.parametrize("roles", [("Events",), ("Grid", "Agent", "Events")])
def test_so_do_processes(roles):
    assert_as_expected(run_in_processes(study(), *roles))


@slow
def test_so_do_processes_at_a_coarse_resolution():
    assert_as_expected(run_in_processes(study(), "ClosedLoop", "Events", tick_s=900))


@slow
@pytest.mark.parametrize("until_s", [620, 3600, 5000])
def test_a_recorder_in_a_process_writes_the_results_to_the_worlds_end(tmp_path, until_s):
    with in_processes("Grid", "Agent", "Events", "Recorder") as entries, new_world(**entries) as world:
        ra.wire(world, study(), out=tmp_path)
        world.run(until_s, print_progress=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["end_s"], summary["ens_mwh"]) == (until_s, pytest.approx(min(until_s - 610, 30) / 1200))


@slow
def test_a_users_simulators_in_processes_can_trigger_the_grid():
    times = range(0, 3600, 300)
    with in_processes("Probe1", "Probe2", prefix="") as entries, new_world(**entries) as world:
        wiring = ra.wire(world, study())
        for name in entries:
            source = world.start(name).Source(values={time: time / 3600 for time in times})
            world.set_initial_event(source.sid)
            world.connect(source, wiring.entity("Bus", "D"), ("out", "P_load[MW]"))
        world.run(wiring.until, print_progress=False)
    assert set(times) <= set(wiring.result().timeline.index)


@pytest.mark.parametrize(("tick_s", "entries"), [(1, {}), (1, APART), (60, {})])
def test_a_world_that_ends_early_counts_to_its_end(tick_s, entries):
    locked = replace(study(), switching=replace(study().switching, locked=frozenset({8})))
    summary = run_wired(locked, until_s=840, tick_s=tick_s, entries=entries).summary
    assert (summary["end_s"], summary["ens_mwh"]) == (840, pytest.approx(3 * 230 / 3600))


@pytest.mark.parametrize("entries", [{}, APART])
def test_a_world_that_goes_on_is_restored_and_repaired(entries):
    late = replace(study(), faults=(Fault("line", 0, 3590, 9000),))
    events = {12000: FAULT}
    result = run_wired(late, [("Grid", None, "events", events)], until_s=14400, entries=entries)
    assert [done_s for _, done_s, _ in operations(result)] == [3620, 9030, 9060, 9090, 12030]
    assert result.safe and result.summary["ens_mwh"] == pytest.approx(2 * 3 * 30 / 3600)


def test_the_horizon_rolls_along_the_profiles_and_their_end_is_told(tmp_path):
    """The tie carries all three loads only once A has halved, an hour after the study's end."""
    net = ring(tie_mva=2.6)
    net.load["profile"] = ["A", None, None, None]
    (tmp_path / "p.csv").write_text("time,A\n00:00,1\n01:00,1\n02:00,0.5\n")
    result = run_wired(study_of(net, grid={"profiles": tmp_path / "p.csv"}), until_s=4 * 3600)
    assert result.safe and "horizon" in dict(causes(result)).values()
    assert 7200 <= operations(result)[-1][1] <= 7230 and not result.summary["loads_dark_at_end"]
    assert any("profiles" in warning for warning in result.summary["warnings"])


def test_real_time_works_and_a_group_is_refused_with_the_reason():
    short = replace(study_of(ring(), minutes=1), faults=(Fault("line", 0, 10),))
    with new_world() as world:
        wiring = ra.wire(world, short)
        world.run(wiring.until, rt_factor=0.002, print_progress=False)
    assert operations(wiring.result()) == [(10, 40, "close C-D")]
    with pytest.raises(ra.InputError, match=r"group\(\) with rt_factor"), new_world(**APART) as world:
        world.run(ra.wire(world, short).until, rt_factor=0.002, print_progress=False)


def test_real_time_by_hand_needs_no_group():
    short = replace(study_of(ring(), minutes=1), faults=(Fault("line", 0, 10),))
    with new_world() as world:
        grid, agent = world.start("Grid").Grid(study=short), world.start("Agent").Agent(study=short)
        world.connect(world.start("Events").Events(study=short), grid, "events")
        world.connect(grid, agent, "state")
        world.connect(agent, grid, "commands", time_shifted=1)
        seen = watch(world, (grid, "state"))
        world.run(60, rt_factor=0.002, print_progress=False)
    (report,) = seen[max(seen)]["Grid", "state"]["commands"]
    assert (report["issued_s"], report["done_s"], report["status"]) == (11, 41, "done")


def test_a_run_leaves_no_setting_behind():
    import highspy

    def host_solves():
        host = highspy.Highs()
        host.setOptionValue("output_flag", False)
        host.setOptionValue("threads", 3)
        return host.maximize(host.addIntegral(0, 4)) == highspy.HighsStatus.kOk

    def settings():
        loggers = [(log.level, [*log.handlers]) for log in map(logging.getLogger, ("", "restoration_agent"))]
        numpy = np.geterr(), np.random.get_state()[1].tolist()
        hooks = signal.getsignal(signal.SIGINT), warnings.showwarning, asyncio.get_event_loop()
        return [*warnings.filters], dict(os.environ), loggers, numpy, hooks

    tight = study_of(ring(tie_mva=2.1))
    ra.run(tight)  # what libraries do as they are imported is theirs
    highspy.Highs.resetGlobalScheduler(True)
    asyncio.set_event_loop(loop := asyncio.new_event_loop())
    try:
        before = settings()
        assert ra.run(tight).summary["loads_dark_at_end"] == 1 and settings() == before
        assert host_solves()
        assert ra.run(tight).plans[0].status == "optimal" and host_solves()
    finally:
        loop.close()
        highspy.Highs.resetGlobalScheduler(True)


@slow
def test_ctrl_c_ends_all_processes_without_a_traceback(study_file):
    command = [sys.executable, "-m", "restoration_agent", "run", study_file, "--processes"]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    next(line for line in process.stderr if "planning" in line)
    os.killpg(process.pid, signal.SIGINT)  # as the terminal does
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in said, said
