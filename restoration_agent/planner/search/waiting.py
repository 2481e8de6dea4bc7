"""What the seconds of remote switching will cost, guessed with no power flow. The slots do not see it.

Parts of the dead trees come back in the order of their weighted load per operation, as the sequencer has it.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.area import Area, Forest, upwards
from restoration_agent.planner.problem.problem import Problem, Schedule

AFTER_TRANSFERS = 0.2  # of the load, about, waits for a transfer that relieves no tie's own feeder
CUT = 2  # operations, to leave a subtree for later: its switch is opened, and closed again


class _Part(NamedTuple):
    """It sorts the more urgent first."""

    operations_per_mw: float
    operations: float
    weighted_mw: float
    cut_off: list[int]


def waiting_mwh(area: Area, forest: Forest, weighted_mw: np.ndarray, shed: np.ndarray) -> float:
    """From the state at the start to this forest. By unit: what comes back, and whose breaker must open."""
    grid, closed = area.grid, area.state.closed
    dead = {region: arc for region, arc in forest.items() if region not in area.initial}
    inside = area.region_of_unit >= 0
    gain_mw, work = (
        np.bincount(area.region_of_unit[inside], by_unit[inside], area.count).tolist()
        for by_unit in (weighted_mw, shed & area.state.connected)
    )
    moved = (area.positions(forest.values()) != closed) & ~grid.manual
    for sides in area.sides[moved & closed].tolist():
        for region in (beside := [region for region in sides if region in dead]):
            work[region] += 1 / len(beside)
    children: dict[int, list[int]] = {region: [] for region in dead}
    for region, arc in dead.items():
        work[region] += not closed[arc.switch]
        if arc.parent in dead:
            children[arc.parent].append(region)
    roots = {region: arc for region, arc in dead.items() if arc.parent not in dead}
    for root in (relieved := _relieved(area, roots, moved)):
        work[root] += 2
    transfers = int((moved & area.state.live[grid.network.switch_zones].all(axis=1)).sum()) - 2 * len(
        relieved
    )
    cuts = {r: closed[arc.switch] * (1e6 if grid.manual[arc.switch] else 1.0) for r, arc in dead.items()}

    def best_part(root: int) -> _Part:
        """Dinkelbach's method: each part's ratio is the price at which the next is sought."""
        tree, price, best = [root], 0.0, None
        for region in tree:
            tree += children[region]
        while True:
            worth: dict[int, float] = {}
            for region in reversed(tree):
                below = sum(max(worth[child], -price * CUT * cuts[child]) for child in children[region])
                worth[region] = gain_mw[region] - price * work[region] + below
            kept, cut_off = [root], list[int]()
            for region in kept:
                for child in children[region]:
                    (kept if worth[child] >= -price * CUT * cuts[child] else cut_off).append(child)
            gained_mw, reclosings = sum(gain_mw[r] for r in kept), sum(cuts[r] for r in cut_off)
            operations = sum(work[r] for r in kept) + reclosings
            ratio = gained_mw / max(operations + (CUT - 1) * reclosings, 1)
            if best is not None and ratio <= price * (1 + 1e-9):
                return best
            price, best = ratio, _Part(operations / max(gained_mw, 1e-9), operations, gained_mw, cut_off)

    parts = [best_part(root) for root in roots]
    heapq.heapify(parts)
    done, cost = 0.0, 0.0
    while parts:
        part = heapq.heappop(parts)
        done += part.operations
        cost += part.weighted_mw * done
        for region in part.cut_off:
            work[region] += cuts[region]
            heapq.heappush(parts, best_part(region))
    cost += AFTER_TRANSFERS * max(transfers, 0) * sum(gain_mw[region] for region in dead)
    return cost * grid.switching.remote_seconds / 3600


def _relieved(area: Area, ties: Forest, moved: np.ndarray) -> list[int]:
    """For each transfer off a tie's own feeder: the region behind that tie, which waits for it."""
    feeders, relieved = {root: set(upwards(area.initial, arc.parent)) for root, arc in ties.items()}, []
    for region, arc in area.initial.items():
        if moved[arc.switch] and ties:
            way = set(upwards(area.initial, region))
            if way & feeders[nearest := max(feeders, key=lambda root: len(way & feeders[root]))]:
                relieved.append(nearest)
    return relieved


def played_out_mwh(problem: Problem, schedule: Schedule) -> float:
    """Its F^re, and the wait for a first step that begins at once."""
    if not schedule.steps or schedule.steps[0].period:
        return schedule.objective
    weighted_mw = (
        problem.grid.loads.weighted_mw[:, problem.periods.slots[0]] * schedule.on[:, 0] * ~problem.supplied
    )
    shed = problem.loads.optional & ~schedule.on[:, 0]
    forest = problem.area.forest_of(schedule.steps[0].closed)
    return schedule.objective + waiting_mwh(problem.area, forest, weighted_mw, shed)
