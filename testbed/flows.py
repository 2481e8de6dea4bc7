"""The planner's power flow beside pandapower's, and its gradients beside finite differences."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pytest

from restoration_agent.planner.network.build import build_network
from restoration_agent.planner.network.limits import gradients, readings
from restoration_agent.planner.network.powerflow import Circuit
from testbed.small import small_net

S, A, B, C, D = range(5)


def weak_ring():
    return copy.deepcopy(_weak_ring())


@cache
def _weak_ring():
    """S - A - B - C . . D - S, on lines with a voltage drop."""
    net = small_net("S-A A-B B-C S-D", "C-D", dict.fromkeys("ABCD", 1))
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 0.8, 0.6
    net.load["q_mvar"] = 0.3
    return net


def drawn_in(net, network):
    """[unit, 1]: what the net's tables say."""
    drawn = network.units.fixed_mva.copy()
    for table, sign in (("load", 1), ("storage", 1), ("sgen", -1), ("gen", -1)):
        here, frame = network.units.table == table, net[table]
        power = (frame.p_mw + 1j * frame.get("q_mvar", 0)) * frame.scaling * sign
        drawn[here] = power.to_numpy()[network.units.row[here]]
    return drawn[:, None]


def circuit_of(net, network, forming=()):
    closed = np.append(net.switch.closed.to_numpy(bool), False)[network.switches.row]
    return Circuit(network, closed | np.isin(network.switches.former, forming))


def solve(circuit, drawn):
    return circuit.solve(drawn, np.repeat(circuit.live_units[:, None], drawn.shape[1], axis=1))


def flow_of(net, **keys):
    network = build_network(net, **keys)
    return solve(circuit_of(net, network), drawn_in(net, network))


def assert_like_pandapower(flow, net, case=0, pu=1e-7):
    pp.runpp(net, numba=False, max_iteration=99)
    network = flow.circuit.network
    rows, branches, loading = network.nodes.bus_row, network.branches, flow.loading[:, case]
    assert flow.converged[case]
    expected = net.res_bus.vm_pu.fillna(0).to_numpy()[rows[rows >= 0]]
    assert flow.vm_pu[rows >= 0, case] == pytest.approx(expected, abs=pu)
    for table in {"line", "trafo", "trafo3w"} & set(branches.table):
        percent, here = np.zeros(len(net[table])), branches.table == table
        np.maximum.at(percent, branches.row[here], 100 * loading[here] / branches.own_rating[here])
        assert percent == pytest.approx(net[f"res_{table}"].loading_percent.fillna(0), abs=1e4 * pu)


def assert_gradients(circuit, drawn, on=None, seed=0):
    """Of every monitor and of the losses in every case, along random directions."""
    on = np.repeat(circuit.live_units[:, None], drawn.shape[1], axis=1) if on is None else on
    flow, random = circuit.solve(drawn, on), np.random.default_rng(seed)
    assert flow.converged.all()
    # A current of zero has no derivative.
    monitors, cases = np.nonzero(np.isfinite(readings(flow)) & (np.abs(readings(flow)) > 1e-5))
    gradient, units = gradients(flow, monitors, cases), np.arange(len(drawn))
    for _ in range(2):
        change = 1e-3 * np.clip(np.abs(drawn), 0.05, 1) * (random.normal(size=(*drawn.shape, 2)) @ [1, 1j])
        up, down = (circuit.solve(drawn + sign * change, on) for sign in (1, -1))
        seen = (readings(up)[monitors, cases] - readings(down)[monitors, cases]) / 2
        assert (gradient.conj() * change[:, cases]).real.sum(axis=0) == pytest.approx(
            seen, rel=2e-3, abs=2e-8
        )
        predicted = (flow.loss_model(units)[0].conj() * change).real.sum(axis=0)
        assert predicted == pytest.approx((up.losses_mw - down.losses_mw) / 2, rel=2e-3, abs=5e-8)
