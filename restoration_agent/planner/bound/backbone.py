"""The grid as the relaxations see it: points, sections, and passive laterals folded into their roots."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.running import Running
from restoration_agent.planner.bound.sections import INNER_VM_PU, in_parallel, sections_of
from restoration_agent.planner.network.graph import components, on_cycles
from restoration_agent.planner.problem.area import DARK, HEALTHY
from restoration_agent.planner.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Piece:
    """Points and the branches between them: the healthy grid, or one region."""

    points: list[int]
    branches: list[int]
    units: list[int]  # less the steady ones


class Backbone:
    """Points are nodes fused by the switches that stay closed. Arrays are [point, period]; v is squared.

    Without an `outline` it has the problem's own regions, which leave out some states that a plan may use.
    Where a `surplus` of generation is the trouble, nothing may take more than it does: see `cap_currents`.
    """

    def __init__(
        self, problem: Problem, fold: bool, outline: Outline | None = None, surplus: bool = False
    ) -> None:
        self.surplus = surplus
        self.problem, self.network = problem, problem.grid.network
        self.area = area = outline or Outline(problem, covering=False)
        network, units = self.network, self.network.units
        self.point = components(
            network.node_count, network.switches.start[area.joined], network.switches.end[area.joined]
        )
        self.count = int(self.point.max()) + 1
        self.start, self.end = self.point[network.branches.start], self.point[network.branches.end]
        self.point_of_unit = self.point[units.node]
        self.region, self.free = np.zeros(self.count, int), np.zeros(self.count, bool)
        self.region[self.point] = area.region_of_zone[network.zone_of_node]
        self.free[self.point] = area.free[network.zone_of_node]
        self.sources = set(self.point[network.sources.node].tolist())
        self.shunt = np.zeros(self.count, complex)
        np.add.at(self.shunt, self.point, network.nodes.shunt)
        self.loading = problem.grid.envelope.max_loading[:, problem.periods.slots]
        self._sections()
        self._voltage_ranges()
        self.zip_swing = self._zip_swing()
        self.steady = np.isin(area.region_of_unit, [HEALTHY, *area.kept]) & ~problem.waiting
        self.steady &= np.isnan(units.vm_set_pu) & (self.zip_swing[self.point_of_unit] == 0)
        self.steady[problem.grid.device_units] = False
        self.demand = np.zeros((self.count, problem.periods.count), complex)
        np.add.at(
            self.demand, self.point_of_unit[self.steady], (problem.demand * problem.on_anyway)[self.steady]
        )
        self.at_least = np.zeros(self.count, bool)  # `demand` is only a lower bound there
        self.kept = ~self.free & (self.region != DARK)
        self.root = np.arange(self.count)  # the point that each is folded into, or itself
        self.running = Running(area)
        if fold and not surplus:
            self._fold()
        self.pieces = {region: self._piece(region) for region in range(HEALTHY, area.count)}

    def _sections(self) -> None:
        """By branch: what it can be. The leader of twins that may be parted is itself, or both."""
        own = sections_of(self.network, self.loading)
        self.sections = [[section] for section in own]
        switches = self.network.switches
        joining = self.area.joined | self.area.loops
        fused = components(self.network.node_count, switches.start[joining], switches.end[joining])
        for leader, other, parted in self.area.twins:
            aligned = len(set(fused[self.network.branches.start[[leader, other]]])) == 1
            both = in_parallel(own[leader], own[other], aligned, parted)
            self.sections[leader] = [own[leader]] * parted + [both]
            self.sections[other] = [own[other]] * parted
        self.present = np.array([bool(sections) for sections in self.sections], bool)
        vertex = np.arange(self.count)
        vertex[list(self.sources)] = min(self.sources, default=0)
        self.meshed = self.present.copy()
        self.meshed[self.present] = on_cycles(
            self.count, vertex[self.start[self.present]], vertex[self.end[self.present]]
        )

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
        ends = np.bincount(np.append(self.start, self.end), minlength=self.count)
        switches = np.bincount(np.append(behind, bus)[np.tile(behind != bus, 2)], minlength=self.count)
        stub = unlimited & (ends == 1) & (switches == 1)
        for branch in np.flatnonzero((stub[self.start] | stub[self.end]) & self.present).tolist():
            section, start, end = self.sections[branch][0], self.start[branch], self.end[branch]
            least, most = section.ratio_squared
            rise = (abs(section.impedance) + section.impedance_error) * (
                np.abs(section.shunts).max() + section.shunt_error
            )
            for near, far, gains in ((end, start, (1 / most, 1 / least)), (start, end, (least, most))):
                if stub[near] and rise < 1:
                    low[near] = np.minimum(closed_low[near], closed_low[far] * gains[0] / (1 + rise) ** 2)
                    high[near] = np.maximum(closed_high[near], closed_high[far] * gains[1] / (1 - rise) ** 2)
        unknown = np.isinf(high)
        self.v_low = np.where(unknown, INNER_VM_PU[0] ** 2, low)
        self.v_high = np.where(unknown, INNER_VM_PU[1] ** 2, high)

    def _zip_swing(self) -> np.ndarray:
        """By point: the largest share by which voltage dependence can change its power.

        pandapower gives the loads' shares to all the power at the buses that closed switches fuse.
        """
        network = self.network
        busbar = components(network.node_count, network.switches.start, network.switches.end)
        by_busbar, most = np.zeros(network.node_count), np.zeros(self.count)
        shares = np.abs(network.units.zip_shares).reshape(-1, 2, 2).sum(axis=2).max(axis=1)
        np.maximum.at(by_busbar, busbar[network.units.node], shares)
        most[self.point] = by_busbar[busbar]
        return most * np.maximum(self.v_high.max(axis=1) - 1, 1 - self.v_low.min(axis=1))

    def _fold(self) -> None:
        """Leaf by leaf, bounding from below what each lateral draws and the voltage that it needs."""
        switches, moving = self.network.switches, [*self.area.switches, *self.area.borders]
        moving += [line.slower for line in self.area.lines]
        pinned = {*self.sources, *self.point_of_unit[~self.steady].tolist()}
        pinned.update(self.point[np.append(switches.start[moving], switches.end[moving])].tolist())
        around: dict[int, set[int]] = {int(point): set() for point in np.flatnonzero(self.kept)}
        for branch in np.flatnonzero(self.kept[self.start] & self.present).tolist():
            around[self.start[branch]].add(branch)
            around[self.end[branch]].add(branch)
        leaves = [point for point, incident in around.items() if len(incident) == 1]
        for leaf in leaves:
            if leaf in pinned or len(around[leaf]) != 1:
                continue
            (branch,) = around[leaf]
            root, (section, *others) = (
                int(self.start[branch] + self.end[branch] - leaf),
                self.sections[branch],
            )
            if root != leaf and section.passive and section.exact and not others:
                self._fold_leaf(leaf, root, branch)
                around[leaf].clear()  # it may be in the list twice
                around[root].discard(branch)
                leaves.append(root)

    def _fold_leaf(self, leaf: int, root: int, branch: int) -> None:
        (section,) = self.sections[branch]
        impedance, ratio = section.impedance, section.ratio_squared[0]
        ends = [(section.shunts[1], 1.0), (section.shunts[0] / ratio, 1 / ratio)]
        (leaf_shunt, leaf_scale), (root_shunt, root_scale) = ends if self.end[branch] == leaf else ends[::-1]
        shunt = (self.shunt[leaf] + leaf_shunt).conjugate()
        low, high = self.v_low[leaf], self.v_high[leaf]
        charging = complex(min(shunt.real, 0), min(shunt.imag, 0))
        drawn = self.demand[leaf] + (shunt - charging) * low
        least = drawn + charging * high
        current = (np.maximum(least.real, 0) ** 2 + np.maximum(least.imag, 0) ** 2) / (high * leaf_scale)
        drop = 2 * (impedance.conjugate() * least).real + abs(impedance) ** 2 * current
        needed = (low * leaf_scale + drop) / root_scale
        self.v_low[root] = np.minimum(np.maximum(self.v_low[root], needed), self.v_high[root])
        # Its charging follows the root's voltage, less that drop. At its own limit it would give far more.
        self.demand[root] += drawn + impedance * current - charging * drop / leaf_scale
        self.shunt[root] += root_shunt + charging.conjugate() * root_scale / leaf_scale
        self.at_least[root] = True
        self.kept[leaf], self.root[self.root == leaf] = False, root

    def _piece(self, region: int) -> Piece:
        here = self.kept & (self.region == region)
        return Piece(
            np.flatnonzero(here).tolist(),
            np.flatnonzero(here[self.start] & here[self.end] & self.present).tolist(),
            np.flatnonzero(here[self.point_of_unit] & ~self.steady).tolist(),
        )

    def outwards(self, piece: Piece, entries: Iterable[int]) -> list[tuple[int, int, int]]:
        """A spanning forest from these points: each branch with its near and far point, parents first."""
        around: dict[int, list[tuple[int, int]]] = {point: [] for point in piece.points}
        for branch in piece.branches:
            start, end = int(self.start[branch]), int(self.end[branch])
            around[start].append((branch, end))
            around[end].append((branch, start))
        queue = [point for point in entries if point in around]
        forest, reached = [], set(queue)
        for near in queue:
            for branch, far in around[near]:
                if far not in reached:
                    reached.add(far)
                    queue.append(far)
                    forest.append((branch, near, far))
        return forest
