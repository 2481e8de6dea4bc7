"""A relaxation's state with whole loads is often a few exchanges from a safe one.

It may break a limit by less than the relaxation can tell, or in a period that it was not judged on.
"""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.bound.phase import Suggestion
from restoration_agent.planner.network.limits import TOLERANCE
from restoration_agent.planner.problem.area import Area, Forest
from restoration_agent.planner.problem.operating_points import weighted
from restoration_agent.planner.problem.problem import Problem, Step
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.branch_exchange import branch_exchanges
from restoration_agent.planner.search.load_case import LoadCase

MOST_MENDINGS = 4  # exchanges, each of which must leave no more than the share MENDING of the violation
MENDING = 0.9
WORST_PERIODS = 4  # on which the exchanges are compared
MOMENT_H = 1e-3  # so that stocks do not bind: the pick-ups can wait for those
CONFIRMED = 6  # of them, by power flow: an estimate cannot tell so small a violation from none


def mended(problem: Problem, suggestion: Suggestion, periods: range, deadline: Deadline) -> np.ndarray:
    """The switch positions that come nearest to carrying its loads in all these periods."""
    area = problem.area.with_loops_as(suggestion.closed)
    forest = area.forest_of(suggestion.closed)
    for _ in range(MOST_MENDINGS):
        if (case := _hardest_case(problem, area, forest, suggestion, periods, deadline)) is None:
            break
        neighbours = case.neighbours(forest, branch_exchanges(area, forest, case.before))
        likely = sorted(neighbours, key=lambda one: one.rank)[:CONFIRMED]
        best = min(likely, key=lambda one: one.violation[:3], default=None)
        if best is None or best.violation.size > MENDING * case.violation(forest).size:
            break
        forest = best.forest
    return area.positions(forest.values())


def _hardest_case(
    problem: Problem, area: Area, forest: Forest, suggestion: Suggestion, periods: range, deadline: Deadline
) -> LoadCase | None:
    """With the dispatch that breaks the limits least, stocks aside; None if none is broken."""
    grid, steps = problem.grid, [Step(0, area.positions(forest.values()))]
    on = problem.reachable(steps)
    on[suggestion.dark] = False
    points = problem.points(steps, on)
    chosen = np.array([period for period in periods if period == periods[0] or not points.repeats[period]])
    points = points.only(chosen)
    drawn = points.drawn
    if points.free.any() and not points.safe(drawn).all():
        program = InjectionProgram(points, deadline, elastic=True)
        program.feed_each_point(np.full(len(chosen), MOMENT_H), problem.state.energy_mwh)
        if (values := program.solve_safely()) is not None:
            drawn = program.drawn(values)
    excess = points.excess(drawn)
    if excess.max() <= TOLERANCE:
        return None
    worst = np.argsort(-weighted(grid.network, excess).max(axis=0), kind="stable")[:WORST_PERIODS]
    regulating = points.on[:, worst] & ~grid.starts_on_order[:, None]
    hours = float(problem.periods.hours[periods].sum())
    return LoadCase(
        problem, area, problem.state.closed, chosen[worst], drawn[:, worst], regulating, hours, deadline
    )
