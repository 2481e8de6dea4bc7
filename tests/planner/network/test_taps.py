"""Taps as units of the power flow, and the controllers that move them."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl, run_control

from restoration_agent.planner.network.build import build_network
from restoration_agent.planner.network.controllers import settled_taps
from restoration_agent.study.study import TapController
from testbed.flows import (
    B,
    S,
    assert_gradients,
    assert_like_pandapower,
    circuit_of,
    drawn_in,
    solve,
    weak_ring,
)


def substation(table="trafo", count=1, tabulated=False, gen=False, at_source=False, **columns):
    net = weak_ring()
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    if not at_source:
        pp.create_line(net, high, high := pp.create_bus(net, 110), 60, "149-AL1/24-ST1A 110.0")
    for _ in range(count):
        if table == "trafo":
            pp.create_switch(net, S, pp.create_transformer(net, high, S, "25 MVA 110/20 kV", tap_pos=1), "t")
        else:
            pp.create_load(net, low := pp.create_bus(net, 10), 2, 0.5)
            pp.create_transformer3w(net, high, S, low, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    net[table] = net[table].assign(**{"tap_changer_type": "Ratio", **columns})
    if gen:
        pp.create_gen(net, B, 0.5, 0.97)
    if tabulated:
        step = np.arange(-10, 11)
        listed = {"step": step, "voltage_ratio": 1 + 0.012 * step + 2e-4 * step**2, "angle_deg": 0.1 * step}
        for name in net[table].filter(regex=r"^vkr?(_.v)?_percent"):
            listed[name] = net[table][name].iloc[0] * (1 + 0.02 * step)
        net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 3, **listed})
        net[table] = net[table].assign(tap_dependency_table=True, id_characteristic_table=3)
    return net, table


KINDS = {
    "high side": {},
    "low side": {"tap_side": "lv"},
    "at the source": {"at_source": True},
    "with an angle": {"tap_step_degree": 40.0, "count": 2},
    "phase shifter": {"tap_changer_type": "Ideal", "tap_step_degree": 1.0, "tap_step_percent": 0.0},
    "table": {"tabulated": True, "count": 2},
    "with a generator": {"gen": True},
    "no effect": {"tap_changer_type": None},
    "three windings": {"table": "trafo3w"},
    "middle winding": {"table": "trafo3w", "tap_side": "mv"},
    "star point": {"table": "trafo3w", "tap_at_star_point": True, "tap_step_degree": 0.0},
    "star point, low": {
        "table": "trafo3w",
        "tap_at_star_point": True,
        "tap_step_degree": 0.0,
        "tap_side": "lv",
    },
    "three windings, table": {"table": "trafo3w", "tabulated": True},
}


def at_steps(net, groups, steps):
    network = build_network(net, taps=groups)
    drawn = np.repeat(drawn_in(net, network), np.shape(steps)[-1], axis=1)
    drawn[network.units.table == "tap"] = steps
    return circuit_of(net, network), drawn


@pytest.mark.parametrize("kind", KINDS)
def test_steps_match_pandapower(kind):
    net, table = substation(**KINDS[kind])
    steps = [-10, 0, 8, 3 if "table" in kind else 2.4]
    circuit, drawn = at_steps(net, [(table, net[table].index)], steps)
    flow, (group,) = solve(circuit, drawn), circuit.network.tap_groups
    for case, step in enumerate(steps):
        net[table]["tap_pos"] = 1.0 + step
        assert_like_pandapower(flow, net, case)
        losses_mw = sum(net[f"res_{name}"].pl_mw.sum() for name in ("line", table))
        assert flow.losses_mw[case] == pytest.approx(losses_mw, abs=1e-6)
        moved = build_network(net).branches
        for values, (least, most) in (
            (np.abs(moved.tap) ** 2, group.ratio_squared.T),
            (moved.impedance.real, group.impedance.real.T),
            (moved.impedance.imag, group.impedance.imag.T),
        ):
            assert (
                np.abs(np.clip(values[group.branches], least, most) - values[group.branches]) < 1e-12
            ).all()
    drawn[group.unit] = [-3.5, 0.3, 2.5, 0 if "table" not in kind else 1.5]
    assert_gradients(circuit, drawn)


def test_parallel_transformers_at_different_steps_and_in_a_part():
    net, _ = substation(count=2)
    circuit, drawn = at_steps(net, [("trafo", [0]), ("trafo", [1])], [[2, 0], [-1, 3]])
    assert_gradients(circuit, drawn)
    network = circuit.network
    keep = network.nodes.bus_row != B
    part = network.part(keep)
    assert [(g.number, g.changer.step_min, g.changer.step_max) for g in part.tap_groups] == [
        (0, -10, 8),
        (1, -10, 8),
    ]
    net.trafo["tap_pos"], net.bus.loc[B, "in_service"] = [3, 0], False
    assert_like_pandapower(solve(circuit_of(net, part), drawn[keep[network.units.node]]), net)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("kind", ["high side", "low side", "three windings", "middle winding"])
def test_controllers_settle_where_pandapowers_do(kind, continuous):
    net, table = substation(**KINDS[kind])
    net[table][["tap_min", "tap_max"]] = -4, 4
    band, side = (1.02, 1.02) if continuous else (1.01, 1.03), "lv" if table == "trafo" else "mv"
    circuit, drawn = at_steps(net, [(table, [0])], [0, 0])
    drawn *= (scales := [0.3, 3.5])
    controller = TapController(table, (0,), S, *band, continuous, -4, 4)
    settled = settled_taps(circuit, drawn, np.ones(drawn.shape, bool), [controller])
    for case, scale in enumerate(scales):
        other = copy.deepcopy(net)
        other.load["scaling"] = scale
        if continuous:
            ContinuousTapControl(other, 0, band[0], side=side, element=table)
        else:
            DiscreteTapControl(other, 0, *band, side=side, element=table)
        run_control(other, numba=False)
        assert 1 + settled[-1, case].real == pytest.approx(other[table].tap_pos[0], abs=1e-5)
    assert (settled[:-1] == drawn[:-1]).all() and not drawn[-1].any()


@pytest.mark.parametrize("count", [1, 2], ids=["its bus is dead", "another transformer feeds its bus"])
def test_a_controller_rests_while_its_transformer_is_switched_off(count):
    net, _ = substation(count=count)
    net.switch.loc[(net.switch.et == "t") & (net.switch.element == 0), "closed"] = False
    circuit, drawn = at_steps(net, [("trafo", [0])], [2])
    controller = TapController("trafo", (0,), S, 1.01, 1.03, False, -9, 9)
    assert settled_taps(circuit, drawn, circuit.live_units[:, None], [controller])[-1, 0] == 2


def test_taps_on_a_grid_that_is_large_enough_for_sparse_factors():
    net, _ = substation(count=2, tap_step_degree=20.0)
    buses = pp.create_buses(net, 50, 20)
    pp.create_lines(net, [B, *buses[:-1]], buses, 0.1, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_loads(net, buses, 0.02, 0.01)
    circuit, drawn = at_steps(net, [("trafo", [0]), ("trafo", [1])], [[2, 0], [-1, 3]])
    assert_gradients(circuit, drawn)
    net.trafo["tap_pos"] = [1, 4]
    assert_like_pandapower(solve(circuit, drawn), net, 1)
