"""A fault that is worth looking at: one after which load can be supplied another way."""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx
import numpy as np

from restoration_agent.plant.excess import TOLERANCE_PU
from restoration_agent.plant.topology import Topology
from restoration_agent.study.study import RATED_TABLES, Study
from restoration_agent.study.unfaulted import net_in_slot, solves

MOST_ZONES_TRIED = 500  # each takes two passes over the grid; those nearest the source matter most
# Power flows are spent on this many faults, from the heaviest to the lightest, and ties for each.
MOST_FAULTS_SOLVED, MOST_TIES_SOLVED = 10, 3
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
    """A line that cuts off much load within a tie's reach; failing that, a transformer or a bus."""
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
            faulted, usable, dead = _outage(topology, zone)
            found.append(
                Choice(table, first[zone], load_mw @ (dead & topology.live(usable, faulted)), load_mw @ dead)
            )
        return sorted(found, key=lambda choice: (-choice.restorable_mw, -choice.dark_mw, choice.index))

    worst = None
    for table in ("line", "trafo", "trafo3w", "bus"):
        ranked = choices(table)
        if restoring := [choice for choice in ranked if choice.restores]:
            return _first_that_fits(study, topology, restoring) or restoring[0]
        worst = worst or next(iter(ranked), None)
    assert worst is not None  # a grid has a bus in service
    return worst


def _outage(topology: Topology, zone: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The faulted zone, the switches that may be closed, and the dead zones."""
    faulted = topology.marked([zone])
    usable = ~topology.around(faulted)
    return faulted, usable, ~topology.live(topology.normally_closed & usable, faulted)


def _first_that_fits(study: Study, topology: Topology, ranked: list[Choice]) -> Choice | None:
    """One whose load a single tie carries within the limits. On a weak grid, the heaviest has no such tie."""
    slot = int(study.load_demand_mw(study.forecast).sum(axis=1).argmax())
    net, limits = net_in_slot(study.net, study.forecast, slot, study.dgs), study.limits

    def excess() -> np.ndarray:
        vm_pu = net.res_bus.vm_pu.to_numpy()
        over = (
            net[f"res_{t}"].loading_percent.to_numpy() / limits.max_loading_percent[t] - 1
            for t in RATED_TABLES
        )
        return np.fmax(np.concatenate([limits.vm_min_pu - vm_pu, vm_pu - limits.vm_max_pu, *over]), 0)

    if not solves(net):
        return None
    allowed, unsupplied = excess() + TOLERANCE_PU, ~topology.live(topology.normally_closed)
    for n in np.unique(np.linspace(0, len(ranked) - 1, MOST_FAULTS_SOLVED).astype(int)):
        _, usable, dead = _outage(topology, topology.zone_of(ranked[n].element, ranked[n].index))
        ties = usable & topology.around(dead) & (dead & ~unsupplied)[topology.sides].any(axis=1)
        for tie in np.flatnonzero(ties)[:MOST_TIES_SOLVED]:
            net.switch["closed"] = (topology.normally_closed & usable) | (np.arange(len(usable)) == tie)
            if solves(net) and (excess() <= allowed).all():
                return ranked[n]
    return None


def _ranks(topology: Topology) -> dict[int, tuple[bool, float]]:
    """By zone: first those on a loop or between two sources, each kind by its distance from a source."""
    graph = nx.Graph(topology.sides.tolist())
    graph.add_edges_from((SOURCES, zone) for zone in np.flatnonzero(topology.has_source).tolist())
    on_loop = set().union(*(part for part in nx.biconnected_components(graph) if len(part) > 2))
    depths = nx.single_source_shortest_path_length(graph, SOURCES)
    return {zone: (zone not in on_loop, depth) for zone, depth in depths.items()}
