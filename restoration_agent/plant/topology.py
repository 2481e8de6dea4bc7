"""What is connected to what, straight from the pandapower tables. The planner has its own view."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from restoration_agent.study.grids.inspection import BUS_COLUMNS, SWITCHED_TABLE

if TYPE_CHECKING:
    from pandapower import pandapowerNet

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")


def _labels(count: int, edges: np.ndarray) -> np.ndarray:
    graph = coo_matrix((np.ones(len(edges)), tuple(edges.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


class Topology:
    """Zones, and the switches between them. Whatever is out of service is a zone alone, and never live."""

    def __init__(self, net: pandapowerNet) -> None:
        self.net = net
        usable = net.bus.in_service.to_numpy(bool)
        row_of = {bus: row for row, bus in enumerate(net.bus.index) if usable[row]}
        count, first = len(net.bus) + 1, {"bus": 0}
        sides = np.full((len(net.switch), 2), len(net.bus))
        switches_at: dict[tuple[str, int, int], list[int]] = {}
        for row, switch in enumerate(net.switch.itertuples()):
            if switch.et != "b":
                switches_at.setdefault((SWITCHED_TABLE[switch.et], switch.element, switch.bus), []).append(
                    row
                )
            elif switch.bus in row_of and switch.element in row_of:
                sides[row] = row_of[switch.bus], row_of[switch.element]
        fixed = []
        for table in BRANCH_TABLES:
            first[table], frame = count, net[table]
            count += len(frame)
            for column in BUS_COLUMNS[table]:
                for row, (index, bus, on) in enumerate(
                    zip(frame.index, frame[column], frame.in_service, strict=True)
                ):
                    if on and bus in row_of:
                        near = row_of[bus]
                        for switch in switches_at.get((table, index, bus), ()):
                            sides[switch], near, count = (near, count), count, count + 1
                        fixed.append((near, first[table] + row))
        zone = _labels(count, np.array(fixed, int).reshape(-1, 2))
        self.count = int(zone.max()) + 1
        self.zones = {table: zone[start : start + len(net[table])] for table, start in first.items()}
        self.sides = zone[sides]
        self.normally_closed = net.switch.closed.to_numpy(bool).copy()
        self.is_breaker = (net.switch.type == "CB").to_numpy(bool)
        self.in_service = self.marked(self.zones["bus"][usable].tolist())  # by zone: it has a bus that is
        self.grid_zones = self.zones_at_buses("ext_grid")
        self.grids_in_service = net.ext_grid.in_service.to_numpy(bool)
        feeding = [
            *net.ext_grid.bus[net.ext_grid.in_service],
            *net.gen.bus[net.gen.in_service & net.gen.slack],
        ]
        self.has_source = np.zeros(self.count, bool)
        self.has_source[zone[[row_of[bus] for bus in feeding if bus in row_of]]] = True

    def zone_of(self, table: str, index: int) -> int:
        return int(self.zones[table][self.net[table].index.get_loc(index)])

    def zones_at_buses(self, table: str) -> np.ndarray:
        """For each row of a table of loads, generators or sources."""
        return self.zones["bus"][self.net.bus.index.get_indexer(self.net[table].bus)]

    def zones_of(self, table: str, index: int) -> list[int]:
        """The two sides of a switch; of anything else, the zone that it is in or hangs on."""
        if table == "switch":
            return self.sides[self.net.switch.index.get_loc(index)].tolist()
        if table in self.zones:
            return [self.zone_of(table, index)]
        return [self.zone_of("bus", self.net[table].at[index, "bus"])]

    def marked(self, zones: list[int]) -> np.ndarray:
        chosen = np.zeros(self.count, bool)
        chosen[zones] = True
        return chosen

    def parts(self, closed: np.ndarray) -> np.ndarray:
        """By zone, a label that is alike for all that the closed switches join."""
        return _labels(self.count, self.sides[closed])

    def live(
        self, closed: np.ndarray, faulted: np.ndarray | None = None, forming: np.ndarray | None = None
    ) -> np.ndarray:
        """By zone. A source in a faulted zone is off. `forming` marks the zones of grid-forming units."""
        label = self.parts(closed)
        sources = self.has_source if faulted is None else self.has_source & ~faulted
        return np.isin(label, label[sources if forming is None else sources | forming])

    def around(self, zones: np.ndarray) -> np.ndarray:
        """The switches with exactly one side in the marked zones."""
        return zones[self.sides].sum(axis=1) == 1

    def feeding(
        self, border: np.ndarray, closed: np.ndarray, faulted: np.ndarray, forming: np.ndarray | None
    ) -> np.ndarray:
        """Those of a border's switches that have a source behind them."""
        if not border.any():
            return border
        label = self.parts(closed & ~border)
        # A unit inside the border feeds the fault, but not through these.
        outside = None if forming is None else forming & ~np.isin(label, label[faulted])
        return border & self.live(closed & ~border, faulted, outside)[self.sides].any(axis=1)

    def breakers_for(
        self,
        zone: int,
        closed: np.ndarray,
        faulted: np.ndarray,
        forming: np.ndarray | None = None,
        fuses: np.ndarray | None = None,
    ) -> np.ndarray:
        """The nearest breaker or fuse on each path to a source or, failing one, the switch at the grid."""
        guards = self.is_breaker | (self.has_source & ~faulted)[self.sides].any(axis=1)
        label = self.parts(closed & ~(guards if fuses is None else guards | fuses))
        return self.feeding(self.around(label == label[zone]) & closed, closed, faulted, forming)
