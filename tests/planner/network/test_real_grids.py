"""What real grids bring: wards, rated switches, reactive limits, power flow options and hard cases."""

import copy
import pickle
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.toolbox import nets_equal

from restoration_agent.planner.network.build import build_network
from restoration_agent.planner.network.limits import Envelope, rated_element
from restoration_agent.study.study import Limits
from testbed.flows import (
    A,
    B,
    C,
    D,
    S,
    assert_gradients,
    assert_like_pandapower,
    circuit_of,
    drawn_in,
    flow_of,
    solve,
    weak_ring,
)


def assert_all_is_right(net, **keys):
    network = build_network(net)
    circuit, drawn = circuit_of(net, network), drawn_in(net, network)
    assert_like_pandapower(flow := solve(circuit, drawn), net, **keys)
    assert_gradients(circuit, drawn)
    return flow


def rich_net():
    return copy.deepcopy(_rich_net())


@cache
def _rich_net():
    """With something for each option to act on."""
    net = weak_ring()
    net.line = net.line.assign(c_nf_per_km=3000.0)
    net.load["const_z_p_percent"] = 40.0
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    pp.create_transformer_from_parameters(net, high, S, 10, 110, 21, 0.3, 11, 90, 3, 2.0)
    pp.create_load(net, low := pp.create_bus(net, 10), 2, 0.5)
    pp.create_transformer3w(net, high, S, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_sgen(net, far := pp.create_bus(net, 20), 1, 0.6, scaling=0.8, max_q_mvar=0.2, max_p_mw=0.7)
    pp.create_switch(net, B, far, "b", z_ohm=2)
    pp.create_gen(net, far, 0.6, 1.03, min_q_mvar=-0.1, max_q_mvar=0.1, min_p_mw=0.8)
    net.gen["bus"] = pp.create_bus(net, 20)
    pp.create_line(net, D, net.gen.bus[0], 3, "NA2XS2Y 1x185 RM/25 12/20 kV")
    net.line = net.line.assign(temperature_degree_celsius=80.0, alpha=0.004)
    return net


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("trafo_model", "pi"),
        ("trafo_loading", "power"),
        ("calculate_voltage_angles", False),
        ("voltage_depend_loads", False),
        ("switch_rx_ratio", 0.3),
        ("trafo3w_losses", "star"),
        ("consider_line_temperature", True),
        ("neglect_open_switch_branches", True),
        ("enforce_p_lims", True),
        ("enforce_q_lims", True),
    ],
)
def test_power_flow_options(option, value):
    net = rich_net()
    net.trafo3w = net.trafo3w.drop(columns="loss_side", errors="ignore")
    plain = flow_of(net)
    pp.set_user_pf_options(net, **{option: value})
    assert np.abs(assert_all_is_right(net).loading - plain.loading).max() > 1e-6


def test_building_leaves_the_net_alone():
    net, same = rich_net(), rich_net()
    build_network(net, taps=[("trafo3w", [0])])
    assert nets_equal(net, same) and net._pd2ppc_lookups == same._pd2ppc_lookups


def test_wards_and_other_simulators_units():
    net = weak_ring()
    pp.create_ward(net, A, 0.4, 0.1, 0.2, -0.3)
    pp.create_xward(net, D, 5, 5, 5, 5, 1, 1, 1.0, in_service=False)
    pp.create_xward(net, C, 0.3, 0.2, 0.1, 0.1, 2, 9, 1.01)
    flow = assert_all_is_right(net)
    assert flow.losses_mw[0] == pytest.approx(net.res_line.pl_mw.sum(), abs=1e-7)
    units = build_network(net, [B], [B, C]).units
    assert units.table[4:].tolist() == ["bus", "bus_gen", "bus_gen", "ward", "ward", "ward"]
    assert units.fixed_mva[4:].tolist() == [0, 0, 0, 0.4 + 0.1j, 0.3 + 0.2j, 0]


def test_generators_reach_their_reactive_limits_case_by_case():
    net = weak_ring()
    pp.set_user_pf_options(net, enforce_q_lims=True)
    for bus, q_mvar in ((A, 3.0), (C, 0.3), (C, 0.5)):
        pp.create_gen(net, bus, 0.2, 0.998, min_q_mvar=-q_mvar, max_q_mvar=q_mvar)
    network = build_network(net)
    scale = np.where((network.units.table == "load")[:, None], scales := [0.0, 0.3, 0.6, 2.5], 1)
    circuit, drawn = circuit_of(net, network), drawn_in(net, network) * scale
    for case, net.load["scaling"] in enumerate(scales):
        assert_like_pandapower(solve(circuit, drawn), net, case)
    assert_gradients(circuit, drawn[:, 1:])


