"""When the best schedule has no safe order in seconds: what that teaches, and the next best schedules."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import get_args

from restoration_agent.planner.problem.problem import Problem, Schedule, Step, steps_key
from restoration_agent.planner.programs.pickup import Changeover, PickUp
from restoration_agent.planner.search.incumbents import Incumbents, is_large
from restoration_agent.planner.search.refinement import other_steps

MOST_STEPS_TRIED = 60, 6  # on a small problem and on a large one, where each takes about a second


def alternatives(incumbents: Incumbents, to_beat: Callable[[], float]) -> Iterator[Schedule]:
    """Schedules that are also safe while their periods change over, for as long as one may beat `to_beat`."""
    problem, tried = incumbents.problem, set[tuple]()
    for steps in _steps(incumbents, to_beat):
        for variant in map(problem.timed, _retimed(problem, steps)):
            if len(tried) >= MOST_STEPS_TRIED[is_large(problem)]:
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
            schedule = pickup.rounded() if is_large(incumbents.problem) else pickup.solved(incumbents.gap / 2)
            if schedule is not None and schedule.objective < to_beat():
                yield schedule


def _steps(incumbents: Incumbents, to_beat: Callable[[], float]) -> Iterator[Sequence[Step]]:
    for schedule in sorted(incumbents.schedules, key=lambda schedule: schedule.objective):
        yield schedule.steps
    if not is_large(incumbents.problem):
        yield from other_steps(incumbents, to_beat)


def _retimed(problem: Problem, steps: Sequence[Step]) -> Iterator[Sequence[Step]]:
    """As they are; with one a period sooner or later; with one left out."""
    yield steps
    for number, (period, closed) in enumerate(steps):
        before, after = steps[:number], steps[number + 1 :]
        for moved in {max(period - 1, 0), period + 1, period + 2}:
            yield [*before, Step(moved, closed), *after]
        yield [*before, *after]
