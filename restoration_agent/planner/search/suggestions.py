"""From a configuration that the bound finds best for some periods to a schedule for all."""

from __future__ import annotations

from itertools import islice

import numpy as np

from restoration_agent.planner.bound.phase import Suggestion
from restoration_agent.planner.network.topology import loop_partners
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.search.configurations import Rated, Search
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.mending import mended

MOST_MOVES = 4  # of local search, from a configuration that is unsafe whatever is left dark


def follow(incumbents: Incumbents, suggestion: Suggestion) -> None:
    """It is considered in place of what the leading steps have in those periods, and for the whole run."""
    problem, lead = incumbents.problem, incumbents.lead
    if incumbents.proven or lead is None:
        return
    first, last = suggestion.periods[0], suggestion.periods[-1]
    before = [step for step in lead.steps if step.period < first][: problem.max_steps - 1]
    after = [step for step in lead.steps if step.period > last]
    slow, to_beat = problem.grid.manual | problem.grid.forming, incumbents.objective * (1 - incumbents.gap)
    dark = None if suggestion.dark is None else (suggestion.dark, suggestion.judged[-1])

    def consider(closed: np.ndarray) -> None:
        incumbents.consider([*before, Step(first * bool(before), closed), *after], dark)
        if (before or after) and (closed == problem.state.closed)[slow].all():
            incumbents.consider([Step(0, closed)], dark)

    if suggestion.dark is not None:
        until = after[0].period if after else problem.periods.count
        consider(mended(problem, suggestion, until, incumbents.deadline))
    if incumbents.objective > to_beat and not incumbents.proven:
        for closed in _with_parts_of_loads(incumbents, suggestion, problem.positions(lead.steps)[last]):
            consider(closed)


def _with_parts_of_loads(
    incumbents: Incumbents, suggestion: Suggestion, present: np.ndarray
) -> list[np.ndarray]:
    """What it comes to, once it is safe in all its periods and has no operation that gains nothing."""
    problem, first, last = incumbents.problem, suggestion.periods[0], suggestion.periods[-1]
    new_loops = (present != suggestion.closed)[problem.area.on_normal_loops].any()

    def search_with_loops_as(closed: np.ndarray) -> Search:
        return Search(problem, problem.area.with_loops_as(closed), first, last, incumbents.deadline)

    as_now = search_with_loops_as(present)
    search = search_with_loops_as(suggestion.closed) if new_loops else as_now
    rated, known = search.rate_near(suggestion.closed), as_now.rate_near(present)
    if rated is None and (new_loops or suggestion.dark is not None):  # it was found for one period only
        *_, rated = None, *islice(search.improve(suggestion.closed), MOST_MOVES)
    plain = as_now.rate_near(suggestion.closed) if new_loops else None
    if plain is not None and (rated is None or _is_as_good(plain, rated, incumbents.gap)):
        search, rated = as_now, plain
    if rated is None or (known is not None and rated.dark_mw >= known.dark_mw * (1 - incumbents.gap / 2)):
        return []
    simpler = _without_idle_transfers(search, rated, present, incumbents.gap)
    # What stays dead at the peak may come back after it.
    return [
        search.positions(simpler),
        *[search.positions(simpler, simpler.forest)] * (len(search.periods) > 1),
    ]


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
