"""Each device on a grid that is solved by hand, in closed loop. Ratings read as MW."""

import pandapower as pp
import pytest

import restoration_agent as ra
from testbed.small import dg, off_s, operations, played, ring, small_net, study_of, with_profile


def with_battery(net, bus, energy_mwh, percent=100, **keys):
    pp.create_storage(net, net.bus.index[net.bus["name"] == bus][0], 0, energy_mwh, name="Battery")
    return {"storage": [{"id": "Battery", "p_max_mw": 2, "soc_percent": percent, "efficiency": 1, **keys}]}


def actions(result):
    return [(c.done_s, c.action) for c in result.commands.itertuples() if c.action != "setpoint"]


def windy():
    """5 MW of wind and 1 MW of load are dark, and the tie carries 2 MW."""
    return small_net("S-A S-D", "A-D", {"A": 1}, {"A": 5}, {"A-D": 2})


def test_a_generator_is_curtailed_no_more_than_needed():
    result = played(windy(), curtail=[{"id": "GA"}])
    assert off_s(result) == {"A": 30}
    assert result.summary["curtailed_mwh"] == pytest.approx(2 * 3270 / 3600, rel=2e-3)
    assert result.plans[0].curtailed_mwh == pytest.approx(result.summary["curtailed_mwh"])


def test_a_curtailment_ends_with_its_need(tmp_path):
    net = windy()
    result = played(
        net, curtail=[{"id": "GA"}], **with_profile(tmp_path, net, "sgen", "GA", "00:00,1 00:30,0.5")
    )
    assert actions(result) == [(30, "close"), (1800, "release")]


def test_without_curtailment_the_plan_names_the_lines_to_add():
    (plan,) = ra.plan(study_of(windy())).plans
    assert plan.commands == ()
    assert plan.notes[0].endswith('[[curtail]]\nelement = "sgen"\nid = [0]')


@pytest.mark.parametrize(("efficiency", "dark"), [(1, 0), (0.7, 1)])
def test_a_battery_is_charged_for_a_later_peak(tmp_path, efficiency, dark):
    # For 25 minutes the tie has 1 MW to spare, which is 0.42 MWh. The last quarter of an hour lacks 0.25.
    net = small_net("S-A S-D", "A-D", {"A": 1}, mva={"A-D": 2})
    keys = with_battery(net, "A", 1, percent=0, efficiency=efficiency, startup_minutes=20)
    result = played(net, None, **keys, **with_profile(tmp_path, net, "load", "A", "00:00,1 00:45,3"))
    assert result.summary["loads_dark_at_end"] == 0 or dark
    assert off_s(result)["A"] == 30 if not dark else off_s(result)["A"] > 900


def behind_a_transformer():
    """Through the long tie, A would be at 0.935 pu. Each step down lifts the feeders by 1 %."""
    net = small_net("S-A S-D", "A-D", {"A": 2})
    net.line.loc[2, "r_ohm_per_km"] = 12.2
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    taps = {
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": 0,
        "tap_min": -4,
        "tap_max": 4,
        "tap_step_percent": 1,
    }
    pp.create_transformer_from_parameters(
        net, high, 0, 100, 110, 20, 0.1, 1, 0, 0, name="T", tap_changer_type="Ratio", **taps
    )
    return net


def test_a_tap_moves_as_far_as_needed_and_returns_after_the_repair():
    keys = {"tap": [{"id": "T"}], "limits": {"vm_min_pu": 0.95, "vm_max_pu": 1.05}}
    result = played(behind_a_transformer(), fault=[{"id": "S-A", "repair_minutes": 30}], **keys)
    assert actions(result)[:3] == [(30, "tap_down"), (60, "tap_down"), (90, "close")]
    assert [action for _, action in actions(result)[3:] if "tap" in action] == ["tap_up", "tap_up"]


