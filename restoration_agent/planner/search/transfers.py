"""Making room on the healthy grid: chains of branch exchanges, the shortest first.

One transfer often gains nothing until a second makes room for it. So this search follows the violation that
full restoration would cause, which each link of such a chain lessens or passes on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from restoration_agent.planner.problem.area import Forest
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.search.configurations import Earlier, Search, Violation, spanning
from restoration_agent.planner.search.incumbents import Incumbents

BEAM = 6  # configurations followed for each number of operations
NODE_FLOWS = 200_000  # power flows times nodes: about a second's worth, and the same on any machine
LEAST_FLOWS = 400  # enough for a few links of a chain on the largest grids
# Beside the bound, which finds long chains too, and sooner on a grid of more nodes than this:
FEW_NODES = 100
# Dark loads times nodes. With more, full restoration is too far off for the flows that a grid can afford.
WITHIN_REACH = 1200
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
    search = Search(problem, remote, 0, problem.periods.count - 1, incumbents.deadline)
    _try(incumbents, search, [], 0, known, most_flows)


def _later(incumbents: Incumbents, most_flows: int) -> None:
    problem, steps = incumbents.problem, lead.steps if (lead := incumbents.lead) else ()
    turn, known = problem.turning_period, steps[-1].closed if steps else problem.state.closed
    earlier = [step for step in steps[: problem.max_steps - 1] if step.period < turn][:1]
    dark_mw = min(incumbents.objective, problem.loads.weighted_mwh.sum()) / problem.periods.hours.sum()
    after = Earlier(earlier[0].closed, dark_mw) if earlier else None
    search = Search(problem, problem.area, turn, problem.periods.count - 1, incumbents.deadline, after)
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
    best = search.rate_near(known)
    dispatch = None if best is None else best.dispatch[:, :1]
    grid = search.problem.grid
    loads = search.waiting & grid.loads.is_load
    within_reach = best is None or (1 - best.share[loads]).sum() * grid.network.node_count <= WITHIN_REACH
    for forest in _by_number_of_operations(search, dispatch, most_flows) if within_reach else ():
        rated = search.rate(forest)
        if rated is not None and (best is None or rated.score < best.score - 1e-9):
            best = rated
    if best is None:
        return
    incumbents.consider([*earlier, Step(period, search.positions(best))])
    if not incumbents.proven:
        *_, best = best, *search.improve(search.area.positions(best.forest.values()))
        incumbents.consider([*earlier, Step(period, search.positions(best))])


def _by_number_of_operations(
    search: Search, dispatch: np.ndarray | None, most_flows: int
) -> Iterator[Forest]:
    """For each number, the configuration that is least outside the limits with every load on."""
    area, everything = search.area, np.ones(len(search.running))
    # Where flows are cheap, try each place on a loop: the fewest operations often need just one of them.
    search.every_place_until = max(most_flows // 80, Search.every_place_until)
    seen: set[frozenset] = set()
    levels: dict[int, list[tuple[Violation, Forest]]] = {}
    expanded: set[int] = set()

    def meet(forest: Forest) -> None:
        if (key := frozenset(forest.values())) not in seen:
            seen.add(key)
            operations = int((area.positions(forest.values()) != search.before).sum())
            levels.setdefault(operations, []).append((search.violation(forest, everything, dispatch), forest))

    meet(spanning(area, search.before))
    least, idle = np.inf, 0
    while levels and idle <= PATIENCE:
        level = min(levels)
        while True:
            beam = sorted(levels[level], key=lambda pair: pair[0][:3])[:BEAM]
            following = next((pair for pair in beam if id(pair) not in expanded), None)
            if following is None or not beam[0][0].size or len(seen) > most_flows:
                break
            expanded.add(id(following))
            for neighbour in search.neighbours(following[1], search.regions_of(*following)):
                meet(neighbour)
        (violation, forest), finished = beam[0], levels.pop(level)
        expanded -= set(map(id, finished))
        idle = 0 if violation.size < PROGRESS * least else idle + 1
        if violation.size < least:
            least = violation.size
            yield forest
        if not least:
            break
    search.every_place_until = Search.every_place_until
