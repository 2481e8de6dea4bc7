"""What other simulators put on buses and elements."""

import pandapower as pp
import pytest

from testbed.by_hand import Driven, solved
from testbed.small import dg, ring


def tie_percent(plant):
    return plant.state()["loading_percent"]["line"][4]


def test_generation_on_a_bus_trips_and_reconnects():
    plant = Driven(ring())
    plant.set_bus_power("sgen", 2, 2)
    plant.event("fault", "S-A")
    plant.do("close", "C-D")
    net = plant.plain()
    assert tie_percent(plant) == pytest.approx(solved(net).res_line.loading_percent[4])
    assert (plant.state()["bus_gen_p_mw"][2], plant.state()["bus_gen_connected"][2]) == (2, False)
    assert plant.next_happening_s() == 330
    plant.advance(330)
    pp.create_sgen(net, 2, 2)
    assert tie_percent(plant) == pytest.approx(solved(net).res_line.loading_percent[4])


def test_demand_on_a_bus_has_a_breaker_only_if_the_study_says_so_and_comes_back_cold():
    plant = Driven(ring(), bus_load=[{"id": "B", "breaker": True}], cold_load={"extra": 0.5})
    plant.set_bus_power("load", 2, 2)
    assert [plant.do("open", name, "bus") for name in "AB"] == ["failed", "done"]
    assert plant.state()["loading_percent"]["line"][0] == pytest.approx(30, abs=0.1)
    assert plant.state()["bus_load_p_mw"][2] == 2
    plant.do("close", "B", "bus")
    assert plant.state()["loading_percent"]["line"][0] == pytest.approx(60, abs=0.1)
    assert plant.state()["bus_resupplied_s"][2] == 60


def test_one_of_p_and_q_leaves_the_other_alone():
    net = ring()
    net.load[["q_mvar", "scaling"]] = 0.4, 0.5
    plant = Driven(net)
    plant.set_power("load", 0, p_mw=2)
    plant.set_power("load", 1, q_mvar=0.3)
    plant.set_in_service("load", 2, False)
    assert plant.state()["p_mw"]["load"] == [2, 0.5, 0, 0.5]
    assert plant.state()["q_mvar"]["load"] == [0.2, 0.3, 0, 0.2]
    plant.event("fault", "S-A")
    assert plant.state()["load_demand_mw"] == [2, 0.5, 0, 0.5]
    assert [tuple(one.values()) for one in plant.state()["overrides"]] == [
        ("load", 0, 2, None, True),
        ("load", 1, None, 0.3, True),
        ("load", 2, None, None, False),
    ]


def test_a_dg_s_input_is_cut_to_its_ratings_and_waits_for_its_start():
    plant = Driven(ring(sgens={"B": 0.3}), dg=[dg("B", 1, s_max_mva=2, q_max_mvar=0.5)])
    plant.set_power("sgen", 0, q_mvar=0.9)
    assert (plant.state()["p_mw"]["sgen"], plant.state()["q_mvar"]["sgen"]) == ([0.3], [0.5])
    plant.event("fault", "S-A")
    plant.set_power("sgen", 0, 3, 0)
    plant.do("close", "C-D")
    assert plant.next_happening_s() == 1830
    plant.advance(1829)
    assert plant.state()["p_mw"]["sgen"] == [0]
    plant.advance(1830)
    assert plant.state()["p_mw"]["sgen"] == [1]
