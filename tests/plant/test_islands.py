"""The ring, cut off by a fault on S-A: A, B and C are dark with 1 MW each, and the unit is at B."""

import pandapower as pp
import pytest

from testbed.by_hand import Driven, solved
from testbed.small import dg, ring, small_net


def former(bus="B", p_max_mw=4, **keys):
    return dg(bus, p_max_mw, **{"grid_forming": True, "startup_minutes": 1, **keys})


def cut_off(*units, net=None, **keys):
    plant = Driven(ring(sgens={"B": 0, "C": 0}) if net is None else net, dg=list(units), **keys)
    plant.event("fault", "S-A")
    return plant


def reason(plant):
    plant.advance(plant.time_s + 1)
    return " ".join(entry.get("reason", "") for entry in plant.state()["log"])


def test_a_forming_unit_is_the_slack_of_its_island():
    net = ring(sgens={"B": 0})
    net.line["r_ohm_per_km"] = 3
    plant = cut_off(former(vm_pu=1.02), net=net)
    plant.receive([plant.order("form", "GB", "sgen"), plant.order("open", "D", "load")])
    plant.advance(60)
    assert (plant.ended(), plant.dark()) == ([(60, "done"), (30, "done")], "")
    plain = plant.plain()
    plain.load.loc[3, "in_service"] = False
    pp.create_ext_grid(plain, 2, 1.02)
    plant.do("setpoint", "GB", "sgen", p_mw=1)
    p_mw = solved(plain).res_ext_grid.p_mw[1]
    assert plant.state()["vm_pu"] == pytest.approx(plain.res_bus.vm_pu.tolist())
    assert plant.state()["p_mw"]["sgen"] == pytest.approx([p_mw])
    assert plant.flow.net.res_sgen.p_mw[0] == pytest.approx(p_mw)
    plant.advance(3660)
    assert plant.state()["dgs"][0]["energy_used_mwh"] == pytest.approx(p_mw)
    assert plant.do("stop", "GB", "sgen") == "done"
    assert (plant.time_s, plant.dark()) == (3690, "ABC")


def test_it_forms_neither_on_a_live_bus_nor_on_a_fault_nor_if_it_will_not_start():
    plant = Driven(ring(sgens={"B": 0}), dg=[former()], switching={"protection": "breaker"})
    assert plant.do("form", "GB", "sgen") == "failed"
    plant.event("fault", "S-A")
    assert plant.do("form", "GB", "sgen") == "failed"
    plant.do("open", "A-S")
    plant.event("dg_fails_to_start", "GB", "sgen")
    assert plant.do("form", "GB", "sgen") == "failed"
    assert plant.state()["dgs"][0]["failed"]


@pytest.mark.parametrize(
    ("keys", "q_mvar", "why"),
    [
        ({"p_max_mw": 2.9, "s_max_mva": 9, "max_step_mw": 9}, 0, "P would be"),
        ({"q_max_mvar": 0.5}, 0.2, "Q would be"),
        ({"s_max_mva": 4}, 1, "S would be"),
        ({"max_step_mw": 2.9}, 0, "load step of 3 MW"),
        ({"energy_mwh": 0}, 0, "empty"),
    ],
)
def test_it_trips_beyond_any_rating(keys, q_mvar, why):
    net = ring(sgens={"B": 0})
    net.load["q_mvar"] = q_mvar
    plant = cut_off(former(**keys), net=net)
    plant.do("form", "GB", "sgen")
    assert (plant.dark(), plant.state()["p_mw"]["sgen"]) == ("ABC", [0])
    assert why in reason(plant)
    assert plant.logged("island_trip") == [(60, "island_trip")]


@pytest.mark.parametrize(("extra", "dark"), [(0.2, ""), (0.3, "ABC")])
def test_a_step_counts_with_cold_load(extra, dark):
    plant = cut_off(former(max_step_mw=1.2), cold_load={"extra": extra})
    for name in "ABC":
        plant.do("open", name, "load")
    plant.do("form", "GB", "sgen")
    for name in "ABC":
        plant.do("close", name, "load")
    assert plant.dark() == dark


