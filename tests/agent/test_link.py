"""A link that is late, lossy and out of order, on the ring S - A - B - C . . D - S. S-A fails at 600 s."""

from dataclasses import replace
from functools import cache

import pytest

import restoration_agent as ra
from restoration_agent.jobs.play import play_directly
from restoration_agent.study.study import Channel, Fault, Link
from testbed.embedded import counted_ens_mwh, embedded, on_known_news, states_of
from testbed.probes import APART, Scripted, run_in_processes, run_wired
from testbed.replays import battery, with_battery, with_transformer
from testbed.small import causes, dg, off_s, operations, ring, study_of

pytestmark = [pytest.mark.mosaik, pytest.mark.filterwarnings("ignore::UserWarning")]
S_A, A_S, A_B, TIE = 0, 1, 2, 8


@cache
def study(repair_s=None, manual=False):
    if repair_s:
        return replace(study(manual=manual), faults=(Fault("line", 0, 600, repair_s),))
    switching = {"manual": ["C-D"] * manual, "manual_seconds": 300}
    return study_of(ring(), [{"id": "S-A", "at_minutes": 10}], switching=switching)


def linked(base, states=(), commands=(), seed=0):
    return replace(base, link=Link(seed, Channel(*commands), Channel(*states)))


def once(matches, delay):
    """The first such message gets this delay, or is lost."""
    left = [delay]
    return lambda time, message: left.pop() if left and matches(time, message) else 0


def closing(index):
    return lambda _, orders: any((one.get("index"), one.get("action")) == (index, "close") for one in orders)


def test_the_delays_of_both_directions_add_up():
    #  600 fault   602 seen, ordered   607 arrived   637 closed
    assert operations(play_directly(linked(study(), [2], [5]))) == [(607, 637, "close C-D")]


def test_each_operation_waits_for_the_last_to_be_confirmed():
    result = play_directly(linked(study(1200), [2], [5]))
    assert [times for *times, _ in operations(result)[1:]] == [[1207, 1237], [1244, 1274], [1281, 1311]]
    assert off_s(result) == dict.fromkeys("ABC", 37)


def test_a_lost_report_of_the_fault_is_repeated():
    result = run_wired(study(), links=(once(lambda time, _: time == 600, None), None))
    assert operations(result) == [(605, 635, "close C-D")]


def test_an_older_state_that_comes_later_is_passed_over():
    result = run_wired(study(), links=(once(lambda time, _: time == 0, 610), None))
    assert operations(result) == [(600, 630, "close C-D")] and causes(result) == [(600, "fault")]


@pytest.mark.parametrize("delay", [None, 45])
def test_a_closing_that_goes_astray_is_repeated_before_the_tie_opens(delay):
    result = run_wired(study(1200), links=(None, once(closing(A_S), delay)))
    assert [text for *_, text in operations(result)].count("close A-S") == 1
    assert operations(result)[-1] == (1263, 1293, "open C-D")
    assert off_s(result) == dict.fromkeys("ABC", 30)


def test_a_crew_waits_for_the_closing_that_must_come_first():
    """It sets out before that is even ordered. Then nothing gets through, not even a cancellation."""
    result = run_wired(study(1200, True), links=(None, lambda time, _: None if 1205 < time < 1700 else 0))
    assert off_s(result) == dict.fromkeys("ABC", 300)
    assert states_of(result)[-1]["switch_closed"] == study().net.switch.closed.tolist()


def test_an_order_that_a_new_plan_drops_does_nothing_when_it_arrives_after_all():
    faults = (*study().faults, Fault("bus", 3, 602))
    late = once(closing(TIE), 100)
    result = run_wired(replace(study(), faults=faults), links=(None, late))
    assert operations(result) == [(602, 602, "close C-D cancelled")] and result.safe


def test_a_link_that_is_down_is_told():
    result = play_directly(linked(study(), commands=[0, 0, 1.0]))
    assert result.commands.empty and result.summary["ens_mwh"] == pytest.approx(2.5)
    assert any("not confirmed" in note for note in result.summary["notes"])


def test_a_set_point_waits_for_a_start_up_that_began_late():
    base = study_of(ring(tie_mva=2.1, sgens={"B": 0}), dg=[dg("B", 1.0, startup_minutes=5)])
    result = play_directly(linked(base, [3], [20]))
    assert "refused" not in dict(causes(result)).values()
    assert "dg_not_ready" not in set(result.findings.kind) and not result.summary["loads_dark_at_end"]


@pytest.mark.slow
def test_a_seeded_link_is_the_same_however_the_simulators_are_started():
    lossy = linked(study(1200), [1, 6, 0.3], [2, 4, 0.3], seed=5)
    expected = operations(play_directly(lossy))
    assert operations(run_wired(lossy, tick_s=60)) == expected
    assert operations(run_wired(lossy, entries=APART)) == expected
    assert operations(run_in_processes(lossy)) == expected
    assert operations(play_directly(linked(study(1200), [1, 6, 0.3], [2, 4, 0.3], seed=6))) != expected


