"""Branch exchanges, and what each would do to the flows, estimated for all at once from one power flow."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.powerflow import Flow
from restoration_agent.planner.problem.area import HEALTHY, Arc, Area, Forest, upwards

EVERY_PLACE_UNTIL = 4  # on a loop, counted from the switch that closes it
FURTHER_PLACES = 5, 8, 12, 18, 27, 40


class BranchExchange(NamedTuple):
    """All that `opened` supplies is moved over to `closed`."""

    closed: Arc
    opened: Arc

    @property
    def switches(self) -> set[int]:
        return {self.closed.switch, self.opened.switch}

    def made(self, area: Area, forest: Forest) -> Forest:
        closed = np.zeros(len(area.movable), bool)
        closed[[arc.switch for arc in forest.values()]] = True
        closed[[self.closed.switch, self.opened.switch]] = True, False
        return area.forest_of(closed)


def branch_exchanges(
    area: Area,
    forest: Forest,
    before: np.ndarray,
    relieving: Collection[int] | None = None,
    every_place_until: int = EVERY_PLACE_UNTIL,
) -> Iterator[BranchExchange]:
    """Close one more switch, and open another on the loop that it makes. `before` is where the switches are.

    With `relieving`, only where that moves load off, or within, the way to one of these regions.
    """
    used, loaded = {arc.switch for arc in forest.values()}, set(area.region_of_unit.tolist())
    ways = {region for one in relieving or () for region in upwards(forest, one)}
    seconds = np.where(before, area.grid.switch_seconds, -1).tolist()

    def spread(path: list[int]) -> list[Arc]:
        """Of switches with nothing between them, the quickest; on a long path, fewer as they get further."""
        runs: list[list[Arc]] = []
        for region in path:
            if not runs or region in loaded or len(area.arcs_from[region]) > 2:
                runs.append([])
            runs[-1].append(forest[region])
        chosen = [min(run, key=lambda arc: seconds[arc.switch]) for run in runs]
        near = {*range(every_place_until), *FURTHER_PLACES, len(chosen) - 1}
        return [arc for place, arc in enumerate(chosen) if place in near or not before[arc.switch]]

    for arc in area.arcs:
        if arc.switch not in used and arc.child in forest and (arc.parent == HEALTHY or arc.parent in forest):
            above_parent = set(upwards(forest, arc.parent))
            path = [region for region in upwards(forest, arc.child) if region not in above_parent]
            if relieving is None or ways.intersection(path):
                yield from (BranchExchange(arc, opened) for opened in spread(path))


class Estimate(NamedTuple):
    """The last axis runs over the exchanges."""

    vm_pu: np.ndarray  # by node
    loading: np.ndarray  # by branch
    losses_mw: np.ndarray


def estimates(
    area: Area, forest: Forest, flow: Flow, drawn: np.ndarray, exchanges: Sequence[BranchExchange]
) -> Iterator[Estimate]:
    """For each case of the forest's power flow, by the compensation method.

    The power of the part that moves is fed in where it is to enter, and drawn on the switch's other side.
    All other currents stay as they are, and the part's voltages follow that of its new supply.
    """
    network, circuit = area.grid.network, flow.circuit
    first, count = _depth_first(area, forest)
    place = first[area.region_of_zone[network.zone_of_node]][:, None]
    tops = np.array([one.opened.child for one in exchanges])
    moves = (place >= first[tops]) & (place < first[tops] + count[tops])
    taken_mva = (flow.voltage[circuit.ends] * flow.current.conj()).sum(axis=0)
    power_mva = drawn * (network.units.table != "tap")[:, None]
    moved_mva = power_mva.T @ moves[network.units.node] + taken_mva.T @ moves[network.branches.start]
    sides = circuit.point_of_node[
        np.array([(one.closed.parent_node, one.closed.child_node) for one in exchanges]).T
    ]
    points, columns = np.unique(sides, return_inverse=True)
    response, columns, each = circuit.z_columns(points), columns.reshape(sides.shape), np.arange(len(tops))
    for case, voltage in enumerate(flow.voltage.T):
        leaving, entering = (moved_mva[case] / voltage[sides]).conj()
        change = response[:, columns[1]] * entering - response[:, columns[0]] * leaving
        at_start, at_end = change[circuit.ends]
        current = flow.current[:, :, case, None] + circuit.admittance[:, 0, :, None] * at_start
        current += circuit.admittance[:, 1, :, None] * at_end
        vm_pu = np.abs(after := voltage[:, None] + change)
        following = vm_pu[sides[0], each] / vm_pu[sides[1], each]
        yield Estimate(
            vm_pu[circuit.point_of_node] * np.where(moves, following, 1),
            (np.abs(current) * network.branches.per_rating).max(axis=0),
            network.branches.lossy @ (after[circuit.ends] * current.conj()).real.sum(axis=0),
        )


def _depth_first(area: Area, forest: Forest) -> tuple[np.ndarray, np.ndarray]:
    """By region: its place in that order, or -1, and how many it supplies, itself included."""
    count, first, free = [1] * (area.count + 2), [-1] * (area.count + 2), {HEALTHY: 0}
    for region, arc in reversed(forest.items()):
        count[arc.parent] += count[region]
    for region, arc in forest.items():
        first[region], free[region] = free[arc.parent], free[arc.parent] + 1
        free[arc.parent] += count[region]
    return np.array(first), np.array(count)