@pytest.mark.parametrize(("late_s", "dark"), [(0, ""), (1, "ABC")])
def test_a_set_point_in_the_same_second_saves_it(late_s, dark):
    plant = cut_off(former(p_max_mw=2.5), dg("C", 1, startup_minutes=0))
    plant.do("open", "A", "load")
    plant.do("form", "GB", "sgen")
    plant.do("close", "A", "load")
    assert plant.next_happening_s() == plant.time_s + 1
    plant.advance(plant.time_s + late_s)
    plant.do("setpoint", "GC", "sgen", p_mw=1)
    plant.advance(1000)
    assert (plant.dark(), len(plant.logged("island_trip"))) == (dark, late_s)


def test_a_surplus_trips_a_dg_when_the_pv_reconnects():
    plant = cut_off(former(), net=ring(sgens={"B": 0, "C": 3.5}))
    plant.do("form", "GB", "sgen")
    plant.advance(1000)
    assert plant.logged("island_trip") == [(360, "island_trip")]


@pytest.mark.parametrize(("pv_mw", "trips_s", "why"), [(0, 300 + 1200, "empty"), (4, 300 + 3600, "full")])
def test_a_battery_trips_when_empty_or_full(pv_mw, trips_s, why):
    net = ring(sgens={"B": pv_mw})
    pp.create_storage(net, 2, 0, 2, soc_percent=50, name="E")
    storage = {"id": "E", "p_max_mw": 4, "efficiency": 1, "grid_forming": True}
    plant = cut_off(net=net, storage=[storage], switching={"reconnect_seconds": 0})
    plant.do("form", "E", "storage")
    assert plant.state()["p_mw"]["storage"] == pytest.approx([pv_mw - 3], abs=1e-3)
    plant.advance(5000)
    assert why in reason(plant)
    assert plant.logged("island_trip")[0][0] == pytest.approx(trips_s, abs=1)


@pytest.mark.parametrize(("synchronising", "resupplied_s"), [(["C-D"], 60), ([], 90)])
def test_it_joins_the_grid_unbroken_only_at_a_synchronising_switch(synchronising, resupplied_s):
    plant = cut_off(former(), switching={"synchronising": synchronising})
    plant.do("form", "GB", "sgen")
    plant.do("close", "C-D")
    state = plant.state()
    assert (plant.dark(), state["dgs"][0]["forming"], state["p_mw"]["sgen"][0]) == ("", False, 0)
    assert state["load_resupplied_s"][:3] == [resupplied_s] * 3
    assert bool(plant.logged("out_of_sync")) != bool(synchronising)
    assert plant.do("setpoint", "GB", "sgen", p_mw=1) == ("done" if synchronising else "failed")


@pytest.mark.parametrize(("synchronising", "forming"), [(["B-C"], [True, False]), ([], [False, False])])
def test_of_two_islands_the_larger_unit_stays(synchronising, forming):
    plant = cut_off(former(), former("C", 2), switching={"synchronising": synchronising})
    plant.do("open", "B-C")
    for name in ("GB", "GC"):
        plant.do("form", name, "sgen")
    plant.do("close", "B-C")
    assert [one["forming"] for one in plant.state()["dgs"]] == forming


@pytest.mark.parametrize(("protection", "dark"), [("ideal", "C"), ("breaker", "ABC")])
def test_a_fault_in_an_island_is_cleared(protection, dark):
    plant = cut_off(former(), switching={"protection": protection})
    plant.do("open", "A-S")
    plant.do("form", "GB", "sgen")
    plant.event("fault", "B-C")
    assert plant.dark() == dark


def test_an_island_outlives_the_only_grid_and_another_island_s_collapse():
    net = small_net("S-A A-B S-C C-D", loads={"B": 1, "D": 1}, sgens={"A": 0, "C": 0})
    plant = Driven(net, dg=[former("A"), former("C")])
    plant.event("fault", "S", "bus")
    for name in ("GA", "GC"):
        plant.do("form", name, "sgen")
    assert plant.dark() == "S"
    plant.set_power("load", 1, 1e5)
    assert (plant.dark(), plant.state()["converged"]) == ("SCD", True)
    assert "collapses" in reason(plant)
