"""A fault that is worth looking at: one after which load can be supplied another way."""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx
import numpy as np

from restoration_agent.plant.topology import Topology
from restoration_agent.study.study import Study

MOST_ZONES_TRIED = 500  # each takes two passes over the grid; those nearest the source matter most
SOURCES = -1


class Choice(NamedTuple):
    element: str
    index: int  # type: ignore[assignment]
    restorable_mw: float
    dark_mw: float

    @property
    def restores(self) -> bool:
        return self.restorable_mw > 0


def telling_fault(study: Study) -> Choice:
    """The line that cuts off the most load within a tie's reach; failing that, a transformer or a bus."""
    topology, net = Topology(study.net), study.net
    demand_mw = study.load_demand_mw(study.forecast).max(axis=0)
    load_mw = np.bincount(topology.zones_at_buses("load"), demand_mw, topology.count)
    load_mw = load_mw * topology.live(topology.normally_closed)
    rank = _ranks(topology)

    def choices(table: str) -> list[Choice]:
        rows = np.flatnonzero(net[table].in_service)
        first = {int(topology.zones[table][row]): int(net[table].index[row]) for row in rows[::-1]}
        found = []
        for zone in sorted(first, key=lambda zone: rank.get(zone, (True, np.inf)))[:MOST_ZONES_TRIED]:
            faulted = topology.marked([zone])
            usable = ~topology.around(faulted)
            dead = ~topology.live(topology.normally_closed & usable, faulted)
            found.append(Choice(table, first[zone], load_mw @ (dead & topology.live(usable, faulted)), load_mw @ dead))
        return sorted(found, key=lambda choice: (-choice.restorable_mw, -choice.dark_mw, choice.index))

    best = [ranked[0] for table in ("line", "trafo", "trafo3w", "bus") if (ranked := choices(table))]
    return next((choice for choice in best if choice.restores), best[0])


def _ranks(topology: Topology) -> dict[int, tuple[bool, float]]:
    """By zone: first those on a loop or between two sources, each kind by its distance from a source."""
    graph = nx.Graph(topology.sides.tolist())
    graph.add_edges_from((SOURCES, zone) for zone in np.flatnonzero(topology.has_source).tolist())
    on_loop = set().union(*(part for part in nx.biconnected_components(graph) if len(part) > 2))
    depths = nx.single_source_shortest_path_length(graph, SOURCES)
    return {zone: (zone not in on_loop, depth) for zone, depth in depths.items()}
