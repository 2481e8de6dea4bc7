"""The healthy grid as the relaxation sees it: passive laterals folded into the points they hang on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx
import numpy as np

from restoration_agent.planner.network.network import components
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.problem.problem import Problem

INNER_VM_PU = (0.5, 1.5)  # assumed of a transformer's star point, which has no limit of its own


@dataclass(frozen=True, eq=False)
class Piece:
    """Points and the branches between them: the healthy grid, or one region."""

    points: list[int]
    branches: list[int]
    units: list[int]


class Backbone:
    """Points are nodes fused by the switches that stay closed. Arrays are [point, period]; v is squared."""

    def __init__(self, problem: Problem, fold: bool) -> None:
        self.problem, self.network = problem, problem.grid.network
        network, area = self.network, problem.area
        fixed = problem.state.closed.copy()
        fixed[area.switches] = False
        self.point = components(
            network.node_count, network.switches.start[fixed], network.switches.end[fixed]
        )
        self.count = int(self.point.max()) + 1
        self.start, self.end = self.point[network.branches.start], self.point[network.branches.end]
        self.point_of_unit = self.point[network.units.node]
        self.region = np.zeros(self.count, int)
        self.region[self.point] = area.region_of_zone[network.zone_of_node]
        self.sources = set(self.point[network.sources.node].tolist())
        self._voltage_ranges()
        self.shunt = np.zeros(self.count, complex)
        np.add.at(self.shunt, self.point, network.nodes.shunt)
        self.loading = problem.grid.envelope.max_loading[:, problem.periods.slots]
        self.zip_swing = self._zip_swing()
        self.steady = (area.region_of_unit == HEALTHY) & ~problem.waiting & np.isnan(network.units.vm_set_pu)
        self.steady[problem.grid.device_units] = False
        self.steady &= self.zip_swing[self.point_of_unit] == 0
        self.demand = np.zeros((self.count, problem.periods.count), complex)
        np.add.at(
            self.demand, self.point_of_unit[self.steady], (problem.demand * problem.on_anyway)[self.steady]
        )
        self.total_demand = complex(problem.demand[problem.grid.loads.is_load].sum() / problem.periods.count)
        self.at_least = np.zeros(self.count, bool)  # `demand` is only a lower bound there
        self.kept = np.ones(self.count, bool)
        if fold:
            self._fold()
        self.pieces = {region: self._piece(region) for region in range(HEALTHY, area.count)}

    def _voltage_ranges(self) -> None:
        problem, network = self.problem, self.network
        limits, shape = problem.grid.envelope, (self.count, problem.periods.count)
        low, high = np.zeros(shape), np.full(shape, np.inf)
        np.maximum.at(low, self.point, limits.vm_min_pu[:, problem.periods.slots] ** 2)
        np.minimum.at(high, self.point, limits.vm_max_pu[:, problem.periods.slots] ** 2)
        source = self.point[network.sources.node]
        low[source] = high[source] = np.abs(network.sources.voltage[:, None]) ** 2
        unlimited = np.isinf(high[:, 0])
        # Behind a switch: the bus's range while it is closed, else what the branch's far end implies.
        behind, bus = self.point[network.switches.end], self.point[network.switches.start]
        keep = unlimited[behind] & ~unlimited[bus]
        closed_low, closed_high = low.copy(), high.copy()
        closed_low[behind[keep]], closed_high[behind[keep]] = low[bus[keep]], high[bus[keep]]
        branches = network.branches
        ratio = np.abs(branches.tap) ** 2
        ends = np.bincount(np.append(self.start, self.end), minlength=self.count)
        switches = np.bincount(np.append(behind, bus)[np.tile(behind != bus, 2)], minlength=self.count)
        for near, far, gain in (
            (self.end, self.start, 1 / ratio / np.abs(1 + branches.impedance * branches.shunt_end) ** 2),
            (self.start, self.end, ratio / np.abs(1 + branches.impedance * branches.shunt_start) ** 2),
        ):
            stub = unlimited[near] & (ends[near] == 1) & (switches[near] == 1)
            low[near[stub]] = np.minimum(closed_low[near], closed_low[far] * gain[:, None])[stub]
            high[near[stub]] = np.maximum(closed_high[near], closed_high[far] * gain[:, None])[stub]
        unknown = np.isinf(high)
        self.v_low = np.where(unknown, INNER_VM_PU[0] ** 2, low)
        self.v_high = np.where(unknown, INNER_VM_PU[1] ** 2, high)
        self.limited = ~unlimited

    def _zip_swing(self) -> np.ndarray:
        """By point: the largest share by which voltage dependence can change its power."""
        shares = self.network.units.zip_shares
        most = np.zeros(self.count)
        np.maximum.at(most, self.point_of_unit, np.abs(shares).reshape(-1, 2, 2).sum(axis=2).max(axis=1))
        return most * np.maximum(self.v_high.max(axis=1) - 1, 1 - self.v_low.min(axis=1))

    def _fold(self) -> None:
        """Leaf by leaf, bounding from below what each lateral draws and the voltage that it needs."""
        branches = self.network.branches
        pinned = {*self.sources, *self.point_of_unit[~self.steady].tolist()}
        pinned.update(int(self.point[arc.parent_node]) for arc in self.problem.area.arcs_from[HEALTHY])
        around: dict[int, set[int]] = {int(point): set() for point in np.flatnonzero(self.region == HEALTHY)}
        for branch in np.flatnonzero(self.region[self.start] == HEALTHY).tolist():
            around[self.start[branch]].add(branch)
            around[self.end[branch]].add(branch)
        leaves = [point for point, incident in around.items() if len(incident) == 1]
        for leaf in leaves:
            if leaf in pinned or len(around[leaf]) != 1:
                continue
            (branch,) = around[leaf]
            root, impedance = int(self.start[branch] + self.end[branch] - leaf), branches.impedance[branch]
            if root == leaf or impedance.real < 0 or impedance.imag < 0:
                continue
            self._fold_leaf(leaf, root, branch)
            around[leaf].clear()  # it may be in the list twice
            around[root].discard(branch)
            leaves.append(root)

    def _fold_leaf(self, leaf: int, root: int, branch: int) -> None:
        branches = self.network.branches
        impedance, ratio = branches.impedance[branch], abs(branches.tap[branch]) ** 2
        ends = [(branches.shunt_end[branch], 1.0), (branches.shunt_start[branch] / ratio, 1 / ratio)]
        (leaf_shunt, leaf_scale), (root_shunt, root_scale) = ends if self.end[branch] == leaf else ends[::-1]
        shunt = (self.shunt[leaf] + leaf_shunt).conjugate()
        low, high = self.v_low[leaf], self.v_high[leaf]
        p = self.demand[leaf].real + np.minimum(shunt.real * low, shunt.real * high)
        q = self.demand[leaf].imag + np.minimum(shunt.imag * low, shunt.imag * high)
        current = (np.maximum(p, 0) ** 2 + np.maximum(q, 0) ** 2) / (high * leaf_scale)
        needed = (
            low * leaf_scale + 2 * (impedance.real * p + impedance.imag * q) + abs(impedance) ** 2 * current
        )
        self.v_low[root] = np.minimum(np.maximum(self.v_low[root], needed / root_scale), self.v_high[root])
        self.demand[root] += p + 1j * q + impedance * current
        self.shunt[root] += root_shunt
        self.at_least[root] = self.limited[root] = True
        self.kept[leaf] = False

    def _piece(self, region: int) -> Piece:
        here = self.kept & (self.region == region)
        return Piece(
            np.flatnonzero(here).tolist(),
            np.flatnonzero(here[self.start] & here[self.end]).tolist(),
            np.flatnonzero(here[self.point_of_unit] & ~self.steady).tolist(),
        )

    def directions(self, piece: Piece, entries: Iterable[int]) -> dict[int, int]:
        """By branch: 1 if its start is nearer to these points than its end, else -1."""
        graph = nx.Graph((self.start[branch], self.end[branch]) for branch in piece.branches)
        layers = nx.bfs_layers(graph, [point for point in entries if point in graph])
        depth = {point: number for number, layer in enumerate(layers) for point in layer}
        return {
            b: 1 if depth.get(self.start[b], 0) <= depth.get(self.end[b], 0) else -1 for b in piece.branches
        }
