"""Plan, run and replay."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from restoration_agent.agent.agent import Agent
from restoration_agent.agent.link import ControlCentre
from restoration_agent.audit.record import Record
from restoration_agent.audit.verdict import audit
from restoration_agent.errors import InputError, SimulationError
from restoration_agent.plant.plant import Plant
from restoration_agent.plant.script import require_fault, script, states_until_first_plan
from restoration_agent.protocol.messages import Command
from restoration_agent.protocol.plan import Planner
from restoration_agent.protocol.plan_file import plans_to_data, read_plan
from restoration_agent.report.output import PathLike, check_writable
from restoration_agent.report.result import PlanResult, Result
from restoration_agent.sims.agent import planner_of
from restoration_agent.sims.loop import Loop
from restoration_agent.sims.wiring import wire_with
from restoration_agent.study.load import StudySource, load_study
from restoration_agent.study.study import Study

log = logging.getLogger("restoration_agent")

START_TIMEOUT_S = 120  # for a process on a busy machine


def plan(
    study: StudySource, out: PathLike | None = None, *, planner: Planner | str | None = None
) -> PlanResult:
    """The plan that the agent would make for the first fault, without playing it out."""
    loaded = ready(study, out)
    require_fault(loaded)
    agent, record = Agent(loaded, planner_of(planner)), Record()
    for state in states_until_first_plan(loaded):
        record.add(state)
        agent.step(state)
    commands = [command for made in agent.plans for command in made.commands]
    result = PlanResult(loaded, agent.plans, commands, audit(loaded, record))
    if out is not None:
        result.write(out)
    return result


def run(
    study: StudySource,
    out: PathLike | None = None,
    *,
    planner: Planner | str | None = None,
    processes: bool = False,
) -> Result:
    """Plays the study out in mosaik, with the agent in closed loop, and audits the record."""
    loaded = ready(study, out)
    require_fault(loaded)
    return _play(loaded, out, (), planner=planner, processes=processes)


def replay(study: StudySource, plan: PathLike | PlanResult, out: PathLike | None = None) -> Result:
    """Plays a plan.json, a table of commands or an earlier result in open loop, and audits the record."""
    loaded = ready(study, out)
    commands, plans = (
        (plan._commands, plan.plans) if isinstance(plan, PlanResult) else read_plan(Path(plan), loaded)
    )
    return _play(loaded, out, commands, playback=plans_to_data(commands, plans, loaded))


def play_directly(study: Study, planner: Planner | str | None = None) -> Result:
    """The closed loop of `run` and its record, without a World around it."""
    agent = Agent(study, planner_of(planner), study.duration_s)
    loop = Loop(Plant(study), ControlCentre(agent, study.link))
    loop.expect(script(study))
    loop.run_until(study.duration_s)
    return Result(study, Record(loop.states, agent.plans, study.duration_s, True, agent.notes))


def ready(study: StudySource, out: PathLike | None) -> Study:
    if out is not None:
        check_writable(out)
    return load_study(study)


def _play(study: Study, out: PathLike | None, as_written: Sequence[Command], **options: Any) -> Result:
    record = Record()
    try:
        if _in_event_loop():  # as in a notebook, where mosaik could not start its own
            with ThreadPoolExecutor(1) as thread:
                thread.submit(_simulate, study, record, options).result()
        else:
            _simulate(study, record, options)
    except InputError:
        raise
    except Exception as cause:
        raise _failure(study, record, out, cause) from cause
    result = Result(study, record, as_written)
    if out is not None:
        result.write(out)
    return result


def _in_event_loop() -> bool:
    with contextlib.suppress(RuntimeError):
        return asyncio.get_running_loop() is not None
    return False


def _simulate(study: Study, record: Record, options: dict[str, Any]) -> None:
    import mosaik

    settings: Any = {"start_timeout": START_TIMEOUT_S}
    # Given no loop, mosaik would make its own the thread's current one, and leave it so, closed.
    quiet: Any = {
        "skip_greetings": True,
        "configure_logging": False,
        "asyncio_loop": asyncio.new_event_loop(),
    }
    world = mosaik.World({}, settings, cache=False, **quiet)
    try:
        until = wire_with(world, study, record, children=False, **options).until
        world.run(until, print_progress=False, shutdown=False)
        # mosaik only logs an error in another process, and returns as if the run had ended.
        for runner in world._get_sim_runners().values():
            if runner.task.done():
                runner.task.result()
        if not record.ended:
            raise KeyboardInterrupt  # the other thing that it keeps to itself
    finally:
        # After a failure mosaik leaves the other simulators' tasks waiting, and a dead one cannot be stopped.
        with warnings.catch_warnings(action="ignore"):
            world.loop.set_exception_handler(lambda *_: None)
            with contextlib.suppress(Exception):
                world.loop.run_until_complete(world._async_world.shutdown())
            world._async_world._shutdown_performed = True
            if waiting := asyncio.all_tasks(world.loop):
                for task in waiting:
                    task.cancel()
                world.loop.run_until_complete(asyncio.gather(*waiting, return_exceptions=True))
            world.loop.close()


def _failure(study: Study, record: Record, out: PathLike | None, cause: Exception) -> Exception:
    kind, text = getattr(cause, "remote_type", type(cause).__name__), getattr(cause, "remote_msg", str(cause))
    if kind == "InputError":
        return InputError(text)
    message = f"a simulator failed after {record.end_s} s of the run ({kind}: {text.strip()})"
    result = Result(study, record) if record.states else None
    if result is not None and out is not None:
        message += f"; the record so far is in {result.write(out)}"
    error = SimulationError(message)
    error.result = result
    return error
