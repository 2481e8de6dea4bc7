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
from restoration_agent.planner.search.configurations import Rated, Search
from restoration_agent.planner.search.incumbents import Incumbents, is_large

MOST_MENDINGS = 4  # exchanges, each of which must leave no more than the share MENDING of the violation
MENDING = 0.9
MOST_NEIGHBOURS = 200  # power flows for each: half a second


def follow(incumbents: Incumbents, suggestion: Suggestion) -> None:
    """It is considered in place of what the leading steps have in those periods, and for the whole run."""
    problem, best = incumbents.problem, incumbents.lead
    if incumbents.proven or best is None:
        return
    first, last = suggestion.periods[0], suggestion.periods[-1]
    before = [step for step in best.steps if step.period < first][: problem.max_steps - 1]
    after = [step for step in best.steps if step.period > last]
    slow = problem.grid.manual | problem.grid.forming
    for closed in _configurations(incumbents, suggestion, problem.positions(best.steps)[last]):
        incumbents.consider([*before, Step(first * bool(before), closed), *after], suggestion.dark)
        if (before or after) and (closed == problem.state.closed)[slow].all():
            incumbents.consider([Step(0, closed)], suggestion.dark)


def _configurations(incumbents: Incumbents, suggestion: Suggestion, present: np.ndarray) -> list[np.ndarray]:
    """What it comes to, once it is safe in all its periods and has no operation that gains nothing."""
    problem, first, last = incumbents.problem, suggestion.periods[0], suggestion.periods[-1]
    search, as_now = (
        Search(problem, problem.area.with_loops_as(closed), first, last, incumbents.deadline)
        for closed in (suggestion.closed, present)
    )
    rated, known = search.rate_near(suggestion.closed), as_now.rate_near(present)
    to_beat_mw = np.inf if known is None else known.dark_mw * (1 - incumbents.gap / 2)
    new_loops = (present != suggestion.closed)[problem.area.on_normal_loops].any()
    if rated is None and (new_loops or suggestion.dark is not None):  # it was found for one period only
        *_, rated = None, *islice(search.improve(suggestion.closed), MOST_MENDINGS)
    plain = as_now.rate_near(suggestion.closed) if new_loops else None
    if plain is not None and (rated is None or _is_as_good(plain, rated, incumbents.gap)):
        search, rated = as_now, plain
    configurations = [suggestion.closed] * (suggestion.dark is not None)
    if rated is not None and rated.dark_mw < to_beat_mw:
        simpler = _without_idle_transfers(search, rated, present, incumbents.gap)
        configurations = [search.positions(simpler), *configurations[: not is_large(problem)]]
        if len(search.periods) > 1:  # what stays dead at the peak may come back after it
            configurations.append(search.positions(simpler, also_live=simpler.forest))
    elif suggestion.dark is not None and suggestion.surplus:
        configurations = _mended(search, suggestion)
    return configurations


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


def _is_as_good(one: Rated, other: Rated, gap: float) -> bool:
    return one.dark_mw <= other.dark_mw * (1 + gap / 4) + 1e-6


def _without_idle_transfers(search: Search, rated: Rated, present: np.ndarray, gap: float) -> Rated:
    """A relaxation does not count operations. So undo each exchange that gains next to nothing."""
    area, network, first = search.area, search.problem.grid.network, rated
    closed = area.positions(rated.forest.values())
    for switch in np.flatnonzero(present & ~closed).tolist():
        for partner in (one for one in loop_partners(network, closed, switch) if not present[one]):
            trial = closed.copy()
            trial[[switch, partner]] = True, False
            if (simpler := search.rate_near(trial)) and _is_as_good(simpler, first, gap):
                rated, closed = simpler, area.positions(simpler.forest.values())
                break
    return rated
