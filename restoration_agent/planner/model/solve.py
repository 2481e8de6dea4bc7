"""(1): the three objectives in strict priority, by the epsilon-constraint method."""

from __future__ import annotations

import contextlib
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pyomo.environ as pyo

from restoration_agent.planner.model import solvers
from restoration_agent.planner.model.build import build_model
from restoration_agent.planner.model.coverage import why_no_bound
from restoration_agent.planner.model.data import Data
from restoration_agent.planner.model.solvers import solver_named
from restoration_agent.planner.model.start import assign, decisions
from restoration_agent.planner.problem.problem import EQUAL_MWH, Problem, Schedule
from restoration_agent.planner.programs.linear import Deadline, OutOfTime, SolverFailure
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.study.study import SolverSettings

log = logging.getLogger("restoration_agent")

# Values that differ by less are the same. Cuts approach the losses from below for ever, so they need one too.
EPSILON = {"reliability": EQUAL_MWH, "switching": 0.5, "operation": 1e-4}
CHECK_SHARE = 0.1  # of the time: to read a solution that comes at the limit, and run the power flow on it
HANDOVER = 2.5  # times the building: to give the solver the model and its start, which cannot be cut short


class Stage(NamedTuple):
    """The end of one objective's turn."""

    objective: str
    value: float  # inf where no solution was found
    bound: float
    schedule: Schedule | None  # as the solver has it, unchecked
    outcome: solvers.Outcome


def stages(
    problem: Problem, solver_name: str, gap: float, deadline: Deadline, fuel_weight: float = 0.0
) -> Iterator[Stage]:
    """The model with no help. Raises OutOfTime after a stage that the time limit cut short."""
    solver_named(solver_name)
    return _stages(*build_model(problem, deadline, fuel_weight), solver_name, gap, deadline, start=False)


def _stages(
    model: pyo.ConcreteModel, data: Data, solver_name: str, gap: float, deadline: Deadline, start: bool
) -> Iterator[Stage]:
    """Each starts from the solution of the one before."""
    model.priority = pyo.ConstraintList()
    for name, epsilon in EPSILON.items():
        expression = model.component(name)
        model.objective.set_value(expression)
        enough = solvers.Gap(gap * (name != "switching"), epsilon / 2)
        outcome = solvers.run(solver_name, model, enough, deadline, start)
        value, schedule = (
            (pyo.value(expression), decisions(model, data)) if outcome.solved else (math.inf, None)
        )
        yield Stage(name, value, max(outcome.bound, 0.0), schedule, outcome)
        if outcome.ended == "time_limit":
            raise OutOfTime
        if not (start := outcome.solved):
            return
        if not pyo.is_fixed(expression):
            model.priority.add(expression <= value + epsilon)


def solve_monolithic(incumbents: Incumbents, settings: SolverSettings) -> None:
    """Adds the solver's schedules and its bound. Its start counts as its own only if it proves that."""
    problem, start = incumbents.problem, incumbents.best if settings.warm_start else None
    solver_named(settings.name)
    deadline = Deadline(incumbents.deadline.at - CHECK_SHARE * min(incumbents.deadline.seconds_left, 100))
    began = time.monotonic()
    model, data = build_model(problem, deadline, settings.fuel_weight)
    if deadline.seconds_left < HANDOVER * (time.monotonic() - began):
        raise OutOfTime
    if (doubt := why_no_bound(data)) and not incumbents.proven:
        _tell(incumbents, f"The monolithic model's bound is not used, since {doubt}.")
    if problem.grid.controllers.settings:
        _tell(
            incumbents,
            "The monolithic model lets a tap controller take any position; the power flow checks it.",
        )
    if start is not None:
        assign(model, data, start)
    to_beat = math.inf if start is None else start.objective - EQUAL_MWH
    for stage in _stages(model, data, settings.name, incumbents.gap, deadline, start is not None):
        first, ended = stage.objective == "reliability", stage.outcome.ended
        if first and stage.outcome.start_accepted is False:
            log.warning("The solver did not accept the default method's schedule as its start.")
        # Relief may have no solution, and the planner then widens the limits.
        if first and ended == "infeasible" and (incumbents.best is not None or problem.relief is None):
            raise SolverFailure(f"{settings.name}: it calls the model infeasible")
        if first and not doubt and not len(model.eased):
            incumbents.raise_bound(stage.bound)
        if stage.schedule is not None and (ended == "gap" or not first or stage.value < to_beat):
            _check(incumbents, stage.schedule)
        if first and not doubt and len(model.eased) and not incumbents.proven and ended == "gap":
            incumbents.raise_bound(_eased_bound(model, settings.name, incumbents.gap, deadline))


def _tell(incumbents: Incumbents, note: str) -> None:
    log.warning(note)
    incumbents.notes.append(note)


def _eased_bound(model: pyo.ConcreteModel, solver_name: str, gap: float, deadline: Deadline) -> float:
    """With cold load, a bound has to allow each second of a period for a load's return."""
    solution = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
    model.eased.unfix()
    bound = solvers.run(solver_name, model, solvers.Gap(gap / 2, EQUAL_MWH / 2), deadline, True).bound
    model.eased.fix(0)
    for variable, value in solution:
        variable.set_value(value, skip_validation=True)
    return bound


def _check(incumbents: Incumbents, found: Schedule) -> None:
    """The cones may be slack, so a solution counts only once the AC power flow has accepted it.

    Nothing prices the solver's dispatch before the third objective, so a sparing one is sought first.
    """
    with contextlib.suppress(OutOfTime):
        sparing = incumbents.with_loads(found.steps, found.on)
        if sparing is not None and sparing.objective <= found.objective + EQUAL_MWH:
            return
    if incumbents.add(_accepted(incumbents.problem, found)) is None:
        log.info("  the AC power flow refuses the solver's solution; its switching is tried with other loads")
        incumbents.consider(found.steps)
        incumbents.round_promising(1)


def _accepted(problem: Problem, found: Schedule) -> Schedule | None:
    """With the solver's own dispatch, which needs no time."""
    steps, periods = problem.timed(found.steps), problem.periods
    if (
        not problem.allows(steps)
        or (found.on != problem.reachable(steps) & (found.on | ~problem.loads.optional[:, None])).any()
    ):
        return None
    points = problem.points(steps, found.on)
    dispatch = points.balanced(found.dispatch)
    lasts = (
        device.lasts(fed, periods.slots, periods.hours, energy_mwh).all()
        for device, fed, energy_mwh in zip(
            problem.grid.devices, dispatch, problem.state.energy_mwh, strict=True
        )
    )
    return (
        replace(found, steps=steps, dispatch=dispatch)
        if points.accepts(dispatch).all() and all(lasts)
        else None
    )
