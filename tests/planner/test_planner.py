"""What the planner promises besides the first objective."""

import pandapower as pp
import pandas as pd
import pytest

import restoration_agent as ra
from restoration_agent.planner import restoration as restore
from restoration_agent.planner.programs.linear import OutOfTime, SolverFailure
from testbed.small import dg, operations, ring, small_net, study_of, two_ties


@pytest.mark.parametrize(("error", "status"), [(OutOfTime, "time_limit"), (SolverFailure, "solver_failure")])
def test_the_best_safe_plan_so_far_is_used_and_labelled(monkeypatch, error, status):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(restore, "prove", fail)
    result = ra.run(study_of(ring(tie_mva=2.1)))
    assert result.safe and result.summary["loads_dark_at_end"] == 1
    assert result.plans[0].status == status and result.plans[0].gap > 0.01


def test_with_no_time_at_all_nothing_unsafe_is_done():
    result = ra.run(study_of(ring(tie_mva=2.1), solver={"time_limit_seconds": 1e-6}))
    assert result.safe and result.plans[0].status == "time_limit"


@pytest.mark.slow
def test_a_run_that_ends_on_the_gap_repeats_exactly():
    first, second = (ra.plan(ra.load_study("tpc83-feeder", time_limit_seconds=240)) for _ in range(2))
    assert first.plans[0].status == "optimal"
    assert first.commands.equals(second.commands)


def test_no_operation_or_step_that_buys_nothing():
    result = ra.plan(study_of(two_ties(), switching={"max_steps": 4}))
    assert len(operations(result)) == result.plans[0].steps == 1


@pytest.mark.parametrize(("lossy", "used"), [("B-E", "C-D"), ("C-D", "B-E")])
def test_of_equal_ties_the_one_with_the_least_losses(lossy, used):
    net = two_ties()
    net.line.loc[net.line["name"] == lossy, "r_ohm_per_km"] = 1
    assert operations(ra.plan(study_of(net))) == [(0, 30, f"close {used}")]


def test_a_dg_runs_for_the_least_losses():
    net = ring(sgens={"B": 0})
    net.line.loc[4, "r_ohm_per_km"] = 1  # nearly all losses are in the tie, which carries 3 MW less the DG's
    study = study_of(net, dg=[dg("B", 5)], solver={"fuel_weight": 0})
    assert ra.run(study).dgs.p_mw.iloc[-1] == pytest.approx(3, abs=0.2)


def test_compare_never_gets_worse_with_more_steps(tmp_path):
    study = study_of(two_ties({"C-D": 1.1, "B-E": 2.1}), minutes=120, switching={"manual": ["B-E"]})
    frame = ra.compare(study, tmp_path)
    assert frame["mode"].tolist() == ["static", "multi-step", "dynamic"]
    assert frame.max_steps.tolist() == [1, 2, 4]
    assert frame.objective.tolist() == pytest.approx([1.5 - 90 / 3600, 1.0, 1.0])
    assert frame.weighted_ens_mwh.round(9).is_monotonic_decreasing and not frame.violations.any()
    assert pd.read_csv(tmp_path / "compare.csv").objective.tolist() == pytest.approx(frame.objective)


def test_by_default_no_fuel_is_burnt_to_trim_the_losses():
    net = ring(sgens={"B": 0, "D": 0.5})
    net.line.loc[4, "r_ohm_per_km"] = 1
    result = ra.run(study_of(net, dg=[dg("B", 5), dg("D", 1)]))
    assert result.commands.action.tolist() == ["close"]  # and the DG on the healthy feeder goes on as it was


def test_a_bound_above_a_safe_plan_is_withdrawn_aloud(monkeypatch):
    monkeypatch.setattr(restore, "prove", lambda incumbents, _: incumbents.raise_bound(5))
    (plan,) = ra.plan(study_of(ring(tie_mva=2.1))).plans
    assert (plan.status, plan.objective, plan.bound) == ("feasible", pytest.approx(1), 0)
    assert "withdrawn" in plan.notes[0]


def test_the_objective_counts_what_the_operations_leave_dark():
    # Five minutes each: the breaker, the sectionaliser and the tie take the whole first slot.
    net = small_net("S-A A-B S-D", "B-D", {"A": 1, "B": 1}, mva={"B-D": 1.1})
    for _ in range(3):
        pp.create_load(net, 2, 0.9)
    switching = {"remote_seconds": 300}
    result = ra.run(study_of(net, switching=switching, load=[{"id": "B", "priority": 2}]))
    plan, played_mwh = result.plans[0], result.summary["weighted_ens_mwh"]
    assert played_mwh - 2 * 0.25 < plan.objective <= played_mwh
    assert plan.objective > 3.7 + 0.25


@pytest.mark.parametrize(
    ("solver", "method"),
    [({}, "default"), ({"method": "monolithic", "fallback": False, "warm_start": False}, "monolithic")],
)
def test_a_plan_says_what_found_it(solver, method):
    (plan,) = ra.plan(study_of(ring(tie_mva=2.1), minutes=15, solver=solver)).plans
    assert (plan.method, plan.ended_by, plan.objective) == (method, "gap", pytest.approx(0.25))
