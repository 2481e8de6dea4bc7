"""Other simulators' demand, generation, orders and events, on the ring S - A - B - C . . D - S.

Each bus has 1 MW. S-A fails at 600 s, and A, B and C are dark until the tie closes at 630 s.
"""

import math
import re
from dataclasses import replace
from functools import cache

import pytest

import restoration_agent as ra
from testbed.probes import APART, Scripted, new_world, run_wired, send, watch
from testbed.replays import battery, with_battery, with_transformer
from testbed.small import causes, operations, ring, study_of

pytestmark = [pytest.mark.mosaik, pytest.mark.filterwarnings("ignore::UserWarning")]
NAN, TIE = math.nan, 8


@cache
def study(tie_mva=10):
    keys = {"bus_load": [{"id": "B", "breaker": True, "priority": 0.1}]}
    return study_of(ring(tie_mva, sgens={"D": 0.5}), [{"id": "S-A", "at_minutes": 10}], **keys)


def tie_mw(result, time_s):
    return result.loading_percent["line", 4].loc[:time_s].iloc[-1] / 10


def test_demand_on_a_bus_is_restored_and_counted():
    result = run_wired(study(), [("Bus", "A", "P_load[MW]", {0: 2.0, 615: 4.0})])
    assert result.summary["ens_mwh"] == pytest.approx((3 * 30 + 2 * 15 + 4 * 15) / 3600)
    assert tie_mw(result, 630) == pytest.approx(7, abs=0.01)


def test_demand_on_a_bus_is_shed_by_its_breaker_and_priority():
    result = run_wired(study(3.1), [("Bus", "B", "P_load[MW]", {0: 1.0})])
    assert operations(result) == [(600, 630, "open B"), (630, 660, "close C-D")]
    assert result.commands.element[0] == "bus" and result.safe


def test_generation_on_a_bus_trips_and_reconnects():
    result = run_wired(study(), [("Bus", "B", "P_gen[MW]", {0: 2.0})])
    assert (tie_mw(result, 929), tie_mw(result, 930)) == pytest.approx((3, 1), abs=0.01)


@pytest.mark.parametrize("entries", [{}, APART])
def test_a_change_within_a_slot_is_computed_when_it_happens(entries):
    result = run_wired(study(), [("Bus", "A", "P_load[MW]", {960: 4.0, 1740: 0.0})], entries=entries)
    assert [tie_mw(result, time_s) for time_s in (959, 960, 1740)] == pytest.approx([3, 7, 3], abs=0.01)


def test_senders_add_up_and_each_holds_its_last_value():
    feeds = [("Bus", "A", "P_load[MW]", values) for values in ({0: 1.0, 700: NAN}, {800: 2.0, 850: None})]
    result = run_wired(study(), feeds)
    assert [tie_mw(result, time_s) for time_s in (700, 800, 900)] == pytest.approx([4, 6, 6], abs=0.01)
    assert any(re.search(r"NaN came on Probe-0.* at 700 s", note) for note in result.summary["notes"])


def test_set_and_disabled_loads_reach_the_energy_and_the_forecast():
    planner = Scripted((0, 30, "switch", TIE, "close"))
    with new_world() as world:
        wiring = ra.wire(world, study(), planner=planner)
        send(world, wiring.entity("Load", "A"), "P_set[MW]", {600: 2.5})  # never measured: it is dark by then
        send(world, wiring.entity("Load", "C"), "Q_set[MVar]", {0: 0.2})
        wiring.disable_elements([wiring.entity("Load", "B").eid])
        world.run(wiring.until, print_progress=False)
    forecast = planner.situations[0].forecast
    assert forecast.p_mw["load"][-1].tolist() == pytest.approx([2.5, 0, 1, 1])
    assert forecast.q_mvar["load"][-1].tolist() == pytest.approx([0, 0, 0.2, 0])
    assert wiring.result().summary["ens_mwh"] == pytest.approx(3.5 * 30 / 3600)


