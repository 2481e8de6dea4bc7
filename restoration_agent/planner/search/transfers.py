"""Making room on the healthy grid: chains of branch exchanges, the shortest first.

One transfer often gains nothing until a second makes room for it. So this search follows the violation that
full restoration would cause, which each link of such a chain lessens or passes on.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from restoration_agent.planner.problem.area import Forest
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.search.branch_exchange import EVERY_PLACE_UNTIL, branch_exchanges
from restoration_agent.planner.search.configurations import Earlier, Rated, Search, spanning
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.load_case import LoadCase, Neighbour

BEAM = 6  # configurations followed for each number of operations
NODE_FLOWS = 200_000  # power flows times nodes: about a second's worth, and the same on any machine
LEAST_FLOWS = 400  # enough for a few links of a chain on the largest grids
# Beside the bound, which finds long chains too, and sooner on a grid of more nodes than this:
FEW_NODES = 100
# Dark loads times nodes. With more, full restoration is too far off for the flows that a grid can afford.
WITHIN_REACH = 1200
ESTIMATING = 3  # power flows take as long as one configuration's neighbours take to estimate
PROGRESS = 0.97  # two more operations must leave no more than this share of the violation
PATIENCE = 2  # or so many times two, since a chain can pass its overload on unchanged


def transfer_searches(incumbents: Incumbents, beside_the_bound: bool) -> list[Callable[[], None]]:
    """At once by remote switches, and then as a later step with all switches and DGs."""
    problem = incumbents.problem
    most_flows = max(NODE_FLOWS // (nodes := problem.grid.network.node_count), LEAST_FLOWS)
    most_flows = int(most_flows * min(FEW_NODES / nodes, 1)) if beside_the_bound else most_flows
    searches = (_at_once, _later)[: 1 + bool(problem.turning_period)] if problem.area.rerouted.any() else ()
    return [partial(search, incumbents, most_flows) for search in searches]


def _at_once(incumbents: Incumbents, most_flows: int) -> None:
    problem, steps = incumbents.problem, lead.steps if (lead := incumbents.lead) else ()
    area, slow = problem.area, problem.grid.manual | problem.grid.forming
    remote = area.without(slow) if slow[area.switches].any() else area
    known = steps[0].closed if steps and not steps[0].period else problem.state.closed
    # Where loads wait only for the DGs, the room is needed before those are ready.
    ready = problem.dgs_ready_period
    last = (ready if ready and not incumbents.loses_from(ready) else problem.periods.count) - 1
    search = Search(problem, remote.with_loops_as(known), 0, last, incumbents.deadline)
    _try(incumbents, search, [], 0, known, most_flows)


def _later(incumbents: Incumbents, most_flows: int) -> None:
    problem, steps = incumbents.problem, lead.steps if (lead := incumbents.lead) else ()
    turn, known = problem.turning_period, steps[-1].closed if steps else problem.state.closed
    if not incumbents.loses_from(turn):
        return
    earlier = [step for step in steps[: problem.max_steps - 1] if step.period < turn][:1]
    dark_mw = min(incumbents.objective, problem.loads.weighted_mwh.sum()) / problem.periods.hours.sum()
    after = Earlier(earlier[0].closed, dark_mw) if earlier else None
    area = problem.area.with_loops_as(known)
    search = Search(problem, area, turn, problem.periods.count - 1, incumbents.deadline, after)
    _try(incumbents, search, earlier, turn * len(earlier), known, most_flows)


def _try(
    incumbents: Incumbents,
    search: Search,
    earlier: list[Step],
    period: int,
    known: np.ndarray,
    most_flows: int,
) -> None:
    """`known` is the best configuration so far."""
    best = _with_transfers(incumbents, search, earlier, period, search.rate_near(known), most_flows)
    if best is None or incumbents.proven or not search.problem.whole_grid:
        return
    if (parted := search.with_a_loop_opened(best)) is not None:
        rated = parted.rate(best.forest)
        if rated is not None and rated.dark_mw < best.dark_mw * (1 - incumbents.gap):
            _with_transfers(incumbents, parted, earlier, period, rated, most_flows)


def _with_transfers(
    incumbents: Incumbents,
    search: Search,
    earlier: list[Step],
    period: int,
    best: Rated | None,
    most_flows: int,
) -> Rated | None:
    grid, everything = search.problem.grid, search.load_case(np.ones(len(search.running)), best)
    loads = search.waiting & grid.loads.is_load
    within_reach = best is None or (1 - best.share[loads]).sum() * grid.network.node_count <= WITHIN_REACH
    for forest in _by_number_of_operations(everything, most_flows) if within_reach else ():
        rated = search.rate(forest)
        if rated is not None and (best is None or rated.score < best.score - 1e-9):
            best = rated
    if best is None:
        return None
    incumbents.consider([*earlier, Step(period, search.positions(best))])
    if not incumbents.proven:
        *_, best = best, *search.improve(search.area.positions(best.forest.values()))
        incumbents.consider([*earlier, Step(period, search.positions(best))])
    return best


def _by_number_of_operations(case: LoadCase, most_flows: int) -> Iterator[Forest]:
    """For each number, the configuration that is least outside the limits."""
    area, before = case.area, case.before
    # Where flows are cheap, try each place on a loop: the fewest operations often need just one of them.
    every_place_until = max(most_flows // 80, EVERY_PLACE_UNTIL)
    start = Neighbour(case, spanning(area, before))
    moved = frozenset(np.flatnonzero(area.positions(start.forest.values()) != before).tolist())
    levels, expanded = {len(moved): {moved: start}}, set[frozenset[int]]()  # by the switches that move
    least, idle, flows, seen = np.inf, 0, 1, {moved}
    while levels and idle <= PATIENCE:
        level = levels[operations := min(levels)]
        while True:
            beam = heapq.nsmallest(BEAM, level, key=lambda moved: level[moved].rank)
            best = level[beam[0]]
            if best.estimate is not None:  # a power flow may give it another place
                best.confirm()
                flows += 1
                continue
            following = next((moved for moved in beam if moved not in expanded), None)
            if following is None or not best.violation.size or flows > most_flows:
                break
            expanded.add(following)
            forest, violation = level[following].forest, level[following].violation
            exchanges = {
                moved: one
                for one in branch_exchanges(
                    area, forest, before, case.regions_of(violation, forest), every_place_until
                )
                if (moved := following ^ one.switches) not in seen
            }
            neighbours = case.neighbours(forest, exchanges.values())
            for moved, neighbour in zip(exchanges, neighbours, strict=True):
                seen.add(moved)
                levels.setdefault(len(moved), {})[moved] = neighbour
            flows += sum(one.estimate is None for one in neighbours) or ESTIMATING + 1
        del levels[operations]
        idle = 0 if best.violation.size < PROGRESS * least else idle + 1
        if best.violation.size < least:
            least = best.violation.size
            yield best.forest
        if not least:
            break
