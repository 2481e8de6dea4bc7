"""Questions about loops in the graph of zones and switches. All sources count as one vertex."""

from __future__ import annotations

from functools import lru_cache

import networkx as nx
import numpy as np

from restoration_agent.planner.network.network import Network, components

SOURCE = -1


def zone_graph(network: Network, switches: np.ndarray) -> nx.MultiGraph:
    """The marked switches as edges, keyed by their positions."""
    vertex = np.arange(network.zone_count)
    vertex[network.source_zones] = SOURCE
    graph = nx.MultiGraph()
    graph.add_node(SOURCE)
    ends = vertex[network.switch_zones[switches]].tolist()
    graph.add_edges_from(
        (a, b, key, {}) for key, (a, b) in zip(np.flatnonzero(switches).tolist(), ends, strict=True)
    )
    return graph


def on_loops(network: Network, switches: np.ndarray) -> np.ndarray:
    """Which of the marked switches lie on a loop of marked switches."""
    return _on_loops(network, switches.tobytes()).copy()


@lru_cache(maxsize=256)  # the sequencer meets the same states again and again
def _on_loops(network: Network, marks: bytes) -> np.ndarray:
    looped = np.frombuffer(marks, bool).copy()
    graph = zone_graph(network, looped)
    for a, b in nx.bridges(graph):
        looped[next(iter(graph[a][b]))] = False
    return looped


def abnormal_loops(network: Network, closed: np.ndarray) -> np.ndarray:
    """The closed ties that lie on a live loop. Loops of the normal state are the grid's own business."""
    live = closed & network.live_zones(closed)[network.switch_zones[:, 0]]
    ties = live & ~network.switches.normally_closed
    return ties & on_loops(network, live) if ties.any() else ties


def loop_partners(network: Network, closed: np.ndarray, switch: int) -> list[int]:
    """The switches whose opening undoes the loop that closing `switch` makes, and leaves nothing dead."""
    joined = closed.copy()
    joined[switch] = True
    return np.flatnonzero(on_loops(network, joined) & closed & ~on_loops(network, closed)).tolist()


def feeders(network: Network, closed: np.ndarray) -> np.ndarray:
    """A label for each node, shared by those that are joined other than through a source."""
    start = np.append(network.branches.start, network.switches.start[closed])
    end = np.append(network.branches.end, network.switches.end[closed])
    inner = ~(np.isin(start, network.sources.node) | np.isin(end, network.sources.node))
    return components(network.node_count, start[inner], end[inner])


def blocks(network: Network, joining: np.ndarray) -> np.ndarray:
    """A label for each zone, shared by the zones that the marked switches join."""
    return components(network.zone_count, *network.switch_zones[joining].T)
