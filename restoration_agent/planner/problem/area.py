"""The part of the grid that a plan may reconfigure, as a graph of regions that hang on the healthy rest."""

from __future__ import annotations

import copy
import heapq
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np

from restoration_agent.planner.network.topology import abnormal_loops, blocks, on_loops
from restoration_agent.planner.problem.grid import NO_FORMER, Grid
from restoration_agent.planner.problem.state import State

HEALTHY = -1
DARK = -2  # faulted, or with no path to supply


class Arc(NamedTuple):
    """A switch, in the direction in which it would supply `child`."""

    switch: int
    parent: int
    child: int
    parent_node: int
    child_node: int


Forest = dict[int, Arc]  # for each live region, the arc that supplies it


def upwards(forest: Forest, region: int) -> Iterator[int]:
    """It, and the regions on the way to its source."""
    while region != HEALTHY:
        yield region
        region = forest[region].parent


class Area:
    """The zones that are dead or live only thanks to an earlier plan, and the healthy ones in `rerouted`.

    A region is a zone, or several that switches join for good: locked ones, those on a loop of the normal
    state, such as a double circuit, and those whose opening could gain nothing. Switches marked in `frozen`
    count as locked. One with a supplied load is `kept` live, unless relief may drop its zones (`droppable`).
    """

    def __init__(
        self,
        grid: Grid,
        state: State,
        frozen: np.ndarray | None = None,
        rerouted: np.ndarray | None = None,
        droppable: np.ndarray | None = None,
    ) -> None:
        self.grid, self.state = grid, state
        network, none = grid.network, np.zeros(grid.network.zone_count, bool)
        self.rerouted = none if rerouted is None else rerouted
        self.droppable = none if droppable is None else droppable
        self._loaded = none.copy()
        self._loaded[network.zone_of_unit[grid.loads.is_load & state.supplied(grid)]] = True
        self.movable = grid.operable.copy() if frozen is None else grid.operable & ~frozen
        self.on_normal_loops = self.movable & grid.on_normal_loops(state.closed)
        self._opened = np.zeros_like(self.movable)  # of those
        on_the_grid = grid.former_of_zone(state.closed) == NO_FORMER
        self.movable &= ~self.on_normal_loops & ~(grid.forming & on_the_grid[network.switch_zones[:, 1]])
        self.region_of_zone = self._regions(self._healthy_zones())
        self.count = int(self.region_of_zone.max(initial=-1)) + 1
        self.region_of_unit = self.region_of_zone[network.zone_of_unit]
        self.sides = self.region_of_zone[network.switch_zones]
        self.switches = np.flatnonzero(self.movable & (self.sides >= 0).any(axis=1))
        self.arcs = self._arcs()
        self.arcs_from: dict[int, list[Arc]] = {region: [] for region in range(HEALTHY, self.count)}
        self.arcs_into: dict[int, list[Arc]] = {region: [] for region in range(self.count)}
        for arc in self.arcs:
            self.arcs_from[arc.parent].append(arc)
            self.arcs_into[arc.child].append(arc)
        self.initial = self.forest_of(state.closed)
        self.kept = frozenset(self.initial) & set(
            self.region_of_zone[self._loaded & ~self.droppable].tolist()
        )

    def without(self, frozen: np.ndarray) -> Area:
        return Area(self.grid, self.state, frozen, self.rerouted, self.droppable)

    def with_loops_as(self, closed: np.ndarray) -> Area:
        """Its `positions` have the normal loops opened as these have, as far as that puts nothing out."""
        opened, network = self.on_normal_loops & ~closed, self.grid.network
        if not (opened | self._opened).any():
            return self
        area, left = copy.copy(self), self.state.closed & self.grid.intact
        for switch in np.flatnonzero(opened).tolist():
            left[switch] = not on_loops(network, left)[switch]
        area._opened = opened & ~left
        return area

    def radial(self, closed: np.ndarray) -> np.ndarray:
        """The configuration nearest to these switch positions, with the normal loops opened as in them."""
        return self.with_loops_as(closed).positions(self.forest_of(closed).values())

    def _healthy_zones(self) -> np.ndarray:
        network, state, sides = self.grid.network, self.state, self.grid.network.switch_zones
        if abnormal_loops(network, state.closed).any():
            healthy = state.live
        else:
            as_normal = network.live_zones(self.grid.intact)
            healthy = network.live_zones(state.closed & ~self.grid.forming & as_normal[sides].all(axis=1))
            if self.rerouted.any():
                self.movable &= ~(self._pointless() & healthy[sides].all(axis=1))
                healthy = healthy & ~self.rerouted
                healthy[network.source_zones] = True
        return network.live_zones(state.closed & (healthy[sides].all(axis=1) | ~self.movable))

    def _pointless(self) -> np.ndarray:
        """Closed switches whose opening can only interrupt a load, or does what a neighbour's does."""
        grid, network, closed = self.grid, self.grid.network, self.state.closed
        sides, branches = network.switch_zones, network.branches
        usable = (self.movable | closed) & ~grid.faulted[sides].any(axis=1) & ~grid.forming
        pointless = closed & ~on_loops(network, usable) & ~self.droppable[sides].any(axis=1)
        pointless &= self._lead_to_loads()
        # A line that carries nothing of its own, charging included, may as well be opened at either end.
        bare = np.bincount(sides.ravel(), minlength=network.zone_count) == 2
        charged = (branches.shunt_start != 0) | (branches.shunt_end != 0) | (branches.tap != 1)
        for nodes in (network.units.node, network.sources.node, branches.start[charged]):
            bare[network.zone_of_node[nodes]] = False
        bare[network.zone_of_node[network.nodes.shunt != 0]] = False
        for zone in np.flatnonzero(bare & self.state.live).tolist():
            ends = np.flatnonzero((sides == zone).any(axis=1) & self.movable & usable & ~pointless).tolist()
            if len(ends) == 2:
                slower = max(ends, key=lambda switch: (grid.switch_seconds[switch], closed[switch], switch))
                pointless[slower] = closed[slower]
        return pointless

    def _lead_to_loads(self) -> np.ndarray:
        """The closed switches, less those of laterals that supply no load."""
        network, left = self.grid.network, self.state.closed.copy()
        spare = ~self._loaded
        spare[network.source_zones] = False
        while True:
            ends = np.bincount(network.switch_zones[left].ravel(), minlength=network.zone_count)
            if not (last := left & (spare & (ends == 1))[network.switch_zones].any(axis=1)).any():
                return left
            left &= ~last

    def _regions(self, healthy: np.ndarray) -> np.ndarray:
        network = self.grid.network
        block = blocks(network, self.state.closed & ~self.movable)
        usable = ~np.isin(block, block[self.grid.faulted])
        passable = (self.movable | self.state.closed) & usable[network.switch_zones].all(axis=1)
        reachable = network.live_zones(passable) & usable & ~healthy
        region = np.where(healthy, HEALTHY, DARK)
        region[reachable] = np.unique(block[reachable], return_inverse=True)[1]
        return region

    def _arcs(self) -> list[Arc]:
        switches = self.grid.network.switches
        arcs = []
        for switch in self.switches.tolist():
            (a, b), node_a, node_b = self.sides[switch].tolist(), switches.start[switch], switches.end[switch]
            if a != b and DARK not in (a, b):
                arcs += [Arc(switch, a, b, int(node_a), int(node_b))] if b != HEALTHY else []
                arcs += [Arc(switch, b, a, int(node_b), int(node_a))] if a != HEALTHY else []
        # An arc is of no use if its parent can only be reached through its child.
        graph = nx.DiGraph((arc.parent, arc.child) for arc in arcs)
        dominator = nx.immediate_dominators(graph, HEALTHY) if arcs else {}
        return [arc for arc in arcs if arc.parent == HEALTHY or dominator[arc.parent] != arc.child]

    def forest_of(self, closed: np.ndarray) -> Forest:
        """Parents come before their children."""
        forest: Forest = {}
        queue, is_closed = [HEALTHY], closed.tolist()
        for region in queue:
            for arc in self.arcs_from[region]:
                if is_closed[arc.switch] and arc.child not in forest:
                    forest[arc.child] = arc
                    queue.append(arc.child)
        return forest

    def cheapest_forest(self, costs: Mapping[Arc, float]) -> Forest:
        """Over the arcs that have a cost, by Prim's method."""
        forest: Forest = {}
        heap = [(costs[arc], arc) for arc in self.arcs_from[HEALTHY] if arc in costs]
        heapq.heapify(heap)
        while heap:
            arc = heapq.heappop(heap)[1]
            if arc.child not in forest:
                forest[arc.child] = arc
                for onward in (one for one in self.arcs_from[arc.child] if one in costs):
                    heapq.heappush(heap, (costs[onward], onward))
        return forest

    def positions(self, arcs: Iterable[Arc]) -> np.ndarray:
        """The switch positions that make exactly these arcs live. Between dead zones nothing moves."""
        arcs = list(arcs)
        live = np.zeros(self.count + 2, bool)
        live[[HEALTHY, *(arc.child for arc in arcs)]] = True
        closed = self.state.closed.copy()
        closed[self.switches[live[self.sides[self.switches]].any(axis=1)]] = False
        closed[[arc.switch for arc in arcs]] = True
        closed[self._opened & live[self.sides[:, 0]]] = False
        return closed
