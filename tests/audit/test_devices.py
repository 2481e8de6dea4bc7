"""Curtailment, storage, taps and islands, with commands written by hand.

The ring is S - A - B - C . . D - S with 1 MW at each bus. S-A fails at 0 s, and A, B and C go dark.
"""

import pandapower.control
import pytest

import restoration_agent as ra
from testbed.replays import battery, found, order, recorded, replayed, with_battery, with_transformer
from testbed.small import dg, ring, study_of

TIE, FORM = "0,switch,C-D,close", "0,storage,battery,form"


def test_the_energy_curtailed_counts_from_the_reconnection_to_the_release():
    rows = ["0,sgen,GB,setpoint,0.5", TIE, "1230,sgen,GB,release"]
    result = replayed(rows, ring(sgens={"B": 2}), curtail=[{"id": "GB"}])
    assert result.safe and result.summary["operations"] == 1
    assert result.summary["curtailed_mwh"] == pytest.approx(1.5 * (1230 - 330) / 3600)
    assert result.curtailment.curtailed_mw.tolist() == pytest.approx(result.timeline.curtailed_mw.tolist())
    assert "Energy curtailed: 0.375 MWh" in str(result)


def test_a_generator_that_ignores_its_limit():
    study = study_of(ring(sgens={"D": 2}), fault=[], curtail=[{"id": "GD"}])
    record = recorded(study, [order(900, "sgen", 0, "setpoint", p_mw=0.5)])
    record.states[1]["p_mw"]["sgen"] = [2.0]
    assert found(ra.Result(study, record)) == [("curtailment", 900, 1800)]


@pytest.mark.parametrize(
    ("row", "findings", "end_mwh"),
    [
        ("89,storage,battery,setpoint,-1", [("dg_not_ready", 89, 90)], 0.5),
        ("90,storage,battery,setpoint,-1", [("storage_empty", 90 + 1440, 3600)], 0),
        ("90,storage,battery,setpoint,1", [("storage_full", 90 + 2250, 3600)], 1),
        ("3420,storage,battery,setpoint,-5", [("dg_rating", 3420, 3421)], 0.25),
        ("1800,storage,battery,setpoint,0.5", [], 0.7),
    ],
)
def test_the_rules_of_a_storage(row, findings, end_mwh):
    keys = {"storage": [battery(1, soc_percent=50, efficiency=0.8)]}
    result = replayed([TIE, row], with_battery(ring()), **keys)
    assert found(result) == findings
    last = result.storages.iloc[-1]
    stored_mw = last.p_mw * (0.8 if last.p_mw > 0 else 1 / 0.8)
    assert last.energy_mwh + stored_mw * (3600 - last.time_s) / 3600 == pytest.approx(end_mwh, abs=1e-6)


def test_a_tap_takes_a_remote_operation_for_each_step_and_has_an_end():
    result = replayed(["0,trafo,T,tap_down"] * 3, with_transformer(ring()), fault=[], tap=[{"id": "T"}])
    assert result.tap_pos["trafo", 0].loc[[0, 30, 60, 90]].tolist() == [0, -1, -2, -2]
    assert [kind for kind, *_ in found(result)] == ["tap_range"]


def test_a_tap_that_breaks_a_limit_is_the_agents_doing():
    keys = {"fault": [], "tap": [{"id": "T"}], "limits": {"vm_max_pu": 1.01}}
    result = replayed(["0,trafo,T,tap_down", "100,trafo,T,tap_up"], with_transformer(ring()), **keys)
    assert set(found(result)) == {("overvoltage", 30, 130)}


def test_the_tap_controller_also_acts_in_the_grid_with_no_command():
    """The fault takes away 3 MW, the busbar rises, and the controller would end that after 60 s.

    Shedding D lifts it again, but no higher than the fault had: only a baseline that has moved its tap tells.
    """
    net = with_transformer(ring())
    net.trafo[["vk_percent", "vkr_percent", "tap_min", "tap_max"]] = 40.1, 40.0, -9, 9
    pandapower.control.DiscreteTapControl(net, 0, vm_lower_pu=0.995, vm_upper_pu=1.02)
    keys = {"grid": {"controllers": True}, "limits": {"vm_max_pu": 1.015}, "switching": {"transfer": "open"}}
    result = replayed(["100,load,D,open"], net, **keys)
    taps = result.tap_pos["trafo", 0]
    assert taps[60] > taps[0]
    assert set(found(result, "inherited")) == {("overvoltage", 0, 60)}
    assert {(kind, start_s) for kind, start_s, _ in found(result)} == {("overvoltage", 130)}


def island(rows, unit=None, **keys):
    return replayed(rows, with_battery(ring()), storage=[battery(grid_forming=True, **unit or {})], **keys)