def test_a_generator_that_is_not_on_is_plain_p_and_q():
    net = weak_ring()
    net.load["const_i_p_percent"] = 60.0
    pp.create_gen(net, C, 0.7, 0.99)
    network = build_network(net)
    circuit, drawn = circuit_of(net, network), drawn_in(net, network) * [1, 1]
    on = np.ones(drawn.shape, bool)
    drawn[-1, 1], on[-1, 1] = -0.5 - 0.2j, False
    assert_gradients(circuit, drawn, on)
    net.gen["in_service"] = False
    pp.create_sgen(net, C, 0.5, 0.2)
    assert_like_pandapower(circuit.solve(drawn, on), net, 1)


def test_generators_at_odds_on_one_busbar_have_no_power_flow():
    net = weak_ring()
    pp.create_gens(net, [C, C], 0.1, vm_pu=[0.99, 1.0])
    assert not flow_of(net).converged[0]


@pytest.mark.parametrize(("line_percent", "switch_percent"), [(100, 100), (40, 100), (100, 60), (50, 200)])
def test_a_switchs_rating_is_a_limit(line_percent, switch_percent):
    net = weak_ring()
    net.line.loc[1, "max_i_ka"] = np.inf
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    trafo = pp.create_transformer(net, high, S, "25 MVA 110/20 kV", tap_pos=-5)
    pp.create_load(net, far := pp.create_bus(net, 20), 0.5)
    net.switch.loc[[0, 1, 2, 4], "in_ka"] = 0.2, 0.15, 0.1, 0.4
    pp.create_switch(net, S, trafo, "t", in_ka=0.3)
    coupler = pp.create_switch(net, C, far, "b", in_ka=0.02)
    flow = assert_all_is_right(net)
    network, percent = flow.circuit.network, net.res_switch.loading_percent.copy()
    percent[coupler] = 100 * 0.5 / (np.sqrt(3) * 20 * net.res_bus.vm_pu[far]) / 0.02
    allowed = {"line": np.full(5, line_percent), "switch": np.full(len(percent), switch_percent)}
    limits = Limits(np.zeros(7), np.full(7, 2), allowed)
    used = flow.loading[:, 0] / Envelope.of(network, limits, 1).max_loading[:, 0]
    for branch, (table, row) in enumerate(zip(network.branches.table, network.branches.row, strict=True)):
        shares = {("switch", row): percent[row] / switch_percent} if table == "switch" else {}
        if table == "line":
            shares["line", row] = net.res_line.loading_percent[row] / line_percent
            for switch in net.switch.query("et == 'l' and element == @row and in_ka > 0").index:
                shares["switch", switch] = percent[switch] / switch_percent
        if shares:
            assert used[branch] == pytest.approx(max(shares.values()), abs=1e-6)
            assert rated_element(network, limits, branch) == max(shares, key=shares.get)
    assert (network.branches.table == "switch").sum() == 2


def test_purely_resistive_lines():
    net = weak_ring()
    net.line["x_ohm_per_km"] = 0.0
    pp.set_user_pf_options(net, init="flat")
    assert_all_is_right(net)


def test_a_feeder_close_to_collapse():
    net = weak_ring()
    net.load["scaling"] = 17.4
    assert_all_is_right(net, pu=1e-6)


def test_constant_impedances_on_which_the_plain_iteration_runs_away():
    net = weak_ring()
    net.load[["scaling", "const_z_p_percent", "const_z_q_percent"]] = 120.0, 100.0, 100.0
    flow = flow_of(net)
    net.load["in_service"] = False
    pp.create_shunts(net, net.load.bus, 120 * net.load.q_mvar.to_numpy(), 120 * net.load.p_mw.to_numpy())
    assert flow.stiff[0] and flow.vm_pu == pytest.approx(flow_of(net).vm_pu, abs=1e-7)


def test_a_collapsed_case_does_not_disturb_the_others():
    network = build_network(net := weak_ring())
    flow = solve(circuit_of(net, network), drawn_in(net, network) * [100, 1, np.nan])
    assert flow.converged.tolist() == [False, True, False] and np.isfinite(flow.vm_pu).all()
    assert_like_pandapower(flow, net, 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["example_multivoltage", "case118", "case145", "case300"])
def test_meshed_grids_with_many_generators(name):
    net = getattr(pn, name)()
    flow = assert_all_is_right(net)
    circuit = pickle.loads(pickle.dumps(flow.circuit))
    assert solve(circuit, drawn_in(net, circuit.network)).voltage == pytest.approx(flow.voltage)
    if name != "case300":  # which pandapower cannot solve within the limits
        pp.set_user_pf_options(net, enforce_q_lims=True)
        assert_like_pandapower(flow_of(net), net)
