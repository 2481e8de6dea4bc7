"""The MISOCP in Pyomo: it solves as it stands, and it accepts the default method's solutions."""

import numpy as np
import pyomo.environ as pyo
import pytest

import restoration_agent as ra
from restoration_agent.planner.model.build import build_model
from restoration_agent.planner.model.solve import stages
from restoration_agent.planner.programs.linear import Deadline
from testbed.exhaustive import as_study, optimum, random_grid
from testbed.small import dg, operations, problem_of, ring, solved, study_of, two_ties


def assert_feasible(problem, schedule):
    """Fixes the decisions and the AC power flow's currents. The rest follows from the linear equations."""
    model, data = build_model(problem, Deadline())
    positions = [problem.state.closed, *(step.closed for step in schedule.steps)]
    for switch in data.switches:
        for step in data.steps:
            model.closed[switch, step].fix(int(positions[min(step, len(schedule.steps))][switch]))
    for (period, step), holds in model.k.items():
        holds.fix(int(step == sum(one.period <= period for one in schedule.steps)))
    for index, on in model.on.items():
        on.fix(int(schedule.on[index]))
    for index in model.p_dg:
        model.p_dg[index].fix(max(schedule.dispatch[index].real, 0))
        model.q_dg[index].fix(schedule.dispatch[index].imag)
    points, branches = problem.points(schedule.steps, schedule.on), problem.grid.network.branches
    for periods, flow in points.flows(points.with_dispatch(schedule.dispatch)):
        drop = flow.voltage[flow.circuit.start] / branches.tap[:, None] - flow.voltage[flow.circuit.end]
        squared = np.abs(drop / branches.impedance[:, None]) ** 2
        for branch in data.branches:
            for column, period in enumerate(periods.tolist()):
                model.f[branch, period].fix(squared[branch, column])

    cones = [*model.current_cones.values(), *model.apparent_power.values()]
    model.current_cones.deactivate()
    model.apparent_power.deactivate()
    model.objective = pyo.Objective(expr=model.switching)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert min(cone.slack() for cone in cones) > -1e-5
    assert pyo.value(model.reliability) == pytest.approx(schedule.objective, abs=1e-9)
    assert pyo.value(model.switching) == pytest.approx(problem.switching_seconds(schedule))


@pytest.mark.parametrize("seed", [2, 3, 10, 16, 20, 22])
def test_it_accepts_the_default_method_s_solution_on_a_small_grid(tmp_path, seed):
    problem = problem_of(ra.load_study(**as_study(random_grid(seed), tmp_path)))
    assert_feasible(problem, solved(problem).best)


def test_it_accepts_the_default_method_s_solution_on_the_paper_s_grid():
    problem = problem_of(ra.load_study("tpc83-feeder"))
    assert_feasible(problem, solved(problem, seconds=240).best)


def test_it_accepts_a_solution_with_transformers_and_cables():
    keys = {"grid": {"pandapower": "mv_oberrhein"}, "time": {"duration_minutes": 30}, "fault": [{"id": 104}]}
    problem = problem_of(ra.load_study(keys))
    assert_feasible(problem, solved(problem).best)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 9, 16])
def test_scip_finds_the_optimum(tmp_path, seed):
    grid = random_grid(seed)
    first = next(
        stages(problem_of(ra.load_study(**as_study(grid, tmp_path))), "scip_direct", 0, Deadline(1e15))
    )
    assert optimum(grid, generous=True) - 1e-5 <= first.value <= optimum(grid, generous=False) + 1e-5


def test_the_objectives_come_in_strict_priority():
    net = two_ties()
    net.line.loc[net.line["name"] == "B-E", "r_ohm_per_km"] = 1
    reliability, switching, losses = stages(
        problem_of(study_of(net, minutes=30)), "scip_direct", 0, Deadline(1e15)
    )
    assert (reliability.value, switching.value) == pytest.approx((0, 30), abs=1e-4)
    step = losses.steps[-1]
    assert "C-D" in set(net.switch["name"][step.closed])


def test_it_runs_as_a_method():
    keys = {
        "dg": [dg("B", 1.0)],
        "load": [{"id": ["B", "C"], "priority": 2}],
        "solver": {"method": "monolithic"},
    }
    result = ra.run(study_of(ring(tie_mva=2.1, sgens={"B": 0}), **keys))
    assert result.safe and result.plans[0].status == "optimal"
    assert operations(result) == [(0, 30, "open A"), (30, 60, "close C-D"), (1830, 1860, "close A")]


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(ra.InputError, match="no solver 'nonesuch'"):
        ra.plan(study_of(ring(), solver={"method": "monolithic", "name": "nonesuch"}))
