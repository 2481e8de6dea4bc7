"""Tap changers, against pandapower's own controllers."""

import copy

import pandapower as pp
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl, run_control

from testbed.by_hand import Driven, solved
from testbed.small import empty_net


def substation(element="trafo", count=1, side="hv"):
    """The load hangs on bus 1."""
    net = empty_net()
    for kv in (110, 20, 10)[: 2 + (element == "trafo3w")]:
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    for number in range(count):
        if element == "trafo":
            pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", f"T{number}")
        else:
            pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV", f"T{number}")
        pp.create_switch(net, 1, number, "t" if element == "trafo" else "t3", name=f"S{number}")
    net[element]["tap_side"], net[element]["tap_changer_type"] = side, "Ratio"
    pp.create_load(net, 1, 2, 1)
    return net


@pytest.mark.parametrize("element", ["trafo", "trafo3w"])
def test_parallel_taps_move_together_within_their_range(element):
    net = substation(element, 2)
    net[element]["tap_max"] = 2
    plant = Driven(net, tap=[{"id": "T0"}])
    assert [plant.do("tap_up", name, element) for name in ("T0", "T1", "T0")] == ["done", "done", "failed"]
    plant.do("tap_down", "T0", element)
    assert (plant.time_s, plant.state()["tap_pos"][element]) == (120, [1, 1])
    net[element]["tap_pos"] = 1.0
    assert plant.state()["vm_pu"] == pytest.approx(solved(net).res_bus.vm_pu.tolist())


def controlled(element="trafo", side="hv", continuous=False, count=1):
    net = substation(element, count, side)
    where = {"element": element, "side": "lv" if element == "trafo" else "mv"}
    for index in range(count):
        if continuous:
            ContinuousTapControl(net, index, 1.0, **where)
        else:
            DiscreteTapControl(net, index, 0.99, 1.01, **where)
    return net, Driven(copy.deepcopy(net), grid={"controllers": True})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("element", "side", "continuous", "q_mvar"),
    [
        ("trafo", "hv", False, 15),
        ("trafo", "lv", False, -15),
        ("trafo", "hv", False, 38),
        ("trafo", "hv", True, 15),
        ("trafo3w", "hv", False, 12),
        ("trafo3w", "mv", True, 12),
    ],
)
def test_a_controller_settles_as_in_pandapower_after_its_delay(element, side, continuous, q_mvar):
    net, plant = controlled(element, side, continuous)
    run_control(net, numba=False)
    start = net[element].tap_pos[0]
    plant.advance(100)
    plant.set_power("load", 0, q_mvar=q_mvar)
    assert (plant.next_happening_s(), plant.state()["tap_controller_due_s"]) == (160, [160])
    plant.advance(159)
    assert plant.tap_pos(element, 0) == pytest.approx(start)
    plant.advance(160)
    net.load["q_mvar"] = float(q_mvar)
    run_control(net, numba=False)
    assert plant.tap_pos(element, 0) == pytest.approx(net[element].tap_pos[0]) != start
    assert plant.state()["vm_pu"] == pytest.approx(net.res_bus.vm_pu.tolist())
    plant.advance(1000)
    assert plant.logged("tap") == [(160, "tap")]


def test_a_break_resets_the_controller_s_clock():
    _, plant = controlled()
    for time_s, q_mvar in ((0, 15), (50, 1), (51, 15)):
        plant.advance(time_s)
        plant.set_power("load", 0, q_mvar=q_mvar)
    plant.advance(1000)
    assert plant.logged("tap") == [(111, "tap")]


def test_a_controller_stands_still_while_its_transformer_is_cut_off():
    net = substation(count=2)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    plant = Driven(net, grid={"controllers": True})
    plant.do("open", "S0")
    plant.set_power("load", 0, q_mvar=15)
    plant.advance(1000)
    assert plant.state()["tap_pos"]["trafo"] == [0, 0]
