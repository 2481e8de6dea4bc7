"""Islands: trees that hang on the virtual source of a grid-forming unit."""

import numpy as np
import pandapower as pp
import pytest

from restoration_agent.planner.network import limits
from restoration_agent.planner.network.build import build_network
from restoration_agent.planner.network.topology import abnormal_loops, feeders, loop_partners
from restoration_agent.study.study import Limits
from testbed.flows import (
    A,
    B,
    C,
    D,
    assert_gradients,
    assert_like_pandapower,
    circuit_of,
    drawn_in,
    solve,
    weak_ring,
)

FORMERS = [("sgen", 1, 1.0, 1.0), ("sgen", 0, 1.02, 4.0), ("storage", 0, 1.0, 2.0)]


@pytest.fixture
def net():
    """A, B and C are cut off. The first former is out of service."""
    net = weak_ring()
    net.switch.loc[net.switch.name == "A-S", "closed"] = False
    pp.create_sgen(net, B, 2.5, 0.4)
    pp.create_sgen(net, A, 1, in_service=False)
    pp.create_storage(net, D, -0.2, 1)
    pp.create_shunt(net, B, -0.2, 0.01)
    net.load.loc[net.load.bus == C, "const_z_p_percent"] = 50.0
    return net


def test_the_imbalance_is_what_a_slack_would_deliver(net):
    network = build_network(net, formers=FORMERS)
    circuit, drawn = circuit_of(net, network, forming=[1]), drawn_in(net, network)
    assert network.switches.former[-3:].tolist() == [-1, 1, 2] and (network.switches.row[-2:] == -1).all()
    assert network.units.table[network.formers.unit].tolist() == ["sgen", "storage"]
    assert network.sources.virtual.tolist() == [False, True, True]
    flow = solve(circuit, drawn)
    pp.create_ext_grid(net, B, 1.02)
    assert_like_pandapower(flow, net)
    p_mw, q_mvar = net.res_ext_grid.loc[1]
    assert flow.imbalance[:, 0] == pytest.approx([complex(p_mw, q_mvar), 0], abs=1e-6)
    expected = np.array([p_mw, -p_mw, q_mvar, -q_mvar, 0, 0, 0, 0]) / 4
    assert limits.readings(flow)[-8:, 0] == pytest.approx(expected, abs=1e-6)
    assert_gradients(circuit, drawn * [1, 0.5])


def test_gradients_with_a_tap_and_a_generator_in_the_island(net):
    pp.create_load(net, low := pp.create_bus(net, 0.4), 0.4, 0.1, const_z_p_percent=100)
    pp.create_transformer(net, B, low, "0.63 MVA 20/0.4 kV", tap_changer_type="Ratio")
    pp.create_gen(net, C, 0.3, 1.015)
    network = build_network(net, taps=[("trafo", [0])], formers=FORMERS)
    drawn = drawn_in(net, network) * [1, 0.5]
    drawn[network.units.taps] = [0, 1.5]
    assert_gradients(circuit_of(net, network, forming=[1]), drawn)


def test_balance_monitors(net):
    network = build_network(net, formers=FORMERS)
    flow = solve(circuit_of(net, network, forming=[1]), drawn_in(net, network))
    envelope = limits.Envelope.of(network, Limits(np.zeros(5), np.full(5, 2), {"line": np.full(5, 100)}), 1)
    monitors = np.arange(len(envelope.nominal))[-9:]
    kind, element = limits.decode(network, monitors)
    assert (
        kind.tolist() == [limits.LOADING] + [limits.BALANCE] * 8
        and element.tolist() == [4] + [0] * 4 + [1] * 4
    )
    assert envelope.ceiling[-8:, 0].tolist() == [0, limits.BALANCE_BAND] * 4
    assert envelope.widened(limits.readings(flow), np.array([0])).max_loading.shape == (5, 1)
    assert limits.nodes_of(network, monitors[[1, 8]]).tolist() == [B, D]
    assert limits.local_peaks(flow, (limits.readings(flow) - envelope.ceiling)[:, 0])[-8:].all()


def test_an_island_that_touches_the_grid_is_a_loop(net):
    network = build_network(net, formers=FORMERS)
    closed = np.append(net.switch.closed, [True, False])
    tie, virtual = int(net.switch.index[net.switch.name == "C-D"][0]), network.former_switches[0]
    assert not abnormal_loops(network, closed).any()
    assert virtual in loop_partners(network, closed, tie)
    assert len(set(feeders(network, closed)[[A, B, C]])) == 1
    closed[tie] = True
    assert np.flatnonzero(abnormal_loops(network, closed)).tolist() == [tie, virtual]


def test_a_part_has_the_formers_of_its_units(net):
    network = build_network(net, formers=FORMERS)
    part = network.part(network.nodes.bus_row == D)
    assert part.formers.number.tolist() == part.switches.former.tolist() == [2]
    assert part.units.table[part.formers.unit].tolist() == ["storage"]
    flow = solve(circuit_of(net, part, forming=[2]), drawn_in(net, part))
    assert flow.imbalance[0, 0] == pytest.approx(0.8 + 0.3j)
    without = part.without_sources_in(np.ones(part.zone_count, bool))
    assert solve(circuit_of(net, without, forming=[2]), drawn_in(net, part)).imbalance[0, 0] == 0
