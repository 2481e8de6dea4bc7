"""Local search on whole schedules: exchange one branch in one step, and judge the result on every period."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from restoration_agent.planner.problem.problem import Step, steps_key
from restoration_agent.planner.search.configurations import Search, spanning
from restoration_agent.planner.search.incumbents import Incumbents

MOST_TRIED = 8, 3  # for each step, of a small problem and of a large one, where each is an LP of some size
MISFIT = 0.05  # of the objective, between whole loads and parts of them
MOST_ROUNDED = 3  # the estimates seldom misplace the best by more


class Exchange:
    def __init__(self, incumbents: Incumbents) -> None:
        self.incumbents, self._searched = incumbents, set[tuple]()

    def sweep(self) -> bool:
        """Tries the neighbours of the best schedule. False if that has been done, or there is no need."""
        incumbents, best = self.incumbents, self.incumbents.best
        if best is None or incumbents.proven or steps_key(best.steps) in self._searched:
            return False
        self._searched.add(steps_key(best.steps))
        numbers = range(len(best.steps))
        wishes = (steps for number in numbers for steps in _neighbours(incumbents, best.steps, number))
        pickups = sorted(filter(None, map(incumbents.pickup, wishes)), key=lambda pickup: pickup.estimate)
        for pickup in pickups[: 2 * MOST_ROUNDED]:
            incumbents.consider(pickup.steps)
        incumbents.round_promising(MOST_ROUNDED)
        incumbents.solve_promising(1)
        return True


def _neighbours(incumbents: Incumbents, steps: Sequence[Step], number: int) -> Iterator[list[Step]]:
    """The most promising first, by the search's quick rating."""
    problem, (period, closed) = incumbents.problem, steps[number]
    before, after = steps[:number], steps[number + 1 :]
    last = (after[0].period if after else problem.periods.count) - 1
    search = Search(problem, problem.area.with_loops_as(closed), period, last, incumbents.deadline)
    kept = frozenset(problem.area.forest_of(before[-1].closed) if before else ())
    rated = list(filter(None, map(search.rate, search.likely_neighbours(spanning(problem.area, closed)))))
    if problem.is_large:  # one that needs more manual work would put the whole step off
        rated = [
            one for one in rated if problem.earliest_period(before, search.positions(one, kept)) <= period
        ]
    # Many exchanges only move a switch within a stretch that carries nothing.
    distinct = {round(one.dark_mw, 3): one for one in sorted(rated, key=lambda one: -one.score)}
    options = list(distinct.values()) if problem.is_large else rated
    own, pickup = search.rate_near(closed), incumbents.pickup(steps)
    if own is not None and pickup is not None and pickup.is_costly:
        # A rating has parts of loads. Only where whole ones fit badly can an equal one do better.
        misfit_mwh = incumbents.objective - pickup.estimate
        allowed_mwh = (
            misfit_mwh
            if misfit_mwh > MISFIT * incumbents.objective
            else -incumbents.gap / 2 * incumbents.objective
        )
        options = [one for one in options if (one.dark_mw - own.dark_mw) * search.hours < allowed_mwh]
    for one in sorted(options, key=lambda one: one.dark_mw)[: MOST_TRIED[problem.is_large]]:
        yield [*before, Step(period, search.positions(one, kept)), *after]
