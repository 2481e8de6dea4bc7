"""The monolithic method: its three objectives, its start, its bound, and how it ends."""

import os
import signal
import threading
import time
from dataclasses import replace

import pandapower as pp
import pytest

import restoration_agent as ra
from restoration_agent.planner.model import solvers
from restoration_agent.planner.model.build import build_model
from restoration_agent.planner.model.export import posed_problem
from restoration_agent.planner.model.solve import solve_monolithic, stages
from restoration_agent.planner.model.start import assign
from restoration_agent.planner.programs.linear import Deadline, OutOfTime, SolverFailure
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.proposals import propose
from restoration_agent.study.study import SolverSettings
from testbed.modelled import CASES, problem_for, sagging, situation_of
from testbed.small import dg, operations, problem_of, ring, study_of, two_ties

SETTINGS = SolverSettings(method="monolithic")


def soon():
    """Far beyond what a test needs, so that one that fails does not hang."""
    return Deadline(time.monotonic() + 30)


def incumbents_for(problem, proposed=True):
    incumbents = Incumbents(problem, 0.01, soon(), lambda _: None)
    if proposed:
        propose(incumbents, [])
    return incumbents


@pytest.mark.slow
def test_the_objectives_come_in_strict_priority():
    net = two_ties()
    net.line.loc[net.line["name"] == "B-E", "r_ohm_per_km"] = 1
    problem = posed_problem(situation_of(study_of(net, minutes=30)))
    reliability, switching, operation = stages(problem, "scip_direct", 0, soon())
    assert (reliability.value, switching.value) == pytest.approx((0, 30), abs=1e-4)
    assert "C-D" in set(net.switch["name"][operation.schedule.steps[-1].closed])


@pytest.mark.slow
@pytest.mark.parametrize(("fuel_weight", "p_mw"), [(0, 1), (1, 0)])
def test_fuel_counts_against_the_losses_it_saves(fuel_weight, p_mw):
    net = ring(sgens={"B": 0})
    net.line["r_ohm_per_km"] = 1.0
    problem = posed_problem(situation_of(study_of(net, minutes=15, dg=[dg("B", 1, startup_minutes=0)])))
    *_, operation = stages(problem, "scip_direct", 0.01, soon(), fuel_weight)
    assert operation.schedule.dispatch.real == pytest.approx(p_mw, abs=0.05)


@pytest.mark.parametrize("case", ["lines of a metre", "a battery", "a handover", "the agent's tap", "wards"])
def test_scip_accepts_the_start(case):
    model, data = build_model(problem_for(case), soon())
    assign(model, data, incumbents_for(problem_for(case)).best)
    assert solvers.run("scip_direct", model, solvers.Gap(1e6, 1e6), soon(), start=True).start_accepted


@pytest.mark.slow
@pytest.mark.parametrize("case", ["relief by switch", "curtailment", "an island", "the agent's tap"])
def test_alone_it_gives_a_checked_schedule_and_its_bound(case):
    incumbents = incumbents_for(problem_for(case), proposed=False)
    solve_monolithic(incumbents, replace(SETTINGS, warm_start=False))
    assert incumbents.proven and incumbents.objective == pytest.approx(CASES[case][1])
    assert incumbents.bound <= CASES[case][1] + 1e-5


def test_its_bound_is_not_used_where_a_loop_could_be_opened(caplog):
    net = ring(2.1)
    twin = pp.create_line_from_parameters(net, 1, 2, 1, 0.01, 0.01, 0, 1)
    pp.create_switch(net, 1, twin, "l")
    incumbents = incumbents_for(posed_problem(situation_of(study_of(net, minutes=15))), proposed=False)
    solve_monolithic(incumbents, SETTINGS)
    assert (incumbents.objective, incumbents.bound) == pytest.approx((0.25, 0))
    assert "bound is not used, since it opens no loop" in caplog.text
    assert incumbents.notes == caplog.messages


