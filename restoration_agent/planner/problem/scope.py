"""Which feeders a plan has to look at."""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.network.topology import feeders
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.state import State


def nodes_in_scope(unfaulted: Grid, state: State, unusual: np.ndarray) -> np.ndarray:
    """The feeders with an outage, a change or an `unusual` node, and those that can take load from them.

    Feeders meet only at sources, whose voltage is fixed, so those left out cannot be affected.
    """
    network, switches = unfaulted.network, unfaulted.network.switches
    is_source = np.isin(np.arange(network.node_count), network.sources.node)
    feeder = feeders(network, state.closed | switches.normally_closed)
    spare = ~network.live_zones(switches.normally_closed)[network.zone_of_node]
    changed = state.closed != switches.normally_closed
    chosen = np.zeros(network.node_count, bool)
    for nodes in (
        ~state.live[network.zone_of_node] & ~spare,
        network.units.node[unfaulted.loads.is_load & ~state.supplied(unfaulted)],
        np.append(switches.start[changed], switches.end[changed]),
        unusual,
    ):
        chosen[feeder[nodes]] = True
    ties = feeder[np.array([switches.start, switches.end])]
    passable = ~is_source & (spare | (unfaulted.switching.scope == "grid"))
    while True:
        chosen[feeder[is_source]] = False
        neighbours = np.zeros_like(chosen)
        neighbours[ties[:, chosen[ties].any(axis=0)]] = True
        passing = feeder[passable & neighbours[feeder] & ~chosen[feeder]]
        if not len(passing):
            kept = (chosen | neighbours)[feeder] | is_source
            kept[network.formers.node] = kept[network.units.node[network.formers.unit]]
            return kept
        chosen[passing] = True