def test_a_tap_controller_is_foreseen():
    # The faults take a generator away. One load makes the controller step, and only then does the other fit.
    net = behind_a_transformer()
    net.load["p_mw"] = 1.0
    pp.create_load(net, 1, 1.0, name="B")
    line = pp.create_line_from_parameters(net, 0, plant := pp.create_bus(net, 20), 1, 0.01, 0.01, 0, 1, "S-X")
    pp.create_switch(net, 0, line, "l")
    pp.create_sgen(net, plant, 2.0)
    net.trafo["vkr_percent"], net.trafo["vk_percent"] = 40.0, 41.0
    pp.control.DiscreteTapControl(net, 0, 0.997, 1.012)
    keys = {"grid": {"controllers": True}, "limits": {"vm_min_pu": 0.932, "vm_max_pu": 1.05}}
    keys["fault"] = [{"id": "S-A"}, {"id": "S-X"}]
    result = played(net, None, **keys)
    assert result.tap_pos.iloc[:, -1].nunique() > 1
    assert result.summary["loads_dark_at_end"] == 0


def cut_off(**more):
    return small_net("S-A A-B", loads={"A": 1, "B": 1}, **more)


def test_a_forming_unit_carries_what_it_can():
    unit = dg("A", 1.5, grid_forming=True, startup_minutes=15)
    result = played(cut_off(sgens={"A": 0}), dg=[unit], load=[{"id": "B", "priority": 2}])
    assert off_s(result) == {"A": 3600, "B": 900}
    assert "the rating of sgen 0 ('GA')" in result.plans[0].obstacles[0]


def test_an_island_picks_up_in_steps_with_cold_load():
    unit = dg("A", 4, grid_forming=True, startup_minutes=15, max_step_mw=2.5)
    result = played(cut_off(sgens={"A": 0}), dg=[unit], cold_load={"extra": 0.5})
    assert sorted(off_s(result).values()) == [900, 901]


def test_an_island_s_energy_lasts_to_the_end():
    net = small_net("S-A", loads={"A": 1})
    result = played(net, **with_battery(net, "A", 0.52, grid_forming=True))
    assert 3600 * (1 - 0.52) <= off_s(result)["A"] <= 1800


def test_an_island_curtails_its_surplus():
    net = small_net("S-A", loads={"A": 1}, sgens={"A": 5})
    result = played(net, None, curtail=[{"id": "GA"}], **with_battery(net, "A", 0.2, grid_forming=True))
    assert off_s(result) == {"A": 300}


@pytest.mark.parametrize(("synchronising", "again_s"), [([], 1), (["A-D"], 0)])
def test_an_island_hands_over_to_a_manual_tie(synchronising, again_s):
    net = small_net("S-A S-D", "A-D", {"A": 1})
    switching = {"manual": ["A-D"], "synchronising": synchronising}
    result = played(net, switching=switching, **with_battery(net, "A", 0.5, grid_forming=True))
    assert off_s(result) == {"A": 300 + again_s}


def test_the_only_external_grid_is_lost_and_repaired():
    fault = [{"element": "bus", "id": "S", "repair_minutes": 30}]
    result = played(
        cut_off(sgens={"A": 0}), fault=fault, dg=[dg("A", 3, grid_forming=True, startup_minutes=5)]
    )
    assert "stop" in set(result.commands.action) and result.summary["loads_dark_at_end"] == 0
    assert max(off_s(result).values()) <= 300 + 90


def test_a_tie_is_preferred_to_an_island():
    result = played(ring(sgens={"B": 0}), dg=[dg("B", 5, grid_forming=True, startup_minutes=1)])
    assert operations(result) == [(0, 30, "close C-D")] and len(result.commands) == 1


def test_a_gen_that_is_a_dg_helps_under_a_set_point():
    net = ring(tie_mva=2.1)
    pp.create_gen(net, 2, 0.0, name="GB")
    result = played(net, dg=[dg("B", 1.0)])
    assert result.summary["loads_dark_at_end"] == 0
    assert set(result.commands.query("action == 'setpoint'").element) == {"gen"}


def test_an_island_survives_a_replanning_in_the_second_of_its_set_points(tmp_path):
    # The wind rises as the other line is repaired. Without that second's limit the battery would trip.
    net = small_net("S-A S-D D-E", loads={"A": 1, "E": 1}, sgens={"A": 5})
    keys = with_profile(tmp_path, net, "sgen", "GA", "00:00,0.2 00:30,1")
    keys |= with_battery(net, "A", 1, percent=90, grid_forming=True)
    faults = [{"id": "S-A"}, {"id": "D-E", "repair_minutes": 30}]
    result = ra.run(study_of(net, faults, curtail=[{"id": "GA"}], **keys))
    assert result.safe and off_s(result)["A"] == 300
