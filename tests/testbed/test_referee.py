"""The referee objects to each broken rule, and counts the energy as by hand."""

from dataclasses import replace

import pandapower as pp
import pandas as pd
import pytest

import restoration_agent as ra
from testbed.exhaustive import as_study
from testbed.exhaustive.by_hand import behind_a_transformer, one_tie, twin_cables, two_tiers
from testbed.exhaustive.grid import Generator, Unit
from testbed.exhaustive.search import COLUMNS
from testbed.exhaustive.stand_in import fast_flow
from testbed.referee import play, played_weighted_mwh


def commands(text):
    """From rows of "issued_s done_s element index action [p_mw]"."""
    rows = [row.split() for row in text.split(";") if row]
    rows = [(int(a), int(b), name, int(i), action, float(*p), 0.0) for a, b, name, i, action, *p in rows]
    return pd.DataFrame(rows, columns=COLUMNS)


def played(grid, text, folder):
    return play(ra.load_study(**as_study(grid, folder, "grid")), commands(text), fast_flow(grid))


TIE = "0 30 switch 2 close;"
FORMING = Unit(1, 1.6, -1, 1, forming=True)
FORM = "0 900 sgen 0 form;"
BROKEN = [
    (one_tie(1.2), TIE, "limit is broken"),
    (one_tie(2, cold_extra=0.5), TIE, "limit is broken"),
    (one_tie(9, ohm=2, generator=Generator(1, 6)), TIE, "limit is broken .* 330 s"),
    (one_tie(2), "0 30 switch 0 close", "fault is energised"),
    (one_tie(2), "0 20 switch 2 close", "wrong time"),
    (one_tie(2), TIE + "10 40 load 1 open", "too many operations"),
    (one_tie(2), TIE + "30 60 load 1 open", "interrupted"),
    (one_tie(2, switch="locked"), TIE, "locked"),
    (one_tie(2, without_breaker=(1,)), "0 30 load 1 open", "no breaker"),
    (two_tiers(), "0 30 switch 6 close;31 61 switch 3 open", "loop"),
    (one_tie(2, unit=Unit(1, 0.5)), TIE + "929 929 sgen 0 setpoint 0.1", "not ready"),
    (one_tie(2, unit=Unit(1, 0.5)), TIE + "930 930 sgen 0 setpoint 0.6", "overloaded"),
    (one_tie(2, unit=Unit(1, 0.5, energy_mwh=0.1)), TIE + "930 930 sgen 0 setpoint 0.5", "empty"),
    (one_tie(9, unit=Unit(1, 0.5, energy_mwh=1, charge=0.9)), TIE + "930 930 storage 0 setpoint 0.5", "full"),
    (one_tie(2, unit=replace(FORMING, max_step_mw=1.2)), FORM, "too large a step"),
    (one_tie(2, unit=FORMING), FORM + "900 930 switch 2 close", "out of step"),
    (behind_a_transformer(1), "0 30 trafo 0 tap_down;30 60 trafo 0 tap_down", "range"),
]


@pytest.mark.parametrize(("grid", "text", "objection"), BROKEN, ids=[case[2] for case in BROKEN])
def test_it_objects(tmp_path, grid, text, objection):
    with pytest.raises(AssertionError, match=objection):
        played(grid, text, tmp_path)


def test_relief_inherits_its_seconds(tmp_path):
    found = played(twin_cables(), "0 30 load 3 open;30 60 load 4 open", tmp_path)
    assert found.inherited_s == 60
    assert found.weighted_mwh() == pytest.approx(2 - 90 / 3600)
    assert found.shed_after_mwh == pytest.approx(90 / 3600)
    assert found.whole_slots_mwh() == pytest.approx(1.5)


def test_a_second_fault_interrupts_what_the_first_plan_restored(tmp_path):
    grid = one_tie(2)
    grid = replace(grid, lines=(*grid.lines[:2], replace(grid.lines[2], fault_s=1800)))
    found = played(grid, TIE + "30 60 switch 3 close", tmp_path)
    assert found.weighted_mwh() == pytest.approx(1.5 * (60 + 1800) / 3600)


@pytest.mark.slow
def test_bus_bus_switches_and_switch_ratings():
    net = pp.create_empty_network()
    source, head, first, second = pp.create_buses(net, 4, 10.0)
    pp.create_ext_grid(net, source)
    for bus in (first, second):
        pp.create_line_from_parameters(net, source if bus == second else head, bus, 1, 0.1, 0.1, 0, 1)
        pp.create_load(net, bus, 1.0)
    pp.create_switch(net, source, head, "b")
    pp.create_switch(net, first, 0, "l")
    pp.create_switch(net, first, second, "b", closed=False)
    pp.create_switch(net, source, 1, "l", in_ka=0.2)
    keys = {"fault": [{"id": 0}], "time": {"duration_minutes": 15}}
    assert played_weighted_mwh(ra.load_study(keys, net=net), commands(TIE)) == pytest.approx(30 / 3600)
    net.switch.loc[3, "in_ka"] = 0.1
    with pytest.raises(AssertionError, match="'switch', 3"):
        played_weighted_mwh(ra.load_study(keys, net=net), commands(TIE))
