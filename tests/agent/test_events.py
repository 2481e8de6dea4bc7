"""Surprises in closed loop, on the ring S - A - B - C . . D - S. The first fault is on S-A."""

import pytest

import restoration_agent as ra
from testbed.probes import run_in_processes
from testbed.small import causes, dg, off_s, operations, ring, small_net, study_of, two_ties

PREFER_C_D = {"manual": ["B-E"], "manual_seconds": 600}


@pytest.fixture(params=["together", pytest.param("processes", marks=[pytest.mark.slow, pytest.mark.mosaik])])
def play(request):
    """Every scenario runs in one process, and with grid, agent and events each in its own."""
    return ra.run if request.param == "together" else run_in_processes


@pytest.fixture
def run(play):
    def safely(net, **keys):
        result = play(study_of(net, **keys))
        assert result.safe, result.findings
        return result

    return safely


def event(kind, name, at_minutes=0, **more):
    return {"kind": kind, "id": name, "at_minutes": at_minutes, **more}


def profiles(folder, net, name, rows):
    """The load `name` is forecast as constant, and really follows the rows."""
    net.load["profile"] = [name if own == name else None for own in net.load["name"]]
    (folder / "forecast.csv").write_text(f"time,{name}\n00:00,1\n12:00,1\n")
    (folder / "actual.csv").write_text(f"time,{name}\n{rows}\n12:00,1\n")
    return {"grid": {"profiles": folder / "forecast.csv"}, "disturbance": {"profiles": folder / "actual.csv"}}


def test_a_later_fault_is_not_known_before_it_happens(run):
    result = run(ring(), fault=[{"id": "S-A", "at_minutes": 10}])
    assert causes(result) == [(600, "fault")]
    assert operations(result) == [(600, 630, "close C-D")]


def test_two_faults_at_once(run):
    result = run(two_ties(), fault=[{"id": "S-A"}, {"id": "B-C"}])
    assert operations(result) == [(0, 30, "close B-E"), (30, 60, "close C-D")]


def test_a_fault_on_the_helping_feeder(run):
    #  0 fault   30 C-D closed   600 fault on S-D   1200 B-E closed by the crew
    result = run(two_ties(), fault=[{"id": "S-A"}, {"id": "S-D", "at_minutes": 10}], switching=PREFER_C_D)
    assert operations(result) == [(0, 30, "close C-D"), (600, 1200, "close B-E")]
    assert off_s(result) == {"A": 630, "B": 630, "C": 630, "D": 600}


def test_a_closing_under_way_is_cancelled_by_a_fault_behind_it(run):
    faults = [{"id": "S-A"}, {"element": "bus", "id": "C", "at_minutes": 10}]
    result = run(ring(), fault=faults, switching={"manual": ["C-D"]})
    assert operations(result) == [(0, 600, "close C-D cancelled")]


def test_repair_and_return(run):
    #  1200 repaired   1230 line charged   1260 loop closed   1290 tie open
    result = run(ring(), fault=[{"id": "S-A", "repair_minutes": 20}])
    assert causes(result) == [(0, "fault"), (1200, "repair")]
    assert [done_s for _, done_s, _ in operations(result)] == [30, 1230, 1260, 1290]
    assert {text for *_, text in operations(result)[1:3]} == {"close S-A", "close A-S"}
    assert operations(result)[-1][2] == "open C-D"
    assert off_s(result) == dict.fromkeys("ABC", 30)


def test_shed_loads_come_back_after_the_repair(run):
    keys = {"fault": [{"id": "S-A", "repair_minutes": 20}], "load": [{"id": "A", "priority": 10}]}
    result = run(ring(tie_mva=1.1), **keys)
    assert off_s(result) == {"A": 90, "B": 1320, "C": 1350}
    summary = result.summary
    assert summary["weighted_ens_mwh"] == pytest.approx(summary["predicted_weighted_ens_mwh"])


def test_open_transfer_forms_no_loop_and_counts_the_interruption(run):
    result = run(ring(), fault=[{"id": "S-A", "repair_minutes": 20}], switching={"transfer": "open"})
    assert operations(result)[2] == (1230, 1260, "open C-D")
    assert off_s(result) == dict.fromkeys("ABC", 60)


