"""The regions and switches of a relaxation: more states than the search has, in fewer decisions."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.graph import components, on_cycles
from restoration_agent.planner.network.network import Network
from restoration_agent.planner.network.topology import blocks, on_loops
from restoration_agent.planner.problem.area import DARK, Arc, Area, Forest
from restoration_agent.planner.problem.problem import Problem


class Twins(NamedTuple):
    """Two branches in parallel. While both are in, `leader` stands for both."""

    leader: int
    other: int
    parted: bool  # a plan may take one out


class Line(NamedTuple):
    """One with a switch at each end. The slower counts as closed, and `switch` as open if either is."""

    branch: int
    switch: int
    slower: int


class Outline(Area):
    """With `covering`, every state that the settings allow has its image here. Else it is the problem's area.

    Switches on normal loops move too. Any mesh other than twins is `free`, as are the zones marked `far`:
    a free zone has no equations, supplies its own loads, and is a source to its neighbours.
    """

    def __init__(self, problem: Problem, covering: bool, far: np.ndarray | None = None) -> None:
        grid, area, network = problem.grid, problem.area, problem.grid.network
        self.problem, self.covering = problem, covering
        self.free = np.zeros(network.zone_count, bool) if far is None else far.copy()
        in_scope = ((area.region_of_zone >= 0) | area.rerouted)[network.switch_zones].any(axis=1)
        self.loops = on_loops(network, grid.intact) & grid.operable & in_scope & covering
        self.twins: list[Twins] = []
        self.lines: list[Line] = []
        self.untimed = self.loops.copy()  # their images move at other times than they do
        droppable = problem.relief.zones if problem.relief and covering else area.droppable
        super().__init__(grid, problem.state, None, area.rerouted, droppable)
        live = set(self.region_of_zone[self.state.live].tolist())
        self.initial = {region: arc for region, arc in self.initial.items() if region in live}
        stays_on = grid.loads.is_load & problem.supplied & ~problem.loads.sheddable
        self.kept = frozenset(self.initial) & set(self.region_of_unit[stays_on].tolist())
        borders = self.free[network.switch_zones].sum(axis=1) == 1
        self.borders = np.flatnonzero(
            borders & (self.movable | self.state.closed) & (self.sides != DARK).all(axis=1) & ~grid.forming
        )
        self.untimed |= borders
        self.joined = self.state.closed & ~borders  # for good
        self.joined[self.switches] = False
        for twins in (twins for twins in self.twins if twins.parted):
            self.joined[self._own_switches(twins.other) & self.movable] = False

    def _healthy_zones(self) -> np.ndarray:
        self.movable |= self.loops
        healthy = super()._healthy_zones()
        if not self.covering:
            return healthy
        self.free |= self._meshes()
        block = blocks(self.grid.network, self.state.closed & ~self.movable)
        self.free = np.isin(block, block[self.free]) & (self.problem.area.region_of_zone != DARK)
        self._contract(~healthy & ~self.free & (self.problem.area.region_of_zone != DARK))
        return healthy | self.free

    def _own_switches(self, branch: int) -> np.ndarray:
        """Those between the branch and its buses."""
        network = self.grid.network
        ends = network.branches.ends[:, branch]
        ends = ends[(network.nodes.bus_row[ends] < 0)]
        alone = [end for end in ends if (network.branches.ends == end).sum() == 1]
        return np.isin(network.switches.end, alone)

    def _meshes(self) -> np.ndarray:
        """Finds the twins. Returns the zones of the other loops that a plan may open."""
        network, switches = self.grid.network, self.grid.network.switches
        joining = self.loops | (self.state.closed & self.grid.intact)
        point = components(network.node_count, switches.start[joining], switches.end[joining])
        ends = point[network.branches.ends]
        fixed = joining & ~self.loops
        for_good = components(network.node_count, switches.start[fixed], switches.end[fixed])[
            network.branches.ends
        ]
        between: dict[frozenset[int], list[int]] = {}
        for branch, pair in enumerate(ends.T.tolist()):
            between.setdefault(frozenset(pair), []).append(branch)
        looped = on_loops(network, joining)
        mesh = blocks(network, looped)
        parted = np.isin(mesh, mesh[network.switch_zones[self.loops]])
        zone, single = network.zone_of_node[network.branches.start], np.ones(ends.shape[1], bool)
        for points, pair in between.items():
            if len(points) == len(pair) == 2 and _alike(network, pair, ends[0, pair[0]] == ends[0, pair[1]]):
                pair.sort(key=lambda branch: (self._own_switches(branch) & self.movable).any())
                leader, other = pair
                may_part = set(for_good[:, leader]) != set(for_good[:, other])
                if not may_part or (self._own_switches(other) & self.movable).any():
                    self.twins.append(Twins(leader, other, may_part))
                    single[other] = False
        vertex = np.arange(point.max() + 1)
        vertex[point[network.sources.node]] = point[network.sources.node[:1]]
        meshed = zone[single][on_cycles(len(vertex), *vertex[ends[:, single]])]
        return parted & np.isin(mesh, mesh[meshed])

    def _contract(self, inside: np.ndarray) -> None:
        grid, network, sides = self.grid, self.grid.network, self.grid.network.switch_zones
        zone = network.zone_of_node[network.branches.start]
        plain = np.bincount(zone, minlength=network.zone_count) == 1
        plain &= np.bincount(sides.ravel(), minlength=network.zone_count) == 2
        plain[network.zone_of_node[network.nodes.bus_row >= 0]] = False
        plain[network.zone_of_unit] = False
        free_to_move = self.movable & ~self.loops & inside[sides].all(axis=1)
        free_to_move[list(self.problem.due_s)] = False
        for branch in np.flatnonzero(plain[zone] & (network.branches.table == "line")).tolist():
            pair = np.flatnonzero(sides[:, 1] == zone[branch])
            if len(pair) == 2 and free_to_move[pair].all():
                switch, slower = sorted(pair.tolist(), key=lambda s: (grid.manual[s], self.state.closed[s]))
                if self.state.closed[slower]:
                    self.lines.append(Line(branch, switch, slower))
                    self.movable[slower] = False
                    self.untimed[switch] = grid.manual[slower] != grid.manual[switch]

    def image_of(self, closed: np.ndarray) -> Forest:
        """Of a configuration of the problem."""
        closed = closed.copy()
        for line in self.lines:
            closed[line.switch] &= closed[line.slower]
        return self.forest_of(closed)

    def most_used(self, levels: dict[Arc, float]) -> Forest:
        """A forest that follows the arcs with the highest levels of use."""
        live = {
            region for region, arcs in self.arcs_into.items() if sum(map(levels.__getitem__, arcs)) > 0.01
        }
        live |= self.kept
        return self.cheapest_forest({arc: -level for arc, level in levels.items() if arc.child in live})

    def nearest_configuration(
        self, arcs: Iterable[Arc], parted: Iterable[int] = (), charged_back: Collection[int] = ()
    ) -> np.ndarray:
        """The switch positions of the problem that come nearest to these arcs.

        A normal loop stays as it is, unless it holds a leader of twins that are `parted`. A line whose
        switch is `charged_back` is opened at its other end, if that is no more work.
        """
        network, closed = self.grid.network, self.positions(arcs)
        for line in self.lines:
            ends = [line.switch, line.slower]
            if (
                line.switch in charged_back
                and self.state.closed[ends].all()
                and not self.untimed[line.switch]
            ):
                closed[ends] = closed[ends[::-1]]
        mesh = blocks(network, on_loops(network, self.grid.intact))
        opened = mesh[network.zone_of_node[network.branches.start[list(parted)]]]
        kept = self.loops & ~np.isin(mesh[network.switch_zones[:, 0]], opened)
        return self.problem.area.radial(np.where(kept, self.state.closed, closed))


def _alike(network: Network, pair: list[int], aligned: bool) -> bool:
    """No current circulates between them, whatever their taps do."""
    branches, (one, other) = network.branches, pair
    if branches.tap[one] != branches.tap[other] or branches.tap_group[one] != branches.tap_group[other]:
        return False
    for group in network.tap_groups:
        if len(rows := np.flatnonzero(np.isin(group.branches, (one, other)))):
            ranges = (group.ratio_squared, group.impedance, group.shunt_start, group.shunt_end)
            return aligned and all((values[rows] == values[rows[0]]).all() for values in ranges)
    return bool(aligned or branches.tap[one] == 1)
