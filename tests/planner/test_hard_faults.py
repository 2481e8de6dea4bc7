"""Faults on which the limits bind, with every switch of a large grid in play."""

import time
from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pytest

import restoration_agent as ra
from restoration_agent.planner import restoration
from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.branching import Tree
from restoration_agent.planner.bound.chains import chains_of, hubs_of
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.programs.linear import Deadline, OutOfTime
from restoration_agent.planner.restoration import Restoration
from restoration_agent.planner.search import proof
from restoration_agent.planner.search.configurations import Search, spanning
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.proposals import propose
from restoration_agent.planner.search.waiting import waiting_mwh
from testbed.real_grids import binding_study, with_fault
from testbed.referee import played_weighted_mwh
from testbed.small import dg, played, problem_of, ring, small_net, study_of, with_profile


def two_long_feeders(count, head_mva):
    """S - A - B - C is cut off. Its tie leads to a ring of two feeders, X and Y, with 1 MW each."""
    names = [[f"{feeder}{number}" for number in range(count)] for feeder in "XY"]
    lines = [f"{one}-{other}" for buses in names for one, other in zip(["S", *buses], buses, strict=False)]
    loads = dict.fromkeys("ABC", 1) | dict.fromkeys([*names[0], *names[1]], 1 / count)
    ties = f"C-X0 {names[0][-1]}-{names[1][-1]}"
    return small_net(" ".join(["S-A A-B B-C", *lines]), ties, loads, mva={"S-X0": head_mva, "S-Y0": 2})


@pytest.mark.parametrize(("head_mva", "dark_mwh"), [(2.3, 1), (1.3, 2)])
def test_the_bound_covers_what_transfers_on_a_large_grid_can_make_room_for(head_mva, dark_mwh):
    # Y can take nearly all of X, which leaves nearly all of X's rating for whole loads.
    (plan,) = ra.plan(study_of(two_long_feeders(20, head_mva))).plans
    assert (plan.status, plan.ended_by) == ("optimal", "gap")
    assert plan.objective == pytest.approx(dark_mwh) and plan.bound <= dark_mwh + 1e-6


def test_more_switches_along_a_feeder_make_no_more_chains():
    counts = []
    for buses in (4, 40):
        problem = problem_of(study_of(two_long_feeders(buses, 2))).over_the_whole_grid
        backbone = Backbone(problem, True, Outline(problem, covering=True))
        chains = chains_of(backbone, hubs_of(backbone))
        assert sorted(arc for chain in chains for arc in chain.arcs) == sorted(backbone.area.arcs)
        counts.append(len(chains))
    assert counts[0] == counts[1] <= 6


def test_a_slow_second_core_changes_nothing(monkeypatch):
    study = study_of(two_long_feeders(20, 2.3), minutes=30)
    quick, solve = ra.plan(study), Tree._solve
    monkeypatch.setattr(Tree, "_solve", lambda *arguments: (time.sleep(0.02), solve(*arguments))[1])
    slow = ra.plan(study)
    assert slow.commands.equals(quick.commands) and len(quick.commands)
    assert slow.plans[0].bound == quick.plans[0].bound


def test_a_load_that_does_not_fit_at_the_peak_is_off_before_it(tmp_path):
    net = ring(tie_mva=2.6, sgens={"B": 0})
    keys = with_profile(tmp_path, net, "load", "B", "00:00,0.5 01:00,1.5 01:15,0.5")
    study = study_of(net, minutes=90, dg=[dg("B", 1, energy_mwh=0.1)], **keys)
    (plan,) = ra.plan(study).plans
    # The tank cannot give 0.9 MW for the peak's quarter of an hour, so B, the least, waits until after it.
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(0.5 + 1.5 / 4))


@pytest.mark.parametrize(
    ("priority", "shed", "operations_mw"), [(1, "", 1 * 3), (1, "A", 2 * 2), (9, "A", 2 * 10)]
)
def test_the_wait_for_the_switching(priority, shed, operations_mw):
    assert waiting_of(ring(), priority, shed) == pytest.approx(operations_mw * 30 / 3600)


def test_an_important_load_does_not_wait_for_the_breakers_beyond_it():
    net = ring()
    for _ in range(4):
        pp.create_load(net, 1, 1, name="A")
    # One switch parts A off, and the tie closes. A's five breakers then hold nobody up.
    assert waiting_of(net, 9, "A") == pytest.approx(2 * 10 * 30 / 3600)


def waiting_of(net, priority, shed):
    problem = problem_of(study_of(net, load=[{"id": "C", "priority": priority}]))
    forest, units = spanning(problem.area, problem.state.closed), problem.grid.network.units
    off = (units.table == "load") & (net.load["name"].to_numpy()[units.row] == shed)
    on = problem.reachable([Step(0, problem.area.positions(forest.values()))])[:, 0] & problem.waiting & ~off
    return waiting_mwh(problem.area, forest, problem.grid.loads.weighted_mw[:, 0] * on, off)


