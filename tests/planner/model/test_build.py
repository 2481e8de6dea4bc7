"""The MISOCP holds the default method's schedules, and its optimum is the one found by hand or by search."""

import math

import pandapower as pp
import pyomo.environ as pyo
import pytest
from pandapower.control import ContinuousTapControl

import restoration_agent as ra
from restoration_agent.planner.model.build import build_model
from restoration_agent.planner.model.export import posed_problem
from restoration_agent.planner.model.solve import stages
from restoration_agent.planner.model.start import assign, decisions
from restoration_agent.planner.problem.problem import steps_key
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.proposals import propose
from testbed.exhaustive import FAMILIES, as_study, optimum, optimum_in_seconds
from testbed.modelled import CASES, behind_a_transformer, problem_for, sagging, situation_of
from testbed.small import ring, study_of

pytestmark = pytest.mark.slow

TOLERANCE = 1e-6  # SCIP's


def broken(model):
    rows = [row.name for row in model.component_data_objects(pyo.Constraint) if row.slack() < -TOLERANCE]
    for variable in model.component_data_objects(pyo.Var):
        low = -math.inf if variable.lb is None else variable.lb
        high = math.inf if variable.ub is None else variable.ub
        whole = variable.is_continuous() or variable.value == round(variable.value)
        if not (whole and low - TOLERANCE <= variable.value <= high + TOLERANCE):
            rows.append(variable.name)
    return rows


def assert_it_holds_the_default_method_s_schedules(problem, most=3):
    incumbents = Incumbents(problem, 0.01, Deadline(), lambda _: None)
    propose(incumbents, [])
    model, data = build_model(problem, Deadline())
    assert incumbents.schedules
    for schedule in sorted(incumbents.schedules, key=lambda schedule: schedule.objective)[:most]:
        assign(model, data, schedule)
        assert broken(model) == []
        assert pyo.value(model.reliability) == pytest.approx(schedule.objective, abs=1e-9)
        if not problem.grid.stepped.any() and not problem.grid.formers:
            assert pyo.value(model.switching) == pytest.approx(problem.switching_seconds(schedule))
        read_back = decisions(model, data)
        assert steps_key(read_back.steps) == steps_key(schedule.steps)
        assert (read_back.on == schedule.on).all()
        balanced = problem.points(schedule.steps, schedule.on).balanced(schedule.dispatch)
        assert read_back.dispatch == pytest.approx(balanced)


def seeded(family, seed, folder):
    make, scope = FAMILIES[family]
    grid = make(seed)
    return grid, posed_problem(situation_of(ra.load_study(**as_study(grid, folder, scope))))


def least(problem):
    first = next(stages(problem, "scip_direct", 0, Deadline()))
    assert first.bound == pytest.approx(first.value, abs=1e-5)
    return first.value


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_scip_finds_the_optimum_worked_out_by_hand(case):
    assert least(problem_for(case)) == pytest.approx(CASES[case][1], abs=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_it_holds_the_default_method_s_schedules_with_each_device(case):
    assert_it_holds_the_default_method_s_schedules(problem_for(case))


def test_it_holds_them_with_a_tap_controller():
    problem = posed_problem(situation_of(sagging(controlled=True)))
    assert problem.grid.controllers.settings
    assert_it_holds_the_default_method_s_schedules(problem)


@pytest.mark.parametrize(("family", "seed"), [(family, seed) for family in FAMILIES for seed in range(2, 6)])
def test_it_holds_them_on_seeded_grids(tmp_path, family, seed):
    assert_it_holds_the_default_method_s_schedules(seeded(family, seed, tmp_path)[1])


@pytest.mark.slow
def test_it_holds_them_on_the_paper_s_grid():
    assert_it_holds_the_default_method_s_schedules(
        posed_problem(situation_of(ra.load_study("tpc83-feeder"))), 1
    )


@pytest.mark.slow
def test_it_holds_them_with_transformers_and_cables():
    keys = {"grid": {"pandapower": "mv_oberrhein"}, "time": {"duration_minutes": 30}, "fault": [{"id": 104}]}
    assert_it_holds_the_default_method_s_schedules(posed_problem(situation_of(ra.load_study(keys))), 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 9, 16])
def test_scip_finds_the_exhaustive_optimum_of_the_paper_s_problem(tmp_path, seed):
    grid, problem = seeded("narrow", seed, tmp_path)
    assert optimum(grid, generous=True) - 1e-5 <= least(problem) <= optimum(grid, generous=False) + 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("family", "seed"), [("wide", 5), ("devices", 1), ("devices", 6), ("devices", 7)])
def test_scip_finds_it_with_transfers_and_devices(tmp_path, family, seed):
    """These faults come at a slot's start. Else the search's whole slots would cost more than periods."""
    grid, problem = seeded(family, seed, tmp_path)
    low, high = (optimum_in_seconds(grid, generous).weighted_mwh for generous in (True, False))
    assert low - 1e-5 <= least(problem) <= high + 1e-5


def voltage_dependent():
    net = ring()
    net.load["const_z_p_percent"] = 50.0
    return net


def asymmetric():
    net = ring()
    pp.create_impedance(net, 3, pp.create_bus(net, 20), 0.01, 0.01, 1, rtf_pu=0.02)
    return net


def continuous():
    net = behind_a_transformer()
    ContinuousTapControl(net, 0, 1.0)
    return net


def neglecting():
    net = ring()
    net.line["c_nf_per_km"] = 200.0
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)
    return net


@pytest.mark.parametrize(
    ("net", "name"),
    [
        (voltage_dependent, "voltage-dependent loads"),
        (asymmetric, "asymmetric impedance"),
        (continuous, "continuous tap controller of trafo 0"),
        (neglecting, "neglect_open_switch_branches"),
    ],
)
def test_what_it_cannot_model_is_refused_by_name(net, name):
    with pytest.raises(ra.InputError, match=name):
        build_model(posed_problem(situation_of(study_of(net(), grid={"controllers": True}))), Deadline())
