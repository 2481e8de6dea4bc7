"""Curtailment, storage, and a gen as a DG."""

import pandapower as pp
import pytest

from testbed.by_hand import Driven, solved
from testbed.small import ring


def test_a_limit_given_in_the_dark_outlasts_the_trip_until_its_release():
    net = ring(sgens={"B": 4})
    net.sgen[["q_mvar", "scaling"]] = 1, 0.5
    plant = Driven(net, curtail=[{"id": "GB"}])

    def fed():
        state = plant.state()
        return state["p_mw"]["sgen"][0], state["q_mvar"]["sgen"][0], state["curtailed_mw"]

    plant.event("fault", "S-A")
    assert plant.do("setpoint", "GB", "sgen", p_mw=0.5) == "done"
    plant.do("close", "C-D")
    assert fed() == (0, 0, 0)
    plant.advance(330)
    assert fed() == (0.5, 0.125, 1.5)
    assert plant.state()["curtailed"] == [{"element": "sgen", "index": 0, "p_mw": 0.5}]
    plant.do("setpoint", "GB", "sgen", p_mw=3)
    assert fed() == (2, 0.5, 0)
    plant.do("setpoint", "GB", "sgen", p_mw=0)
    plant.do("release", "GB", "sgen")
    assert (fed(), plant.state()["curtailed"]) == ((2, 0.5, 0), [])


def battery(own_mw=0.0):
    net = ring()
    pp.create_storage(net, 2, own_mw, 2, soc_percent=50, name="E")
    return Driven(net, storage=[{"id": "E", "p_max_mw": 1, "efficiency": 0.8}])


@pytest.mark.parametrize(("p_mw", "lasts_s", "end_mwh"), [(5, 4500, 2), (-5, 2880, 0)])
def test_storage_runs_at_its_rating_until_it_is_full_or_empty(p_mw, lasts_s, end_mwh):
    plant = battery()
    plant.do("setpoint", "E", "storage", p_mw=p_mw)
    plant.advance(lasts_s - 1)
    assert plant.state()["p_mw"]["storage"] == [p_mw / 5]
    assert plant.next_happening_s() == lasts_s
    plant.advance(9000)
    assert plant.state()["p_mw"]["storage"] == [0]
    assert plant.soc_mwh(0) == pytest.approx(end_mwh, abs=1e-9)


def test_storage_follows_its_profile_until_it_trips_and_restarts_like_a_dg():
    plant = battery(-0.4)
    plant.advance(1800)
    plant.event("fault", "S-A")
    plant.do("close", "C-D")
    plant.advance(1830 + 299)
    assert plant.do("setpoint", "E", "storage", p_mw=-1) == "failed"
    plant.advance(1830 + 300)
    assert plant.state()["storages"][0]["energy_mwh"] == pytest.approx(1 - 0.4 / 0.8 / 2)
    assert plant.do("setpoint", "E", "storage", p_mw=-1) == "done"


def with_gen(in_service):
    net = ring()
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 2
    pp.create_gen(net, 3, 0.2, vm_pu=0.98, name="G", in_service=in_service)
    return Driven(net, dg=[{"id": "G", "p_max_mw": 1, "s_max_mva": 2}])


def test_a_gen_holds_its_voltage_until_its_first_set_point():
    plant = with_gen(True)
    assert plant.state()["vm_pu"][3] == pytest.approx(0.98)
    plant.do("setpoint", "G", "gen", p_mw=0.5, q_mvar=0.25)
    net = plant.plain()
    net.gen["in_service"] = False
    pp.create_sgen(net, 3, 0.5, 0.25)
    assert plant.state()["vm_pu"] == pytest.approx(solved(net).res_bus.vm_pu.tolist())
    assert plant.state()["q_mvar"]["gen"] == [0.25]
    assert plant.flow.net.res_gen.loc[0, ["p_mw", "q_mvar"]].tolist() == [0.5, 0.25]
    plant.advance(3600)
    assert plant.state()["dgs"][0]["energy_used_mwh"] == pytest.approx(0.5)


def test_a_standby_gen_holds_no_voltage():
    plant = with_gen(False)
    net = plant.plain()
    net.gen["in_service"] = False
    assert plant.state()["vm_pu"] == pytest.approx(solved(net).res_bus.vm_pu.tolist())
