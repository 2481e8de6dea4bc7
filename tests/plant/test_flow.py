"""Switch ratings, wards and the net's power flow options, against plain pandapower."""

import copy

import pandapower as pp
import pytest

from restoration_agent.plant.excess import Gauge, Gauges
from restoration_agent.plant.flow import PowerFlow
from testbed.by_hand import Driven, solved
from testbed.small import dg, empty_net, ring


def test_a_switch_s_rating_is_a_limit():
    net = ring()
    net.switch.loc[net.switch.name == "C-D", "in_ka"] = 0.05
    plant = Driven(net)
    plant.event("fault", "S-A")
    plant.do("close", "C-D")
    gauges, state = Gauges(plant.study), plant.state()
    values = gauges.of_state(state)
    (broken,) = (values > gauges.allowed(state, plant.study.actual)).nonzero()[0]
    assert gauges.gauges[broken] == Gauge("overload", "switch", 8)
    assert values[broken] == pytest.approx(solved(plant.plain()).res_switch.loading_percent[8])


def test_the_currents_that_pandapower_leaves_out():
    net = empty_net()
    pp.create_buses(net, 7, [110, 20, 10, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 1, 0, "t3", in_ka=1)
    for one, other in ((1, 3), (4, 3), (3, 4)):
        pp.create_switch(net, one, other, "b", in_ka=1)
    pp.create_switch(net, 4, 6, "b", in_ka=1, z_ohm=0.1)
    pp.create_line(net, 4, 5, 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [1, 3, 5, 6], [1, 2, 3, 1], 0.5)
    pp.create_sgen(net, 4, 0.7)
    pp.create_shunt(net, 3, -0.3)
    seen = Driven(net).state()["loading_percent"]["switch"]
    net.switch.loc[1:3, "z_ohm"] = 1e-3
    expected = [solved(net).res_trafo3w.i_mv_ka[0] * 100, *net.res_switch.loading_percent[1:]]
    assert seen == pytest.approx(expected, rel=1e-4)


def test_reactive_limits_and_wards_are_as_in_runpp():
    net = ring()
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 2
    pp.create_gen(net, 4, 0.2, vm_pu=1.0, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.create_ward(net, 1, 0.2, 0.05, 0.1, 0)
    pp.create_xward(net, 2, 0.2, 0.05, 0, 0, 1, 50, 1.02)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    plant = Driven(net)
    plant.event("fault", "S-A")
    assert plant.state()["vm_pu"][1:4] == [None] * 3
    plant.do("close", "C-D")
    assert plant.state()["vm_pu"] == pytest.approx(solved(plant.plain()).res_bus.vm_pu.tolist())
    assert plant.flow.net.res_gen.q_mvar[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    "options",
    [{"init": "dc"}, {"init": "flat"}, {"init": "results"}, {"init_vm_pu": 1.0}, {"algorithm": "gs"}],
)
def test_a_net_s_own_way_to_solve_outlasts_dead_buses(options):
    net = ring()
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 2
    net.load["const_z_p_percent"] = 0.0 if "algorithm" in options else 50.0
    expected, closed = solved(copy.deepcopy(net)).res_bus.vm_pu.tolist(), net.switch.closed.to_numpy()
    pp.set_user_pf_options(net, **options)
    flow, nothing = PowerFlow(net), dict.fromkeys(("load", "sgen"), 0j * net.bus.vn_kv.to_numpy())
    for positions in (closed & (net.switch.name != "A-B").to_numpy(), closed):
        measured = flow.run({("switch", "closed"): positions}, nothing, [], True)
    assert measured.vm_pu.tolist() == pytest.approx(expected)
    assert net.user_pf_options == options


@pytest.mark.parametrize("const_z_percent", [0.0, 50.0], ids=["fast flow", "runpp"])
def test_the_study_s_net_stays_as_it_is(const_z_percent):
    net = ring(sgens={"B": 0})
    net.load["const_z_p_percent"] = const_z_percent
    plant = Driven(net, dg=[dg("B", 4, grid_forming=True)])
    before = pp.to_json(plant.study.net)
    plant.set_bus_power("load", 1, 0.5)
    plant.event("fault", "S-A")
    plant.do("form", "GB", "sgen")
    plant.event("fault", "S", "bus")
    assert plant.do("stop", "GB", "sgen") == "done"
    pp.create_shunt(plant.flow.net, 1, 0.1)
    plant.flow.net.line.loc[0, "length_km"] = 2
    assert pp.to_json(plant.study.net) == before
