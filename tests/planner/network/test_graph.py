"""The graph searches against networkx."""

import gc
import weakref

import networkx as nx
import numpy as np
import pytest

from restoration_agent.planner.network.build import build_network
from restoration_agent.planner.network.graph import components, on_cycles
from restoration_agent.planner.network.topology import on_loops
from testbed.flows import weak_ring


@pytest.mark.parametrize(
    ("count", "edges"), [(1, 0), (6, 9), (40, 35), (60, 70), (400, 0), (400, 330), (500, 600)]
)
def test_components_and_cycles(count, edges):
    for seed in range(3):
        start, end = np.random.default_rng(seed).integers(count, size=(2, edges))
        graph = nx.empty_graph(count, nx.MultiGraph)
        graph.add_edges_from(pairs := list(zip(start.tolist(), end.tolist(), strict=True)))
        label = components(count, start, end)
        for number, members in enumerate(sorted(nx.connected_components(graph), key=min)):
            assert set(np.flatnonzero(label == number)) == members
        bridges = set(map(frozenset, nx.bridges(graph)))
        assert on_cycles(count, start, end).tolist() == [frozenset(pair) not in bridges for pair in pairs]


def test_answers_are_remembered_by_the_network_and_go_with_it():
    network = build_network(weak_ring())
    closed = np.ones(len(network.switches.row), bool)
    for answer in (on_loops(network, closed), network.live_zones(closed)):
        answer[:] = False
    assert on_loops(network, closed).all() and network.live_zones(closed).all()
    assert not network.without_sources_in(np.ones(network.zone_count, bool)).live_zones(closed).any()
    gone = weakref.ref(network)
    del network
    gc.collect()
    assert gone() is None
