"""The off-outage area as a graph of regions, which the steps of a plan connect to the healthy grid."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx
import numpy as np

from restoration_agent.planner.network.topology import abnormal_loops, blocks, on_loops
from restoration_agent.planner.problem.grid import Grid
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


class Area:
    """The zones that are dead, or live only thanks to an earlier plan.

    A region is a zone, or several that switches join for good: locked ones, and those on a loop of the
    normal state, such as a double circuit. Switches marked in `frozen` count as locked.
    """

    def __init__(self, grid: Grid, state: State, frozen: np.ndarray | None = None) -> None:
        self.grid, self.state = grid, state
        network = grid.network
        self.movable = grid.operable.copy() if frozen is None else grid.operable & ~frozen
        healthy = self._healthy_zones()
        within = state.closed & ~healthy[network.switch_zones].any(axis=1)
        self.movable &= ~on_loops(network, within & grid.intact)
        healthy = network.live_zones(
            state.closed & (healthy[network.switch_zones].all(axis=1) | ~self.movable)
        )
        self.region_of_zone = self._regions(healthy)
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

    def _healthy_zones(self) -> np.ndarray:
        network, state = self.grid.network, self.state
        if abnormal_loops(network, state.closed).any():
            return state.live
        as_normal = network.live_zones(self.grid.intact)
        return network.live_zones(state.closed & as_normal[network.switch_zones].all(axis=1))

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
        queue = [HEALTHY]
        for region in queue:
            for arc in self.arcs_from[region]:
                if closed[arc.switch] and arc.child not in forest:
                    forest[arc.child] = arc
                    queue.append(arc.child)
        return forest

    def positions(self, arcs: Iterable[Arc]) -> np.ndarray:
        """The switch positions that make exactly these arcs live. Between dead zones nothing moves."""
        arcs = list(arcs)
        live = np.zeros(self.count + 2, bool)
        live[[HEALTHY, *(arc.child for arc in arcs)]] = True
        closed = self.state.closed.copy()
        closed[self.switches[live[self.sides[self.switches]].any(axis=1)]] = False
        closed[[arc.switch for arc in arcs]] = True
        return closed
