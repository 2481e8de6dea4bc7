"""Which feeder supplies each bus. A feeder is what hangs on one line out of a substation's busbar."""

from __future__ import annotations

from collections import Counter

import networkx as nx
import numpy as np

from restoration_agent.report.layout import Edge, Layout

BUSBAR = -1
HUB_DEGREE = 5


class Feeders:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.busbars = self._busbars()
        outgoing = [edge for edge in layout.edges if sum(bus in self.busbars for bus in edge.buses) == 1]
        self.heads = sorted(outgoing, key=lambda edge: edge.is_tie)

    def _busbars(self) -> set[int]:
        layout, kv = self.layout, self.layout.net.bus.vn_kv
        lines = [edge for edge in layout.edges if edge.table == "line"]
        levels = Counter(kv[edge.buses[0]] for edge in [edge for edge in lines if edge.is_tie] or lines)
        level_kv = max(levels, key=lambda level: levels[level], default=0)
        upstream = nx.Graph(e.buses for e in layout.edges if e.table != "line" or kv[e.buses[0]] > level_kv)
        upstream.add_edges_from((BUSBAR, bus) for bus in layout.sources)
        busbars = nx.node_connected_component(upstream, BUSBAR)
        # Some lines only lead to the place where the feeders part: a lone one, or one that ends at a hub.
        graph = nx.Graph(edge.buses for edge in layout.edges if not edge.is_tie)
        beyond = nx.node_boundary(graph, busbars & set(graph))
        return busbars | {
            bus for bus in beyond if graph.degree[bus] > (2 if len(beyond) == 1 else HUB_DEGREE)
        }

    def of_buses(self, closed: np.ndarray, live_buses: set[int]) -> dict[int, int]:
        """For each live bus, its feeder's place in `heads`, or BUSBAR."""

        def conducts(edge: Edge) -> bool:
            return bool(closed[edge.switches[0] + edge.switches[1]].all()) and edge.buses[0] in live_buses

        graph = nx.Graph(
            e.buses for e in self.layout.edges if conducts(e) and self.busbars.isdisjoint(e.buses)
        )
        feeder = dict.fromkeys(live_buses, BUSBAR)
        for number, head in enumerate(self.heads):
            (first,) = set(head.buses) - self.busbars
            if conducts(head) and feeder[first] == BUSBAR:
                graph.add_node(first)
                feeder |= dict.fromkeys(nx.node_connected_component(graph, first), number)
        return feeder
