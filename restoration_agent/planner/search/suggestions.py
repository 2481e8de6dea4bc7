"""From a configuration that the bound finds best for some periods to a schedule for all."""

from __future__ import annotations

from itertools import islice

import numpy as np

from restoration_agent.planner.bound.phase import Suggestion
from restoration_agent.planner.network.limits import TOLERANCE
from restoration_agent.planner.network.topology import loop_partners
from restoration_agent.planner.problem.area import Forest
from restoration_agent.planner.problem.operating_points import weighted
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.search.configurations import Rated, Search, spanning
from restoration_agent.planner.search.incumbents import Incumbents, is_large

MOST_MENDINGS = 4  # exchanges, each of which must leave no more than the share MENDING of the violation
MENDING = 0.9
MOST_NEIGHBOURS = 200  # power flows for each: half a second


def follow(incumbents: Incumbents, suggestion: Suggestion) -> None:
    """It is considered in place of what the leading steps have in those periods, and for the whole run."""
    problem, area, best = incumbents.problem, incumbents.problem.area, incumbents.lead
    if incumbents.proven or best is None:
        return
    first, last = suggestion.periods[0], suggestion.periods[-1]
    search = Search(problem, area, first, last, incumbents.deadline)
    present = problem.positions(best.steps)[last]
    rated, known = (search.rate(spanning(area, closed)) for closed in (suggestion.closed, present))
    configurations = [suggestion.closed] * (suggestion.dark is not None)
    if rated is not None and (known is None or rated.dark_mw < known.dark_mw * (1 - incumbents.gap / 2)):
        configurations.insert(
            0, search.positions(_without_idle_transfers(search, rated, present, incumbents.gap))
        )
    elif suggestion.dark is not None and suggestion.surplus:
        configurations = _mended(search, suggestion)
    before = [step for step in best.steps if step.period < first][: problem.max_steps - 1]
    after = [step for step in best.steps if step.period > last]
    slow = problem.grid.manual | problem.grid.forming
    for closed in configurations[: 2 - is_large(problem)]:
        incumbents.consider([*before, Step(first * bool(before), closed), *after], suggestion.dark)
        if (before or after) and (closed == problem.state.closed)[slow].all():
            incumbents.consider([Step(0, closed)], suggestion.dark)


def _mended(search: Search, suggestion: Suggestion) -> list[np.ndarray]:
    """A state that breaks a limit by less than a relaxation can tell is often an exchange from a safe one."""
    problem, area, periods = search.problem, search.area, np.array(suggestion.periods)

    def violation(forest: Forest) -> float:
        search.deadline.check()
        steps = [Step(0, area.positions(forest.values()))]
        on = problem.reachable(steps)
        on[suggestion.dark] = False
        points = problem.points(steps, on).only(periods)
        excess = points.excess(points.drawn).max(axis=1)
        return float(np.square(weighted(problem.grid.network, np.where(excess > TOLERANCE, excess, 0))).sum())

    forest = area.forest_of(suggestion.closed)
    size = violation(forest)
    for _ in range(MOST_MENDINGS):
        if not size:
            break
        before, neighbours = size, list(islice(search.neighbours(forest), MOST_NEIGHBOURS)) or [forest]
        size, number = min((violation(one), number) for number, one in enumerate(neighbours))
        if size > MENDING * before:
            break
        forest = neighbours[number]
    return [] if size else [area.positions(forest.values())]


def _without_idle_transfers(search: Search, rated: Rated, present: np.ndarray, gap: float) -> Rated:
    """A relaxation does not count operations. So undo each exchange that gains next to nothing."""
    area, network, most_mw = search.area, search.problem.grid.network, rated.dark_mw * (1 + gap / 4) + 1e-6
    closed = area.positions(rated.forest.values())
    for switch in np.flatnonzero(present & ~closed).tolist():
        for partner in (one for one in loop_partners(network, closed, switch) if not present[one]):
            trial = closed.copy()
            trial[[switch, partner]] = True, False
            if (simpler := search.rate(spanning(area, trial))) and simpler.dark_mw <= most_mw:
                rated, closed = simpler, area.positions(simpler.forest.values())
                break
    return rated
