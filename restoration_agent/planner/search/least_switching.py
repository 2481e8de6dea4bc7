"""The second objective: the least switching that gives up no energy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.blocks import first_blocks, refined
from restoration_agent.planner.bound.relaxation import Relaxation
from restoration_agent.planner.network.network import components
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.problem.problem import EQUAL_MWH, Problem, Schedule, Step, steps_key
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import WITHOUT_HEURISTICS
from restoration_agent.planner.search.incumbents import Incumbents

NODES = 100
ROUNDS = 4
LARGEST_MODEL = 150  # arcs times steps times blocks: beyond it, the moves below have to do


def simplified(incumbents: Incumbents, schedule: Schedule) -> Schedule:
    schedule = trimmed(incumbents, schedule)
    return fewest_operations(incumbents, schedule) if schedule.objective <= incumbents.objective else schedule


def trimmed(incumbents: Incumbents, schedule: Schedule) -> Schedule:
    """Drops steps and undoes operations for as long as the same loads can stay on."""
    problem, failed = incumbents.problem, set()
    while True:
        trials, now = {}, (problem.switching_seconds(schedule), len(schedule.steps))
        for steps in {steps_key(s): s for s in map(problem.timed, _simpler(problem, schedule))}.values():
            if problem.allows(steps):
                reachable = problem.reachable(steps)
                on = np.where(problem.loads.optional[:, None], schedule.on & reachable, reachable)
                trial = Schedule(steps, on, schedule.dispatch, problem.objective(on))
                rank = (problem.switching_seconds(trial), len(steps))
                if (
                    trial.objective <= schedule.objective + EQUAL_MWH / 2
                    and rank < now
                    and trial.key not in failed
                ):
                    trials[trial] = rank
        for trial in sorted(trials, key=lambda trial: trials[trial]):
            if _passes_the_peaks(incumbents, trial) and (
                simpler := incumbents.with_loads(trial.steps, trial.on)
            ):
                schedule = simpler
                break
            failed.add(trial.key)
        else:
            return schedule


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


def _simpler(problem: Problem, schedule: Schedule) -> Iterator[list[Step]]:
    steps, area = list(schedule.steps), problem.area
    for number, (period, closed) in enumerate(steps):
        before, after = steps[:number], steps[number + 1 :]
        yield [*before, *after]
        if after:
            yield [*before, Step(period, after[0].closed), *after[1:]]
        earlier = before[-1].closed if before else problem.state.closed
        moved = np.flatnonzero(closed != earlier).tolist()
        changes = [(list(undone), earlier) for size in (1, 2) for undone in combinations(moved, size)]
        changes += [
            ([arc.switch], np.zeros_like(closed))
            for arc in area.forest_of(closed).values()
            if arc.child not in area.kept
        ]
        if after:
            ahead = np.flatnonzero(closed != after[0].closed).tolist()
            changes += [
                (list(done), after[0].closed) for size in (1, 2) for done in combinations(ahead, size)
            ]
        for switches, source in changes:
            for last in {number, len(steps) - 1}:
                changed = [_with(problem, step, switches, source) for step in steps[number : last + 1]]
                yield [*before, *changed, *steps[last + 1 :]]


def _with(problem: Problem, step: Step, switches: Sequence[int], source: np.ndarray) -> Step:
    closed = step.closed.copy()
    closed[switches] = source[switches]
    return Step(step.period, problem.area.positions(problem.area.forest_of(closed).values()))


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
