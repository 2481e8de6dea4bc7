"""Restorations whose best plan is plain to see. Every load is 1 MW, and a remote operation takes 30 s."""

import pytest

import restoration_agent as ra
from testbed.small import dg, off_s, operations, played, ring, small_net, study_of, two_ties


def test_one_tie_restores_everything():
    result = played(ring())
    assert operations(result) == [(0, 30, "close C-D")]
    assert result.summary["ens_mwh"] == pytest.approx(3 * 30 / 3600)
    assert (result.plans[0].objective, result.plans[0].gap) == (0, 0)


def test_no_tie_at_all():
    result = played(small_net("S-A A-B", loads={"A": 1, "B": 1}))
    assert operations(result) == []
    assert result.plans[0].objective == result.plans[0].bound == pytest.approx(2)
    assert all(reason.startswith("no path") for reason in result.loads.obstacle)


def test_a_faulted_bus_stays_dark_with_its_load():
    result = played(ring(), fault=[{"element": "bus", "id": "A"}])
    assert off_s(result) == {"A": 3600, "B": 30, "C": 30}
    assert result.loads.obstacle.iloc[0] == "it is in the faulted zone"


def test_priority_decides_who_comes_back():
    result = played(ring(tie_mva=1.1), load=[{"id": "A", "priority": 10}])
    assert off_s(result) == {"A": 90, "B": 3600, "C": 3600}
    assert result.plans[0].objective == pytest.approx(2)
    assert set(result.loads.obstacle) == {"", "the loading limit of line 4 ('C-D')"}


def test_one_sectionaliser_rather_than_two_breakers():
    result = played(ring(tie_mva=1.1))
    assert [text for *_, text in operations(result)] in (["open C-B", "close C-D"], ["open B-C", "close C-D"])


def test_loads_without_breakers_come_back_with_their_bus():
    loads = [{"name": "*", "breaker": False}, {"id": "A", "priority": 10}]
    assert off_s(played(ring(tie_mva=2.1), load=loads)) == {"A": 3600, "B": 60, "C": 60}


def test_a_manual_tie_takes_its_time():
    result = played(ring(), switching={"manual": ["C-D"]})
    assert operations(result) == [(0, 1800, "close C-D")]
    assert result.plans[0].objective == pytest.approx(1.5)


def test_a_locked_tie_is_left_alone():
    assert operations(played(ring(), switching={"locked": ["C-D"]})) == []


def test_a_load_waits_for_the_start_up_of_its_dg():
    #  0      30 open breaker   60 close tie, DG's bus live   1860 DG ready, last load back
    loads = [{"id": ["B", "C"], "priority": 2}]
    result = played(ring(tie_mva=2.1, sgens={"B": 0}), dg=[dg("B", 1.0)], load=loads)
    assert operations(result) == [(0, 30, "open A"), (30, 60, "close C-D"), (1830, 1860, "close A")]
    running = result.dgs[result.dgs.p_mw > 0]
    assert running.time_s.min() == 1860
    assert result.plans[0].objective == pytest.approx(0.5)


def test_fuel_is_kept_for_the_end_since_a_load_stays_on():
    # The third load needs 0.9 MW of the DG, and 0.5 MWh last for two slots of that.
    generator, loads = dg("B", 1.0, energy_mwh=0.5), [{"id": ["B", "C"], "priority": 2}]
    result = played(ring(tie_mva=2.1, sgens={"B": 0}), minutes=120, dg=[generator], load=loads)
    assert off_s(result)["A"] == 5400
    assert result.dgs.energy_left_mwh.min() >= 0


def test_parallel_ties_never_form_a_loop():
    net = small_net("S-A A-B S-D", "B-D D-B", dict.fromkeys("ABD", 1), mva={"B-D": 1.1, "D-B": 1.1})
    result = played(net)
    assert sum(text.startswith("close") for *_, text in operations(result)) == 1
    assert result.plans[0].objective == pytest.approx(1)


def test_two_ties_share_the_outage():
    result = played(two_ties({"C-D": 1.1, "B-E": 2.1}))
    assert operations(result)[1:] == [(30, 60, "close B-E"), (60, 90, "close C-D")]
    assert result.summary["ens_mwh"] == pytest.approx((2 * 60 + 90) / 3600)


@pytest.mark.parametrize(("max_steps", "objective"), [(1, 1.5 - 90 / 3600), (2, 1.0)])
def test_two_steps_beat_one(max_steps, objective):
    # The remote tie carries one load at once; the manual one carries the rest after half an hour.
    # A single step waits for the crew, but its switching begins ahead: one load is back 90 s before.
    switching = {"manual": ["B-E"], "max_steps": max_steps}
    result = played(two_ties({"C-D": 1.1, "B-E": 2.1}), switching=switching)
    assert result.plans[0].objective == pytest.approx(objective)
    assert result.plans[0].steps == max_steps


def test_a_dg_that_would_be_seconds_late_is_not_counted_on(tmp_path):
    # A has no breaker and needs the DG from 00:30 on. On the slots that works; in seconds it does not.
    (tmp_path / "p.csv").write_text("time,rise\n00:00,1\n00:30,2\n")
    net = small_net("S-A A-B S-D", "B-D", {"A": 1, "B": 0.5}, {"A": 0}, {"B-D": 1.6})
    net.load["profile"] = ["rise", None]
    keys = {"grid": {"profiles": tmp_path / "p.csv"}, "load": [{"name": "*", "breaker": False}]}
    result = ra.run(study_of(net, dg=[dg("A", 1.5)], **keys))
    assert result.safe
    assert off_s(result) == {"A": 3600, "B": 60}
    assert (result.plans[0].status, result.plans[0].gap) == ("feasible", pytest.approx(1))
