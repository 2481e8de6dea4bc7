"""Each kind of element: the planner's power flow against pandapower's, and a restoration with it."""

import pandapower as pp
import pytest

import restoration_agent as ra
from restoration_agent.planner.network.build import build_network
from testbed.flows import (
    A,
    B,
    D,
    S,
    assert_gradients,
    assert_like_pandapower,
    circuit_of,
    drawn_in,
    solve,
    weak_ring,
)
from testbed.small import operations, small_net, study_of

pytestmark = pytest.mark.slow

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def transformers(net, count=1, **keys):
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    for _ in range(count):
        pp.create_switch(net, S, pp.create_transformer(net, high, S, "25 MVA 110/20 kV", **keys), "t")


def three_windings(net):
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    pp.create_load(net, low := pp.create_bus(net, 10), 2, 0.5)
    trafo = pp.create_transformer3w(net, high, S, low, "63/25/38 MVA 110/20/10 kV", tap_pos=-1)
    pp.create_switch(net, low, trafo, "t3")


def bus_switch(net, z_ohm=0):
    pp.create_load(net, bus := pp.create_bus(net, 20), 0.5, 0.1)
    pp.create_switch(net, B, bus, "b", z_ohm=z_ohm)


def impedance(net, **keys):
    pp.create_load(net, bus := pp.create_bus(net, 20), 0.5, 0.1)
    pp.create_impedance(net, B, bus, 0.01, 0.02, 10, **keys)


def loop_in_a_zone(net):
    pp.create_load(net, bus := pp.create_bus(net, 20), 0.5, 0.1)
    for one, other in ((B, bus), (bus, B)):
        pp.create_line(net, one, other, 1 + one, CABLE)


def out_of_service(net):
    pp.create_load(net, B, 50, in_service=False)
    pp.create_line(net, A, D, 1, CABLE, in_service=False)
    pp.create_load(net, bus := pp.create_bus(net, 20, in_service=False), 50)
    pp.create_line(net, B, bus, 5, CABLE)


def setting(table, **columns):
    return lambda net: net.__setitem__(table, net[table].assign(**columns))


ELEMENTS = {
    "tapped transformer": lambda net: transformers(net, tap_pos=-2),
    "parallel transformers": lambda net: transformers(net, 2),
    "transformer with parallel": lambda net: transformers(net, parallel=2, df=0.9),
    "three windings": three_windings,
    "bus switch": bus_switch,
    "bus switch with impedance": lambda net: bus_switch(net, 0.5),
    "impedance": impedance,
    "asymmetric impedance": lambda net: impedance(net, rtf_pu=0.02, xtf_pu=0.03),
    "loop in a zone": loop_in_a_zone,
    "parallel lines": setting("line", parallel=2),
    "cables": setting("line", c_nf_per_km=3000.0, g_us_per_km=20.0),
    "shunt": lambda net: pp.create_shunt(net, B, -0.8, 0.01, step=2),
    "second source": lambda net: pp.create_ext_grid(net, D, 1.01),
    "scaling": setting("load", scaling=0.6),
    "out of service": out_of_service,
    "negative load": lambda net: pp.create_load(net, B, -1.5, 0.2),
    "voltage dependence": setting(
        "load", const_z_p_percent=40.0, const_i_p_percent=30.0, const_z_q_percent=60.0
    ),
    "gen": lambda net: pp.create_gen(net, B, 0.8, 0.99),
    "storage": lambda net: pp.create_storage(net, B, -0.7, 2, 0.1),
    "names": setting("bus", name=[None, "twice", "twice", "", None]),
}


@pytest.fixture(params=ELEMENTS)
def net(request):
    ELEMENTS[request.param](grid := weak_ring())
    return grid


@pytest.mark.parametrize("changed", [[], ["S-A", "C-D"], ["C-D"], ["B-A"]])
def test_the_power_flow_matches_pandapower(net, changed):
    network = build_network(net)
    net.switch["closed"] ^= net.switch["name"].isin(changed)
    assert_like_pandapower(solve(circuit_of(net, network), drawn_in(net, network)), net)


def test_gradients_match_finite_differences(net):
    network = build_network(net)
    assert_gradients(circuit_of(net, network), drawn_in(net, network) * [0.5, 1.5])


def test_a_restoration_against_a_binding_voltage_limit(net):
    result = ra.run(study_of(net, minutes=30, limits={"vm_min_pu": 0.98}))
    assert result.safe and "close C-D" in [text for *_, text in operations(result)]
    assert result.summary["ens_mwh"] == pytest.approx(result.summary["predicted_ens_mwh"])


def test_a_tie_across_a_phase_shift_is_never_closed_into_a_loop():
    net = small_net("S-A A-B T-D", "B-D", dict.fromkeys("ABD", 1))
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    for bus, shift in ((0, 0), (3, 150)):
        pp.create_transformer_from_parameters(net, high, bus, 25, 110, 20, 0.3, 11, 14, 0.07, shift)
    result = ra.run(study_of(net, fault=[{"id": "S-A", "repair_minutes": 20}]))
    assert result.safe and operations(result)[0] == (0, 30, "close B-D")
    assert result.loading_percent.max().max() < 50
    assert result.summary["loads_dark_at_end"] == 0


def test_what_cannot_be_modelled_is_refused_by_name():
    pp.create_svc(net := weak_ring(), B, 1, -10, 1.0, 90, name="North")
    with pytest.raises(ra.InputError, match=r"svc 0 \('North'\) cannot be modelled"):
        study_of(net)