def test_a_stuck_switch(run):
    result = run(two_ties(), event=[event("stuck", "C-D")], switching=PREFER_C_D)
    assert operations(result) == [(0, 30, "close C-D failed"), (30, 630, "close B-E")]
    assert causes(result) == [(0, "fault"), (30, "stuck")]


def test_a_slow_switch_holds_up_what_depends_on_it(run):
    slow = [event("slow", name, extra_seconds=100) for name in ("B-C", "C-B")]
    result = run(ring(tie_mva=1.1), event=slow, load=[{"name": "*", "breaker": False}])
    opening, *closings = operations(result)
    assert opening[:2] == (0, 130)
    assert closings[-1] == (130, 160, "close C-D")


def test_a_switch_locked_during_the_run(run):
    result = run(two_ties(), event=[event("lock", "C-D", 0.25)], switching=PREFER_C_D)
    assert operations(result) == [(0, 15, "close C-D cancelled"), (15, 615, "close B-E")]


def test_an_unlocked_switch_is_used(run):
    result = run(ring(), event=[event("unlock", "C-D", 5)], switching={"locked": ["C-D"]})
    assert operations(result) == [(300, 330, "close C-D")]


def test_an_operator_s_opening_is_respected(run):
    result = run(two_ties(), event=[event("open", "C-D", 5)], switching=PREFER_C_D)
    assert operations(result) == [(0, 30, "close C-D"), (300, 900, "close B-E")]


def test_a_loop_that_an_operator_closes_is_opened_elsewhere(play):
    result = play(study_of(two_ties(), event=[event("close", "B-E", 5)], switching=PREFER_C_D))
    assert [times for *times, text in operations(result) if text.startswith("open")] == [[300, 330]]
    assert result.safe


def with_dg(play, *events):
    keys = {"dg": [dg("B", 1.0)], "load": [{"id": ["B", "C"], "priority": 2}], "event": list(events)}
    return play(study_of(ring(tie_mva=2.1, sgens={"B": 0}), **keys))


def test_a_dg_that_fails_to_start(play):
    result = with_dg(play, event("dg_fails_to_start", "GB"))
    assert causes(result) == [(0, "fault"), (1860, "dg_fails_to_start")]
    assert operations(result)[-2:] == [(1830, 1860, "close A"), (1860, 1890, "open A")]
    assert result.summary["violation_seconds"] == 30


def test_a_dg_trip_is_cleared_by_shedding_and_the_audit_says_so(play):
    result = with_dg(play, event("dg_trip", "GB", 40))
    assert operations(result)[-1] == (2400, 2430, "open A")
    findings = result.findings[["verdict", "kind", "start_s", "end_s"]].values.tolist()
    assert findings == [["violation", "overload", 2400, 2430], ["shed", "shed", 2430, 3600]]


def test_breaker_protection(run):
    #  0 S-A trips   30, 60 the line A-B is isolated   then the breaker and the tie close
    result = run(ring(), fault="A-B", switching={"protection": "breaker"})
    assert operations(result) == [
        (0, 30, "open B-A"),
        (30, 60, "close C-D"),
        (60, 90, "open A-B"),
        (90, 120, "close S-A"),
    ]


@pytest.mark.parametrize(("crews", "done_s"), [(1, [600, 1200]), (2, [600, 601])])
def test_crews_work_side_by_side(run, crews, done_s):
    switching = {"manual": ["C-D", "B-E"], "manual_seconds": 600, "crews": crews}
    result = run(two_ties(), fault=[{"id": "S-A"}, {"id": "B-C"}], switching=switching)
    assert [done for _, done, _ in operations(result)] == done_s


def test_on_a_violation_it_redispatches_first(run, tmp_path):
    net = ring(tie_mva=3.1, sgens={"B": 0})
    generator = dg("B", 1.0, startup_minutes=1, energy_mwh=5)
    result = run(net, dg=[generator], **profiles(tmp_path, net, "A", "00:00,1\n00:30,2"))
    assert operations(result) == [(0, 30, "close C-D")]
    assert result.summary["loads_shed"] == 0