@pytest.mark.slow
def test_with_cold_load_the_bound_allows_for_a_return_early_in_the_period():
    """Two loads that are back at once have cooled down in the second slot, and leave room for the third.

    With operations of five minutes, a schedule cannot count on that.
    """
    keys = {
        "cold_load": {"extra": 0.5, "decay_minutes": 1},
        "switching": {"remote_seconds": 300, "scope": "outage"},
    }
    incumbents = incumbents_for(problem_of(study_of(ring(3.6), **keys)))
    solve_monolithic(incumbents, SETTINGS)
    assert (incumbents.objective, incumbents.bound) == pytest.approx((0.5, 0.25), rel=0.01)


def cut_short(monkeypatch, solves):
    """The solver runs until its limit, and ends with its start or with the optimum."""
    run = solvers.run

    def until_the_limit(name, model, gap, deadline, start):
        if solves:
            run(name, model, gap, soon(), start)
        time.sleep(max(deadline.seconds_left, 0))
        return solvers.Outcome("time_limit", True, 0.0, start or None)

    monkeypatch.setattr(solvers, "run", until_the_limit)


@pytest.mark.slow
def test_a_start_that_is_neither_beaten_nor_proven_is_not_the_solver_s(monkeypatch):
    cut_short(monkeypatch, solves=False)
    incumbents = incumbents_for(problem_for("a weak tie"))
    proposed = list(incumbents.schedules)
    incumbents.extend_to(Deadline(time.monotonic() + 1))
    with pytest.raises(OutOfTime):
        solve_monolithic(incumbents, SETTINGS)
    assert incumbents.schedules == proposed


@pytest.mark.slow
def test_a_solution_that_comes_at_the_limit_is_kept(monkeypatch):
    cut_short(monkeypatch, solves=True)
    incumbents = Incumbents(problem_for("a DG"), 0.0, Deadline(time.monotonic() + 1), lambda _: None)
    with pytest.raises(OutOfTime):
        solve_monolithic(incumbents, SETTINGS)
    assert incumbents.objective == pytest.approx(CASES["a DG"][1])


def test_a_solution_that_the_power_flow_refuses_does_not_count(caplog):
    """The controller sees only its busbar, so it will not raise the voltage as the model hopes."""
    incumbents = incumbents_for(posed_problem(situation_of(sagging(controlled=True))))
    solve_monolithic(incumbents, SETTINGS)
    assert (incumbents.objective, incumbents.bound) == pytest.approx((2.04, 0), abs=1e-5)
    assert "tap controller take any position" in caplog.text


@pytest.mark.slow
def test_ctrl_c_interrupts_scip_and_leaves_the_handler_as_it_was(monkeypatch):
    hard = incumbents_for(posed_problem(situation_of(ra.load_study("tpc83-feeder"))), proposed=False)
    timer, write_lp = threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT)), solvers.write_lp
    monkeypatch.setattr(solvers, "write_lp", lambda *arguments: (write_lp(*arguments), timer.start())[0])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve_monolithic(hard, SETTINGS)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)


def test_a_solver_that_cannot_take_cones_is_a_solver_failure():
    with pytest.raises(SolverFailure, match="highs"):
        solve_monolithic(incumbents_for(problem_for("a weak tie")), replace(SETTINGS, name="highs"))


@pytest.mark.slow
@pytest.mark.parametrize("solver", [{}, {"warm_start": False, "fallback": False}])
def test_it_runs_as_a_method(solver, capfd):
    keys = {"dg": [dg("B", 1.0)], "load": [{"id": ["B", "C"], "priority": 2}]}
    study = study_of(ring(tie_mva=2.1, sgens={"B": 0}), solver={"method": "monolithic", **solver}, **keys)
    result = ra.run(study)
    assert result.safe and (result.plans[0].status, result.plans[0].method) == ("optimal", "monolithic")
    assert operations(result) == [(0, 30, "open A"), (30, 60, "close C-D"), (1830, 1860, "close A")]
    assert capfd.readouterr().out == ""


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(ra.InputError, match="no solver 'nonesuch'"):
        ra.plan(study_of(ring(), solver={"method": "monolithic", "name": "nonesuch"}))