def test_an_island_supplies_its_loads():
    result = island([FORM])
    assert result.findings.empty and result.summary["ens_mwh"] == pytest.approx(3 * 60 / 3600)
    assert result.summary["island_mwh"] == pytest.approx(3 * 3540 / 3600)
    (row,) = result.islands.itertuples()
    assert (row.start_s, row.end_s, row.buses, row.loads, row.peak_mw) == (60, 3600, 3, 3, 3)
    assert result.storages.state.tolist()[:2] == ["starting", "forming"]


def test_a_dg_forms_an_island_too():
    unit = dg("B", 4, grid_forming=True, startup_minutes=1)
    result = replayed(["0,sgen,GB,form"], ring(sgens={"B": 0}), dg=[unit])
    assert result.findings.empty and result.summary["ens_mwh"] == pytest.approx(3 * 60 / 3600)


def test_the_interruption_at_a_handover_is_allowed_and_counted():
    result = island([FORM, "600,storage,battery,stop", "630,switch,C-D,close"])
    assert result.safe and found(result, "handover") == [("handover", 630, 660)] * 3
    assert result.summary["ens_mwh"] == pytest.approx(3 * (60 + 30) / 3600)
    assert (result.summary["loads_handed_over"], result.summary["restored_s"]) == (3, 60)
    assert result.islands.ending.tolist() == ["stopped"]


@pytest.mark.parametrize(
    "later", [[], ["1200,switch,C-D,close"], ["630,storage,battery,form"]], ids=["never", "late", "same unit"]
)
def test_a_stop_with_no_prompt_handover_is_an_interruption(later):
    assert found(island([FORM, "600,storage,battery,stop", *later])) == [("interruption", 630, 631)] * 3


def test_a_part_of_an_island_is_handed_over():
    result = island([FORM, "600,switch,B-C,open", "630,switch,C-D,close"])
    assert result.safe and found(result, "handover") == [("handover", 630, 660)]


def test_a_synchronising_switch_interrupts_nobody_and_needs_no_new_start():
    rows = [FORM, "60,switch,C-D,close", "90,storage,battery,setpoint,-1"]
    result = island(rows, switching={"synchronising": ["C-D"]})
    assert result.findings.empty and result.islands.ending.tolist() == ["synchronised"]


def test_any_other_switch_trips_the_unit():
    assert found(island([FORM, "600,switch,C-D,close"])) == [("out_of_sync", 630, 631)]


@pytest.mark.parametrize(
    ("unit", "at_s"), [({"p_max_mw": 2}, 60), ({"max_step_mw": 2}, 60), ({"energy_mwh": 1.5}, 1859)]
)
def test_a_unit_that_trips(unit, at_s):
    result = island([FORM], unit)
    assert found(result) == [("island_trip", at_s, at_s + 1)]
    assert result.summary["ens_mwh"] == pytest.approx(3 * (3600 - at_s + 60) / 3600)


@pytest.mark.parametrize(
    ("energy_mwh", "verdict", "kind"), [(2.5, "shed", "island_shed"), (3, "violation", "interruption")]
)
def test_an_islands_load_is_shed_only_if_the_energy_would_not_last(energy_mwh, verdict, kind):
    result = island([FORM, "600,load,A,open"], {"energy_mwh": energy_mwh})
    assert result.findings[["verdict", "kind"]].values.tolist() == [[verdict, kind]]


def test_an_islands_load_is_shed_before_a_peak(tmp_path):
    net = with_battery(ring())
    net.load["profile"] = ["A", None, None, None]
    (tmp_path / "peak.csv").write_text("time,A\n00:00,1\n00:15,3\n12:00,3\n")
    keys = {"grid": {"profiles": tmp_path / "peak.csv"}, "storage": [battery(grid_forming=True)]}
    result = replayed([FORM, "800,load,A,open"], net, **keys)
    assert result.safe and found(result, "shed") == [("island_shed", 830, 3600)]


def test_no_island_is_formed_on_a_live_bus():
    assert found(island([TIE, "100,storage,battery,form"])) == [("form_refused", 160, 161)]


def test_a_start_takes_its_time_beside_the_remote_operations():
    header, keys = "issued_s,done_s,element,name,action", {"storage": [battery(grid_forming=True)]}
    for done_s, findings in ((60, []), (59, [("timing", 59, 60)])):
        rows = [f"0,{done_s},storage,battery,form", "0,30,load,A,open"]
        assert found(replayed(rows, with_battery(ring()), header, **keys)) == findings


def test_the_audit_does_not_take_the_grids_word_for_an_island():
    study = study_of(with_battery(ring()), storage=[battery(grid_forming=True)])
    record = recorded(study, [order(0, "storage", 0, "form")])
    record.states[-2]["p_mw"]["storage"] = [-4.5]
    record.states[-1]["switch_closed"][8] = True
    assert found(ra.Result(study, record)) == [("dg_rating", 1800, 2700), ("two_sources", 2700, 3600)]