def test_then_it_switches(play, tmp_path):
    net = two_ties({"C-D": 3.1, "B-E": 2.9})
    result = play(study_of(net, **profiles(tmp_path, net, "C", "00:00,1\n00:30,1.5")))
    assert operations(result)[1] == (1800, 1830, "close B-E")
    assert operations(result)[2][:2] == (1830, 1860)
    assert (result.summary["violation_seconds"], result.summary["loads_shed"]) == (30, 0)


def test_and_sheds_only_as_the_last_resort(play, tmp_path):
    net = ring(tie_mva=3.1)
    keys = profiles(tmp_path, net, "A", "00:00,1\n00:30,1.5")
    result = play(study_of(net, load=[{"id": ["A", "C"], "priority": 5}], **keys))
    assert operations(result)[1:] == [(1800, 1830, "open B")]
    assert (result.summary["violation_seconds"], result.summary["loads_shed"]) == (30, 1)


def test_a_margin_keeps_room_for_the_error(run, tmp_path):
    net = ring(tie_mva=3.1)
    result = run(net, agent={"margin": 0.2}, **profiles(tmp_path, net, "C", "00:00,1\n00:30,1.5"))
    assert result.summary["loads_dark_at_end"] == 1


def test_noise_is_seeded():
    def demand(seed):
        return study_of(ring(), disturbance={"noise": 0.1, "seed": seed}).actual.p_mw["load"].tolist()

    assert demand(1) == demand(1) != demand(2)
    assert (study_of(ring(), disturbance={"noise": 0.1}).forecast.p_mw["load"] == 1).all()


def test_cold_load_staggers_the_pick_ups(run):
    # 1.5 MW each at first. The third fits once the first two have fallen below 1.1 MW each.
    result = run(ring(tie_mva=3.7), minutes=90, cold_load={"extra": 0.5, "decay_minutes": 15})
    assert sorted(off_s(result).values()) == [60, 60, 1800]
    assert result.loading_percent["line", 4].loc[60] == pytest.approx(100 * 3 / 3.7, abs=0.1)


def test_latency_and_command_delay(run):
    result = run(ring(), agent={"latency_seconds": 20, "command_delay_seconds": 5})
    assert operations(result) == [(20, 55, "close C-D")]
    assert result.summary["predicted_ens_mwh"] == pytest.approx(result.summary["ens_mwh"])


def test_pv_reconnects_by_itself(run):
    result = run(ring(sgens={"B": 1}))
    tie = result.loading_percent["line", 4]
    assert (tie.loc[30], tie.loc[330]) == pytest.approx((30, 20), abs=0.1)


def test_a_power_flow_that_does_not_converge_is_reported(play, tmp_path):
    net = small_net("S-A A-B S-D", "B-D", dict.fromkeys("ABD", 1))
    result = play(study_of(net, **profiles(tmp_path, net, "D", "00:00,1\n00:30,1e6\n00:45,1")))
    assert result.complete
    assert result.findings.query("kind == 'no_power_flow'").start_s.tolist() == [1800]


def test_losing_one_of_two_supplies_is_relieved_and_told_apart(run):
    net = small_net("S-A S-F F-A A-B S-D", "B-D", {"A": 1, "B": 1, "D": 1}, mva={"S-A": 1.5})
    result = run(net, fault="S-F")
    assert operations(result)[0] == (0, 30, "close B-D")
    assert result.findings[["verdict", "start_s", "end_s"]].values.tolist() == [["inherited", 0, 30]]


def test_events_from_a_table(run, tmp_path):
    rows = "kind;element;id;at_minutes\nfault;line;S-A;0\nlock;;C-D;0,25\n"
    (tmp_path / "events.csv").write_text(rows)
    result = run(ring(), fault=[], disturbance={"events": tmp_path / "events.csv"})
    assert operations(result) == [(0, 15, "close C-D cancelled")]
