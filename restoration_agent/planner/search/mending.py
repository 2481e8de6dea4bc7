"""A relaxation's state with whole loads is often a few exchanges from a safe one.

It may break a limit by less than the relaxation can tell, or in a period that it was not judged on.
"""

from __future__ import annotations

import contextlib

import numpy as np

from restoration_agent.planner.bound.phase import Suggestion
from restoration_agent.planner.problem.operating_points import OperatingPoints, weighted
from restoration_agent.planner.problem.problem import Problem, Step
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline, SolverFailure
from restoration_agent.planner.search.branch_exchange import branch_exchanges
from restoration_agent.planner.search.load_case import LoadCase, Neighbour

ROUNDS = 3  # each with a new dispatch, and with the periods that the last one's result fails in
MOST_EXPANDED = 12  # forests in one round: some milliseconds each
WORST_PERIODS = 3  # added in each round
MENDING = 0.5  # a round that leaves more than this share of the violation is the last
MOMENT_H = 1e-3  # so that stocks do not bind: the pick-ups can wait for those
HELPFUL = 1000.0  # in margins: a dispatch that only just keeps a limit would bar every exchange near it


def mended(problem: Problem, suggestion: Suggestion, until: int, deadline: Deadline) -> np.ndarray:
    """The switch positions that come nearest to carrying its loads, from its periods `until` that one."""
    area, periods = problem.area.with_loops_as(suggestion.closed), np.arange(suggestion.judged[0], until)
    forest, hardest = area.forest_of(suggestion.closed), set[int]()
    hours = float(problem.periods.hours[periods].sum())
    for _ in range(ROUNDS):
        steps = [Step(0, area.positions(forest.values()))]
        on = problem.reachable(steps)
        on[suggestion.dark] = False
        points = problem.points(steps, on).only(periods)
        kept, points = periods[~points.repeats], points.only(~points.repeats)
        if (drawn := _least_unsafe(problem, points, deadline)) is None:
            break
        excess = weighted(problem.grid.network, points.excess(drawn)).max(axis=0)
        hardest.update(kept[np.argsort(-excess, kind="stable")[:WORST_PERIODS]].tolist())
        chosen = np.isin(kept, list(hardest))
        regulating = points.on[:, chosen] & ~problem.grid.starts_on_order[:, None]
        case = LoadCase(
            problem, area, problem.state.closed, kept[chosen], drawn[:, chosen], regulating, hours, deadline
        )
        start = Neighbour(case, forest)
        best = _best_first(start)
        forest = best.forest
        if best.violation.size >= MENDING * start.violation.size:
            break
    return area.positions(forest.values())


def _least_unsafe(problem: Problem, points: OperatingPoints, deadline: Deadline) -> np.ndarray | None:
    """What is drawn under the dispatch that helps most; None if some dispatch keeps all limits."""
    if points.safe(points.drawn).all():
        return None
    for elastic in (False, True) if points.free.any() else ():
        program = InjectionProgram(points, deadline, elastic, HELPFUL if elastic else 0.5)
        program.feed_each_point(np.full(len(points), MOMENT_H), problem.state.energy_mwh)
        with contextlib.suppress(SolverFailure):  # it costs only this guess
            if (values := program.solve_safely(any_safe=not elastic)) is not None:
                return program.drawn(values) if elastic else None
    return points.drawn


def _best_first(start: Neighbour) -> Neighbour:
    """One exchange often passes the violation on, for the next to clear."""
    case, best, queue = start.case, start, [start]
    seen = {frozenset(arc.switch for arc in start.forest.values())}
    for _ in range(MOST_EXPANDED):
        queue.remove(one := min(queue, key=lambda one: one.rank))
        one.confirm()
        best = min(best, one, key=lambda one: one.violation.size)
        if not best.violation.size:
            break
        forest, used = one.forest, frozenset(arc.switch for arc in one.forest.values())
        exchanges = branch_exchanges(case.area, forest, case.before, case.regions_of(one.violation, forest))
        new = {key: each for each in exchanges if (key := used ^ each.switches) not in seen}
        seen.update(new)
        if not (queue := queue + case.neighbours(forest, new.values())):
            break
    return best
