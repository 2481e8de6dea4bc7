"""Questions about loops in the graph of zones and switches. All sources count as one vertex.

So do the virtual ones: an island that touches the grid or a second former is a loop like any other.
"""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.network.graph import components, on_cycles
from restoration_agent.planner.network.network import Network


def on_loops(network: Network, switches: np.ndarray) -> np.ndarray:
    """Which of the marked switches lie on a loop of marked switches."""
    return network.remembered("loops", switches, lambda: _on_loops(network, switches))


def _on_loops(network: Network, switches: np.ndarray) -> np.ndarray:
    vertex = np.arange(network.zone_count)
    vertex[network.source_zones] = network.source_zones[:1]
    looped = switches.copy()
    looped[switches] = on_cycles(network.zone_count, *vertex[network.switch_zones[switches]].T)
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
    """A label for each node, shared by those that are joined other than through a source.

    Each source, virtual or not, has a label of its own. An island is one feeder, also around its former.
    """
    start = np.append(network.branches.start, network.switches.start[closed])
    end = np.append(network.branches.end, network.switches.end[closed])
    free = np.ones(network.node_count, bool)
    free[network.sources.node] = False
    inner = free[start] & free[end]
    return components(network.node_count, start[inner], end[inner])


def blocks(network: Network, joining: np.ndarray) -> np.ndarray:
    """A label for each zone, shared by the zones that the marked switches join."""
    return components(network.zone_count, *network.switch_zones[joining].T)
