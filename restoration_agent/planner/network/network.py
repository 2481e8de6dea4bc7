"""The grid as arrays, per unit on 1 MVA, so that powers read as MW and Mvar."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

Table = TypeVar("Table", "Nodes", "Branches", "Switches", "Units", "Sources")


@dataclass(frozen=True, eq=False)
class Nodes:
    """Buses, and the points that pandapower has no bus for: behind a switch, or a transformer's star."""

    bus_row: np.ndarray  # -1 for those points
    shunt: np.ndarray


@dataclass(frozen=True, eq=False)
class Branches:
    """Pi sections behind an ideal transformer `tap` at the start."""

    start: np.ndarray
    end: np.ndarray
    impedance: np.ndarray
    impedance_back: np.ndarray  # differs only for an asymmetric `impedance` element
    shunt_start: np.ndarray
    shunt_end: np.ndarray
    tap: np.ndarray
    rated_start: np.ndarray  # current at 100 % loading; inf where there is no rating
    rated_end: np.ndarray
    table: np.ndarray
    row: np.ndarray

    @property
    def symmetric(self) -> bool:
        """The branch-flow equations hold only for such branches."""
        return bool((self.impedance == self.impedance_back).all())


@dataclass(frozen=True, eq=False)
class Switches:
    start: np.ndarray
    end: np.ndarray
    row: np.ndarray
    normally_closed: np.ndarray


@dataclass(frozen=True, eq=False)
class Units:
    """All that draws or feeds power: loads, generators, storage, and other simulators' demand ("bus")."""

    node: np.ndarray
    table: np.ndarray
    row: np.ndarray
    vm_set_pu: np.ndarray  # NaN unless it holds a voltage
    zip_shares: np.ndarray  # [unit, 4]: constant-current and constant-impedance shares of P, then of Q
    zip_rank: np.ndarray  # of fused buses with loads, pandapower uses the shares of the one ranked last


@dataclass(frozen=True, eq=False)
class Sources:
    node: np.ndarray
    voltage: np.ndarray


def components(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A label for each of `count` vertices, equal for those that the edges connect."""
    order = np.argsort(start, kind="stable")
    first_edge = np.searchsorted(start[order], np.arange(count + 1))
    graph = csr_matrix((np.ones(len(start)), end[order], first_edge), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _select(table: Table, keep: np.ndarray, renumber: np.ndarray) -> Table:
    columns: dict[str, Any] = {f.name: getattr(table, f.name)[keep] for f in fields(table)}
    for name in {"start", "end", "node"} & columns.keys():
        columns[name] = renumber[columns[name]]
    return replace(table, **columns)


@dataclass(frozen=True, eq=False)
class Network:
    """The in-service part of a grid. Each element keeps its row in the pandapower table."""

    nodes: Nodes
    branches: Branches
    switches: Switches
    units: Units
    sources: Sources

    @property
    def node_count(self) -> int:
        return len(self.nodes.bus_row)

    @cached_property
    def zone_of_node(self) -> np.ndarray:
        """A zone is what no switch divides."""
        return components(self.node_count, self.branches.start, self.branches.end)

    @cached_property
    def zone_count(self) -> int:
        return int(self.zone_of_node.max(initial=-1)) + 1

    @cached_property
    def switch_zones(self) -> np.ndarray:
        """[switch, 2]: the zones on its two sides."""
        return self.zone_of_node[np.column_stack([self.switches.start, self.switches.end])]

    @cached_property
    def zone_of_unit(self) -> np.ndarray:
        return self.zone_of_node[self.units.node]

    @cached_property
    def source_zones(self) -> np.ndarray:
        return np.unique(self.zone_of_node[self.sources.node])

    def live_zones(self, closed: np.ndarray) -> np.ndarray:
        """Which zones have a path to a source."""
        label = components(self.zone_count, *self.switch_zones[closed].T)
        fed = np.zeros(self.zone_count, bool)
        fed[label[self.source_zones]] = True
        return fed[label]

    def zone_of(self, table: str, row: int) -> int | None:
        """The zone of a bus, line or transformer; None if it is out of service."""
        if table == "bus":
            nodes = np.flatnonzero(self.nodes.bus_row == row)
        else:
            nodes = self.branches.start[(self.branches.table == table) & (self.branches.row == row)]
        return int(self.zone_of_node[nodes[0]]) if len(nodes) else None

    def without_sources_in(self, zones: np.ndarray) -> Network:
        """The network with the sources in the marked zones disconnected."""
        keep = ~zones[self.zone_of_node[self.sources.node]]
        return replace(self, sources=_select(self.sources, keep, np.arange(self.node_count)))

    def part(self, keep: np.ndarray) -> Network:
        """The marked nodes and all that lies between them."""
        renumber = np.cumsum(keep) - 1
        return Network(
            _select(self.nodes, keep, renumber),
            _select(self.branches, keep[self.branches.start] & keep[self.branches.end], renumber),
            _select(self.switches, keep[self.switches.start] & keep[self.switches.end], renumber),
            _select(self.units, keep[self.units.node], renumber),
            _select(self.sources, keep[self.sources.node], renumber),
        )