def test_demand_that_turns_up_on_a_dark_bus_is_planned_for():
    base = study_of(ring(), [{"id": "S-A", "at_minutes": 10}], grid={"load_scale": 1e-9})
    result = run_wired(base, [("Bus", "A", "P_load[MW]", {700: 1.0})], planner=Scripted())
    assert causes(result) == [(600, "fault"), (700, "forecast")]


def test_another_senders_ids_are_its_own():
    """It orders under the id that the agent will use, and later cancels that."""
    orders = {
        590: [{"id": 0.0, "element": "load", "index": 3.0, "action": "open"}],
        640: {"id": 0, "cancel": True},
    }
    result = run_wired(study(), [("Grid", None, "commands", orders)])
    assert operations(result) == [(600, 650, "close C-D")] and result.safe
    assert result.loads.dark_at_end.sum() == 1 and (620, "operator") in causes(result)


def test_an_unlock_names_its_element():
    events = {900: ("open", "load"), 1000: ("unlock", "switch"), 1200: ("unlock", "load")}
    events = {at: {"kind": kind, "element": element, "index": 3} for at, (kind, element) in events.items()}
    assert operations(run_wired(study(), [("Grid", None, "events", events)]))[1:] == [(1200, 1230, "close D")]


FORECAST = {"element": "bus", "index": 1, "time_s": [0, 900], "p_mw": [1, 2]}


@pytest.mark.parametrize(
    ("model", "identifier", "attribute", "value", "problem"),
    [
        ("Bus", "A", "P_load[MW]", math.inf, "finite"),
        ("Bus", "A", "Vm[pu]", 1.0, "output"),
        ("Load", "A", "P_set[MW]", "1", "number"),
        ("Switch", TIE, "closed", 0.5, "true or false"),
        ("Grid", None, "state", {}, "output"),
        ("Grid", None, "commands", {"id": 0, "element": "switch", "index": 1, "action": "Close"}, "Close"),
        ("Grid", None, "events", {"kind": "fault", "element": "line", "index": 99}, "99"),
        ("Agent", None, "forecast", FORECAST | {"p_mw": [1, NAN]}, "finite"),
        ("Agent", None, "forecast", FORECAST | {"time_s": [900, 0]}, "rising"),
        ("Agent", None, "forecast", FORECAST | {"index": 1.5}, "1.5"),
        ("Agent", None, "forecast", FORECAST | {"element": "line"}, "element"),
    ],
)
def test_a_bad_message_names_its_sender_and_attribute(model, identifier, attribute, value, problem):
    with pytest.raises(
        ra.InputError, match=rf"Probe-0.Source -> {model}.*{re.escape(attribute)}: .*{problem}"
    ):
        run_wired(study(), [(model, identifier, attribute, {5: value})])


def test_the_devices_have_attributes():
    net = with_battery(with_transformer(ring(sgens={"D": 0.5})))
    unit = battery(grid_forming=True, energy_mwh=2, efficiency=1)
    base = study_of(net, minutes=20, storage=[unit], curtail=[{"id": "GD"}], tap=[{"id": "T"}])
    rows = [(0, 0, "sgen", 0, "setpoint", 0.1), (0, 60, "storage", 0, "form"), (0, 30, "trafo", 0, "tap_up")]
    with new_world() as world:
        wiring = ra.wire(world, replace(base, events=()), planner=Scripted(*rows))
        seen = watch(
            world,
            (wiring.entity("Storage", 0), "forming", "soc[%]", "energy[MWh]", "P[MW]"),
            (wiring.entity("StaticGen", 0), "P_limit[MW]"),
            (wiring.entity("Trafo", 0), "tap_pos"),
        )
        world.run(wiring.until, print_progress=False)
    expected = {
        "forming": True,
        "soc[%]": 65,
        "energy[MWh]": 1.3,
        "P[MW]": -3,
        "P_limit[MW]": 0.1,
        "tap_pos": 1,
    }
    assert {name: value for (_, name), value in seen[900].items()} == pytest.approx(expected, rel=1e-2)
