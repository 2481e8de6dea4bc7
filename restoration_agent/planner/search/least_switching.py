"""The second objective: the least switching that gives up no energy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.blocks import first_blocks, refined
from restoration_agent.planner.bound.relaxation import Relaxation
from restoration_agent.planner.network.network import components
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.problem.problem import EQUAL_MWH, Problem, Schedule, Step
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import WITHOUT_HEURISTICS
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.waiting import played_out_mwh

NODES = 100
ROUNDS = 4
LARGEST_MODEL = 150  # arcs times steps times blocks: beyond it, the moves below have to do


class Change(NamedTuple):
    kind: str
    first: int  # the steps that it concerns
    last: int = 0
    switches: tuple[int, ...] = ()


def simplified(incumbents: Incumbents, schedule: Schedule) -> Schedule:
    schedule = trimmed(incumbents, schedule)
    return fewest_operations(incumbents, schedule) if schedule.objective <= incumbents.objective else schedule


def trimmed(incumbents: Incumbents, schedule: Schedule) -> Schedule:
    """Drops steps and undoes operations for as long as the same loads can stay on.

    On a large problem a change that has failed is not tried again after another has worked, and none is
    made that would keep loads waiting longer.
    """
    problem, failed, unsafe = incumbents.problem, set[Change](), set[tuple]()
    while True:
        trials, now = dict[Change, Schedule](), (problem.switching_seconds(schedule), len(schedule.steps))
        for change, wishes in _simpler(problem, schedule, failed):
            failed.add(change)
            if problem.allows(steps := problem.timed(wishes)):
                reachable = problem.reachable(steps)
                on = np.where(problem.loads.optional[:, None], schedule.on & reachable, reachable)
                if problem.objective(on) <= schedule.objective + EQUAL_MWH / 2:
                    trials[change] = Schedule(steps, on, schedule.dispatch, problem.objective(on))
        ranks = {change: (problem.switching_seconds(one), len(one.steps)) for change, one in trials.items()}
        left = sorted((change for change in trials if ranks[change] < now), key=ranks.__getitem__)
        while left:
            if (trial := trials[left.pop(0)]).key not in unsafe and not _slower(incumbents, trial, schedule):
                simpler = _passes_the_peaks(incumbents, trial) and incumbents.with_loads(
                    trial.steps, trial.on
                )
                if simpler:
                    break
                unsafe.add(trial.key)
        else:
            return schedule
        if not problem.is_large or len(simpler.steps) < len(schedule.steps):
            failed.clear()
        schedule, failed = simpler, failed - set(left)


def _slower(incumbents: Incumbents, trial: Schedule, schedule: Schedule) -> bool:
    problem, allowed = incumbents.problem, 1 + incumbents.gap / 10
    if not problem.is_large:
        return False
    return played_out_mwh(problem, trial) > played_out_mwh(problem, schedule) * allowed


def _passes_the_peaks(incumbents: Incumbents, trial: Schedule) -> bool:
    """A cheap first test: the periods that end a block or a step, with fuel to spare."""
    problem = incumbents.problem
    ends = [*(block.last for block in first_blocks(problem)), *(step.period - 1 for step in trial.steps)]
    chosen = np.isin(np.arange(problem.periods.count), ends)
    program = InjectionProgram(
        problem.points(trial.steps, trial.on).only(chosen), incumbents.deadline, margin=0.5
    )
    program.feed_each_point(problem.periods.hours[chosen], problem.state.energy_mwh)
    return program.solve_safely(any_safe=True) is not None


def _simpler(
    problem: Problem, schedule: Schedule, failed: set[Change]
) -> Iterator[tuple[Change, list[Step]]]:
    steps, area = list(schedule.steps), problem.area
    for number, (period, closed) in enumerate(steps):
        before, after = steps[:number], steps[number + 1 :]
        if (change := Change("drop", number)) not in failed:
            yield change, [*before, *after]
        if after and (change := Change("merge", number)) not in failed:
            yield change, [*before, Step(period, after[0].closed), *after[1:]]
        sources = {
            "undo": before[-1].closed if before else problem.state.closed,
            "open": np.zeros_like(closed),
        }
        sources |= {"advance": after[0].closed} if after else {}
        for kind, source in sources.items():
            groups: list[tuple[int, ...]]
            if kind == "open":
                groups = [
                    (arc.switch,) for arc in area.forest_of(closed).values() if arc.child not in area.kept
                ]
            else:
                differing = np.flatnonzero(closed != source).tolist()
                groups = [*combinations(differing, 1), *combinations(differing, 2)]
            for switches, last in product(groups, sorted({number, len(steps) - 1})):
                if (change := Change(kind, number, last, switches)) not in failed:
                    changed = [
                        _with(problem, step, list(switches), source) for step in steps[number : last + 1]
                    ]
                    yield change, [*before, *changed, *steps[last + 1 :]]


def _with(problem: Problem, step: Step, switches: Sequence[int], source: np.ndarray) -> Step:
    closed = step.closed.copy()
    closed[switches] = source[switches]
    return Step(step.period, problem.area.radial(closed))


def fewest_operations(incumbents: Incumbents, schedule: Schedule) -> Schedule:
    """By the epsilon-constraint method on the relaxation, with steps no later than the schedule's."""
    problem, blocks = incumbents.problem, first_blocks(incumbents.problem)
    windows = [(number, step.period) for number, step in enumerate(schedule.steps)]
    if _line_seconds(problem, schedule) <= _least_seconds(problem, schedule):
        return schedule
    if schedule.objective <= problem.unavoidable + EQUAL_MWH:
        blocks = blocks[:-1] if len(blocks) > 1 else blocks  # all is on at once, so the peak decides
        blocks.append(
            blocks[-1]._replace(first=blocks[-1].last + 1, last=problem.periods.count - 1, at_end=False)
        )
        blocks = [block for block in blocks if block.first <= block.last]
    tried: list[Sequence[Step]] = []
    for _ in range(ROUNDS):
        if len(problem.area.arcs) * len(windows) * sum(block.at_end for block in blocks) > LARGEST_MODEL:
            break
        model = Relaxation(
            Backbone(problem, True), blocks, windows, incumbents.deadline, problem.loads.optional
        )
        for steps in (schedule.steps, *tried):
            model.tighten_at(steps)
        for steps in tried:
            model.decisions.exclude(steps)
        seconds = model.decisions.switching_seconds()
        model.program.cap(model.unsupplied, schedule.objective + EQUAL_MWH)
        model.program.cap(seconds, _line_seconds(problem, schedule) - 0.5)
        model.program.minimise(seconds)
        values = model.program.solve_integer(0.0, NODES, **WITHOUT_HEURISTICS).values
        if values is None:
            break
        steps, on = problem.timed(model.decisions.read(values)), model.pickups.read(values)
        found = incumbents.with_loads(steps, schedule.on) or incumbents.with_loads(steps, on)
        if found and found.objective <= schedule.objective + EQUAL_MWH:
            return min(schedule, trimmed(incumbents, found), key=problem.switching_seconds)
        tried.append(steps)
        blocks = refined(problem, blocks, steps, on, incumbents.deadline)
    return schedule


def _line_seconds(problem: Problem, schedule: Schedule) -> int:
    return problem.line_switching_seconds(schedule.steps)


def _least_seconds(problem: Problem, schedule: Schedule) -> int:
    """Each separate part of the area in which the schedule supplies a load needs one closing."""
    area = problem.area
    inner = np.array([(arc.parent, arc.child) for arc in area.arcs if arc.parent != HEALTHY], int).reshape(
        -1, 2
    )
    part = components(area.count, *inner.T)
    regions = area.region_of_unit[schedule.on[:, -1] & problem.waiting & problem.grid.loads.is_load]
    dead = [region for region in regions.tolist() if region >= 0 and region not in area.initial]
    rules = problem.grid.switching
    return len(set(part[dead])) * min(rules.remote_seconds, rules.manual_seconds)
