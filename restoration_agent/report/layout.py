"""Where buses and branches are drawn: by the grid's geodata, or as feeders from left to right."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from restoration_agent.study.grids.inspection import BUS_COLUMNS, SWITCHED_TABLE

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Point = tuple[float, float]
ROOT = -1
MOST_PLACINGS = 300_000  # of buses, while looking for a tidier order


@dataclass(eq=False)
class Edge:
    """A branch, one leg of a three-winding transformer, or a switch between buses."""

    table: str
    index: int
    buses: tuple[int, int]
    switches: tuple[list[int], list[int]]  # rows of the switch table, at each end
    is_tie: bool
    path: tuple[Point, ...] = ()

    def along(self, share: float) -> Point:
        """On the last straight piece: an earlier one may be shared with other edges."""
        (x0, y0), (x1, y1) = self.path[-2:]
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0)


class Layout:
    def __init__(self, net: pandapowerNet) -> None:
        self.net = net
        self.buses = [int(bus) for bus in net.bus.index[net.bus.in_service]]
        feeding = [
            *net.ext_grid.bus[net.ext_grid.in_service],
            *net.gen.bus[net.gen.in_service & net.gen.slack],
        ]
        self.sources = sorted(set(map(int, feeding)) & set(self.buses))
        self.edges = self._edges()
        geo = self._geodata()
        self.geographic = geo is not None
        self.at: dict[int, Point] = geo or {}
        if not self.geographic:
            self._arrange()
        for edge in self.edges:
            edge.path = edge.path or tuple(self.at[bus] for bus in edge.buses)

    def _edges(self) -> list[Edge]:
        net, closed, usable = self.net, self.net.switch.closed.to_numpy(bool), set(self.buses)
        found, rows_at = [], dict[tuple[str, int, int], list[int]]()
        for row, switch in enumerate(net.switch.itertuples()):
            if switch.et == "b":
                found.append(
                    Edge("switch", switch.Index, (switch.bus, switch.element), ([row], []), not closed[row])
                )
            else:
                rows_at.setdefault((SWITCHED_TABLE[switch.et], switch.element, switch.bus), []).append(row)
        for table in ("line", "trafo", "trafo3w", "impedance"):
            frame = net[table][net[table].in_service.astype(bool)]
            for index, first, *others in frame[list(BUS_COLUMNS[table])].itertuples():
                for other in others:
                    near, far = (rows_at.get((table, index, bus), []) for bus in (first, other))
                    found.append(
                        Edge(table, index, (first, other), (near, far), not closed[near + far].all())
                    )
        return [edge for edge in found if usable.issuperset(edge.buses)]

    def _geodata(self) -> dict[int, Point] | None:
        """A bus without coordinates goes where its nearest neighbour is."""
        known = {}
        for bus, text in self.net.bus.get("geo", {}).items():
            try:
                x, y = map(float, json.loads(text)["coordinates"][:2])
            except (TypeError, ValueError, KeyError):
                continue
            if math.isfinite(x + y):
                known[bus] = (x, y)
        if len(set(known.values())) < max(len(self.buses) / 3, 2):
            return None
        graph = nx.Graph([*((ROOT, bus) for bus in known), *(edge.buses for edge in self.edges)])
        for parent, bus in nx.bfs_edges(graph, ROOT):
            known.setdefault(bus, known.get(parent, (0, 0)))
        if not known.keys() >= set(self.buses):
            return None
        xy = np.array([known[bus] for bus in self.buses])
        if (np.abs(xy) <= (180, 85)).all() and np.ptp(xy, axis=0).max() < 2:  # degrees
            xy[:, 0] *= math.cos(math.radians(xy[:, 1].mean()))
        xy = (xy - xy.min(axis=0)) * 100 / np.ptp(xy, axis=0).max()
        return dict(zip(self.buses, map(tuple, xy.tolist()), strict=True))

    def _arrange(self) -> None:
        """Each bus continues straight into its longest branch. The others go below, as high as they fit."""
        graph = nx.Graph([(ROOT, bus) for bus in self.sources])
        graph.add_nodes_from(self.buses)
        graph.add_edges_from(edge.buses for edge in self.edges if not edge.is_tie)
        graph.add_edges_from(
            [(ROOT, min(part)) for part in nx.connected_components(graph) if ROOT not in part]
        )
        tree = nx.bfs_tree(graph, ROOT)
        length: dict[int, int] = {}
        for bus in reversed(list(nx.topological_sort(tree))):
            length[bus] = 1 + max((length[child] for child in tree[bus]), default=0)
        branches = {bus: sorted(tree[bus], key=lambda child: -length[child]) for bus in tree}
        self._stack(branches, length)
        self._shorten_ties(branches, length)
        for edge in self.edges:
            self._route(edge, tree)

    def _shorten_ties(self, branches: dict[int, list[int]], length: dict[int, int]) -> None:
        """Swaps feeders of one busbar for as long as that brings the ends of the ties closer."""
        ties = [edge.buses for edge in self.edges if edge.is_tie]

        def spread() -> float:
            self._stack(branches, length)
            return sum(abs(self.at[one][1] - self.at[other][1]) for one, other in ties)

        swaps = [
            (own, *pair)
            for own in branches.values()
            if len(own) > 2
            for pair in combinations(range(len(own)), 2)
        ]
        best = spread()
        for own, one, other in (swaps * 3)[: MOST_PLACINGS // len(self.buses)]:
            own[one], own[other] = own[other], own[one]
            if (trial := spread()) < best:
                best = trial
            else:
                own[one], own[other] = own[other], own[one]
        spread()

    def _stack(self, branches: dict[int, list[int]], length: dict[int, int]) -> None:
        lowest = [-1] * (length[ROOT] + 1)  # by column: the last row in use
        waiting = [(ROOT, bus, 0) for bus in reversed(branches[ROOT])]
        while waiting:
            parent, bus, column = waiting.pop()
            span = slice(0, None) if parent == ROOT else slice(column - 1, column + length[bus])
            row = max(lowest[span]) + 1
            lowest[span] = [row] * len(lowest[span])
            while True:
                self.at[bus] = (float(column), float(-row))
                if not (children := branches[bus]):
                    break
                column += 1
                waiting += [(bus, child, column) for child in reversed(children[1:])]
                bus = children[0]

    def _route(self, edge: Edge, tree: nx.DiGraph) -> None:
        if tree.has_edge(*edge.buses[::-1]):
            edge.buses, edge.switches = edge.buses[::-1], edge.switches[::-1]
        (x0, y0), (x1, y1) = (self.at[bus] for bus in edge.buses)
        if tree.has_edge(*edge.buses):
            edge.path = ((x0, y0), (x0, y1), (x1, y1))
        elif x0 == x1 or y0 == y1:  # a straight line would hide behind others
            edge.path = (
                (x0, y0),
                ((x0 + x1) / 2 + 0.4 * (x0 == x1), (y0 + y1) / 2 - 0.4 * (y0 == y1)),
                (x1, y1),
            )

    def place_of(self, table: str, index: int) -> Point | None:
        if table == "bus":
            return self.at.get(index)
        return next(
            (edge.along(0.5) for edge in self.edges if (edge.table, edge.index) == (table, index)), None
        )

    @property
    def height_px(self) -> int:
        rows = -min(y for _, y in self.at.values()) + 1
        return 620 if self.geographic else int(min(max(rows * 30, 180), max(620, rows * 9), 1400))