@pytest.mark.slow
def test_the_gap_closes_where_a_generator_would_raise_the_voltage_too_far():
    keys = {"grid": {"simbench": "1-MV-rural--0-sw"}, "time": {"duration_minutes": 30}, "fault": [{"id": 2}]}
    result = ra.run(ra.load_study(keys, time_limit_seconds=240))
    (plan,) = result.plans
    assert result.safe and plan.objective > 0 and plan.gap < 0.05
    assert any("upper voltage limit" in reason for reason in plan.obstacles.values())


@pytest.mark.slow
def test_the_bound_suggests_transfers_that_local_search_misses():
    study = with_fault(binding_study("1-MV-urban--2-sw", seconds=240), "line", 89)
    result = ra.run(study)
    assert (result.plans[0].status, result.plans[0].objective) == ("optimal", 0)
    assert played_weighted_mwh(study, result.commands) == pytest.approx(result.summary["weighted_ens_mwh"])


@pytest.mark.parametrize(("energy_mwh", "regained_mwh"), [(1.05, 2), (9, 5.5)])
def test_a_load_comes_back_among_like_periods_as_soon_as_the_fuel_lasts(energy_mwh, regained_mwh):
    """The tie has room for 7.5 of twelve loads, and the DG for half of one more."""
    names = [f"L{number}" for number in range(12)]
    lines = f"S-A S-D {' '.join(f'A-{name}' for name in names)}"
    net = small_net(lines, "A-D", dict.fromkeys(names, 1), {"A": 0}, {"A-D": 7.5, "S-A": 20})
    problem = problem_of(study_of(net, minutes=360, dg=[dg("A", 0.6, energy_mwh=energy_mwh)]))
    incumbents = Incumbents(problem, 0.01, Deadline(), lambda _: None)
    propose(incumbents, [])
    incumbents.make_whole()
    assert incumbents.objective == pytest.approx(5 * 6 - regained_mwh)


def test_a_transfer_makes_room_for_the_seconds_in_which_a_dg_is_due_but_not_ready(tmp_path):
    """X has room for all until B grows at 00:30. On slots the DG is ready then; in seconds it is late."""
    net = two_long_feeders(20, 4.2)
    pp.create_sgen(net, 3, 0, name="GC")
    keys = with_profile(tmp_path, net, "load", "B", "00:00,1 00:30,1.5")
    result = played(net, dg=[dg("C", 2)], **keys)
    assert result.plans[0].objective == 0 and result.loads.off_s.max() <= 90


def test_a_rating_counts_the_loads_that_come_back_after_the_peak(tmp_path):
    net, factors = ring(tie_mva=2.001), np.linspace(1, 0.45, 12)
    rows = " ".join(f"{slot // 4:02}:{slot % 4 * 15:02},{factor}" for slot, factor in enumerate(factors))
    keys = with_profile(tmp_path, net, "load", "A", rows)
    net.load["profile"] = "factor"
    problem = problem_of(study_of(net, minutes=180, **keys))
    rated = Search(problem, problem.area, 0, 11, Deadline()).rate_near(problem.state.closed)
    # One of three loads is off at the peak, and all fit in the second half.
    assert rated.dark_mw == pytest.approx(factors[:6].sum() / 12, rel=0.01)


def test_the_proof_goes_on_where_the_usual_search_has_stopped(monkeypatch):
    monkeypatch.setattr(proof, "MOST_PORTIONS", 0)
    monkeypatch.setattr(Restoration, "_beside_the_bound", lambda *_: nullcontext())
    usual, thorough = (
        ra.plan(study_of(two_long_feeders(20, 2.3), solver={"proof": asked})).plans[0]
        for asked in (False, True)
    )
    assert (usual.status, usual.ended_by) == ("feasible", "stalled")
    assert (thorough.status, thorough.objective) == ("optimal", pytest.approx(1))


def test_the_usual_plan_is_at_hand_before_the_proof_takes_the_rest_of_the_time(monkeypatch):
    def out_of_time(incumbents, bounding):
        if bounding.thorough:
            monkeypatch.setattr(Deadline, "seconds_left", 0)
            raise OutOfTime

    monkeypatch.setattr(restoration, "prove", out_of_time)
    monkeypatch.setattr(Restoration, "_beside_the_bound", lambda *_: nullcontext())
    usual, thorough = (
        ra.plan(study_of(two_long_feeders(20, 2.3), solver={"proof": asked})) for asked in (False, True)
    )
    assert thorough.plans[0].ended_by == "time_limit"
    assert thorough.commands.equals(usual.commands) and thorough.plans[0].objective == pytest.approx(1)