def test_a_repair_that_is_late_is_waited_for():
    line = {"element": "line", "index": 0}
    events = {600: {"kind": "fault", "repair_s": 1200, **line}, 1500: {"kind": "repair", **line}}
    for base in (study(), linked(study(), [20])):
        result = run_wired(replace(base, faults=()), [("Grid", None, "events", events)])
        assert [cause for _, cause in causes(result)] == ["fault", "repair_overdue", "repair"]
        assert "closed_onto_fault" not in set(result.findings.kind) and operations(result)[1][0] >= 1500


def test_no_planner_gets_a_fault_energised():
    result = play_directly(
        study(), Scripted((0, 30, "switch", A_S, "close"), (30, 60, "switch", TIE, "close"))
    )
    assert operations(result) == [(600, 630, "close A-S")]
    assert any("energised the fault on line 0" in note for note in result.summary["notes"])


def test_bare_commands_with_careless_times_go_out_as_written():
    rows = [(0, 0, "load", 0, "open"), (0, 0, "load", 1, "open"), (10, 10, "switch", TIE, "close")]
    assert [times for *times, _ in operations(play_directly(study(), Scripted(*rows)))] == [
        [600, 630],
        [600, 660],
        [610, 690],
    ]
    late = play_directly(linked(study(), [1, 3, 0.3], [1, 3, 0.3]), Scripted(*rows))
    assert [text for *_, text in operations(late)] == ["open A", "open B", "close C-D"]


@cache
def with_devices():
    net = with_battery(with_transformer(ring(sgens={"C": 0.5})))
    keys = {"storage": [battery(grid_forming=True)], "curtail": [{"id": "GC"}], "tap": [{"id": "T"}]}
    return study_of(net, minutes=30, **keys)


@pytest.mark.parametrize("channel", [(), (2, 5, 0.4)])
def test_the_commands_of_all_devices_are_carried_out_once_and_in_order(channel):
    rows = [
        (0, 0, "sgen", 0, "setpoint", 0.1),
        (0, 60, "storage", 0, "form"),
        (60, 90, "trafo", 0, "tap_down"),
        (90, 120, "trafo", 0, "tap_up"),
        (120, 150, "storage", 0, "stop"),
        (150, 180, "switch", TIE, "close"),
        (240, 240, "storage", 0, "setpoint", -0.5),
        (600, 600, "sgen", 0, "release"),
    ]
    planner = Scripted(*rows)
    done = play_directly(linked(with_devices(), channel, channel), planner).commands.sort_values("done_s")
    assert done.action.tolist() == [row[4] for row in rows] and set(done.status) == {"done"}
    assert len(planner.situations) == 1
    if not channel:
        assert done[["issued_s", "done_s"]].values.tolist() == [list(row[:2]) for row in rows]


def test_an_island_that_trips_is_planned_anew():
    planner = Scripted((0, 60, "storage", 0, "form"))
    run_wired(with_devices(), [("Load", "A", "P_set[MW]", {300: 50.0})], planner=planner)
    assert [(one.state["time_s"], one.cause) for one in planner.situations] == [
        (0, "fault"),
        (301, "island_trip"),
    ]


def test_power_that_the_agent_commands_is_not_read_as_a_forecast_error():
    rows = [(0, 0, "sgen", 0, "setpoint", 0.1), (0, 30, "switch", TIE, "close")]
    planner, lock = (
        Scripted(*rows, (90, 90, "storage", 0, "setpoint", -0.5)),
        {"element": "switch", "index": 6},
    )
    run_wired(with_devices(), [("Grid", None, "events", {700: {"kind": "lock", **lock}})], planner=planner)
    first, second = (situation.forecast.p_mw for situation in planner.situations)
    assert all((first[table] == second[table]).all() for table in first)


def test_a_planner_gets_an_old_state_brought_up_to_date():
    base = study_of(ring(sgens={"D": 0.9}), [{"id": "S-A", "at_minutes": 10}], dg=[dg("D", 1, energy_mwh=5)])
    ra.run(linked(base, [40]), planner=(planner := Scripted()))
    state = planner.situations[0].state
    assert (state["time_s"], state["dgs"][0]["energy_used_mwh"]) == (640, pytest.approx(0.9 * 640 / 3600))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 20))
def test_random_links_inputs_and_surprises(seed):
    case = embedded(seed)
    result = case.play()
    assert result.summary["ens_mwh"] == pytest.approx(counted_ens_mwh(case, states_of(result)))
    assert not on_known_news(case, result, "closed_onto_fault") + on_known_news(case, result, "interruption")
