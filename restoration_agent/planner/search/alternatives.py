"""When the best schedule has no safe order in seconds: what that teaches, and the next best schedules."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import get_args

import numpy as np

from restoration_agent.planner.problem.changeover import Changeover
from restoration_agent.planner.problem.problem import Problem, Schedule, Step, steps_key
from restoration_agent.planner.programs.pickup import PickUp
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.proof import prove
from restoration_agent.planner.search.proposals import propose
from restoration_agent.planner.search.refinement import other_steps

STEPS_TRIED = 6, 60  # at least and at most
STEP_NODES = 1500  # steps tried times nodes: some seconds
BEST_KNOWN = 2  # worse schedules that were met on the way tend to share the flaw of the best


def alternatives(incumbents: Incumbents, to_beat: Callable[[], float]) -> Iterator[Schedule]:
    """Schedules that are also safe while their periods change over, for as long as one may beat `to_beat`."""
    problem, tried = incumbents.problem, set[tuple]()
    most = STEP_NODES // problem.grid.network.node_count * (not problem.is_large)
    most = int(np.clip(most, *STEPS_TRIED))
    for steps in islice(_steps(incumbents, to_beat), most):
        for variant in map(problem.timed, _retimed(problem, steps)):
            if len(tried) >= most:
                return
            if steps_key(variant) in tried or (plain := incumbents.pickup(variant)) is None:
                continue
            if plain.estimate < to_beat():
                tried.add(steps_key(variant))
                yield from _guarded(incumbents, variant, to_beat)


def _guarded(
    incumbents: Incumbents, steps: Sequence[Step], to_beat: Callable[[], float]
) -> Iterator[Schedule]:
    for changeover in get_args(Changeover)[: 1 + any(step.period for step in steps)]:
        pickup = PickUp(incumbents.problem, steps, incumbents.deadline, changeover)
        if pickup.estimate < to_beat():
            schedule = pickup.rounded() if incumbents.problem.is_large else pickup.solved(incumbents.gap / 2)
            if schedule is not None and schedule.objective < to_beat():
                yield schedule


def _steps(incumbents: Incumbents, to_beat: Callable[[], float]) -> Iterator[Sequence[Step]]:
    yield from _best_steps(incumbents)
    if not incumbents.problem.is_large:
        yield from _with_late_restarts(incumbents)
        yield from other_steps(incumbents, to_beat)


def _best_steps(incumbents: Incumbents) -> list[tuple[Step, ...]]:
    ranked = sorted(incumbents.schedules, key=lambda schedule: schedule.objective)
    return list({steps_key(schedule.steps): schedule.steps for schedule in ranked}.values())[:BEST_KNOWN]


def _with_late_restarts(incumbents: Incumbents) -> Iterator[Sequence[Step]]:
    """The usual flaw: the slots count on a DG from the very second in which its bus is to be energised."""
    problem, grid = incumbents.problem, incumbents.problem.grid
    late = grid.starts_on_order & ~problem.supplied
    late[grid.network.formers.unit] = False
    if late.any():
        slower = replace(grid, restart_s=grid.restart_s + late * max(grid.switching.remote_seconds, 1))
        stricter = Problem(slower, problem.state, problem.counted_until_s, problem.relief, problem.whole_grid)
        found = Incumbents(stricter, incumbents.gap, incumbents.deadline, lambda _: None)
        propose(found, [])
        found.make_whole()
        prove(found)
        period_of = np.searchsorted(problem.periods.start_s, stricter.periods.start_s, "right") - 1
        for steps in _best_steps(found):
            yield [Step(period_of[period], closed) for period, closed in steps]


def _retimed(problem: Problem, steps: Sequence[Step]) -> Iterator[Sequence[Step]]:
    """As they are; with one a period sooner or later; with one left out."""
    yield steps
    for number, (period, closed) in enumerate(steps):
        before, after = steps[:number], steps[number + 1 :]
        for moved in {max(period - 1, 0), period + 1, period + 2}:
            yield [*before, Step(moved, closed), *after]
        yield [*before, *after]
