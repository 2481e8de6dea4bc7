"""(1): the three objectives in strict priority, by the epsilon-constraint method."""

from __future__ import annotations

import contextlib
import logging
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from restoration_agent.errors import InputError
from restoration_agent.planner.model.build import build_model
from restoration_agent.planner.model.data import Data
from restoration_agent.planner.problem.problem import EQUAL_MWH, Problem, Step
from restoration_agent.planner.programs.linear import Deadline, OutOfTime, SolverFailure
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.study.study import SolverSettings

EPSILON = {"reliability": EQUAL_MWH, "switching": 0.5, "losses": 0.0}
_ENDED = pyo.TerminationCondition


class Stage(NamedTuple):
    """The end of one objective's turn. `steps` is None where no solution was found."""

    objective: str
    value: float
    bound: float
    steps: list[Step] | None
    on: np.ndarray


def solver_named(name: str) -> Any:
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL), contextlib.suppress(Exception):
        if (solver := pyo.SolverFactory(name)).available(exception_flag=False):
            return solver
    raise InputError(f"[solver] name: Pyomo has no solver {name!r} that it can run here")


def stages(problem: Problem, solver_name: str, gap: float, deadline: Deadline) -> Iterator[Stage]:
    """Raises OutOfTime after a stage that the time limit cut short."""
    solver, began = solver_named(solver_name), time.monotonic()
    model, data = build_model(problem, deadline)
    handing_over_s = 2 * (time.monotonic() - began)  # not part of the solver's own clock
    model.priority = pyo.ConstraintList()
    model.objective = pyo.Objective(expr=0)
    for name, epsilon in EPSILON.items():
        expression = model.component(name)
        model.objective.set_value(expression)
        results = _solved(solver, model, gap * (name != "switching"), deadline.seconds_left - handing_over_s)
        ended, bound = results.solver.termination_condition, results.problem.lower_bound
        if ended not in (_ENDED.optimal, _ENDED.maxTimeLimit):
            raise SolverFailure(f"{solver_name}: {ended}")
        bound = bound if isinstance(bound, int | float) and math.isfinite(bound) else 0.0
        if len(results.solution) and len(results.solution[0].variable):
            with LoggingIntercept(module="pyomo", level=logging.CRITICAL):  # it warns of any rounding error
                model.solutions.load_from(results)
            yield Stage(name, pyo.value(expression), bound, *_decisions(model, data))
        else:
            yield Stage(name, math.inf, bound, None, problem.on_anyway)
        if ended == _ENDED.maxTimeLimit:
            raise OutOfTime
        if not pyo.is_fixed(expression):
            model.priority.add(expression <= pyo.value(expression) + epsilon)


def _solved(solver: Any, model: pyo.ConcreteModel, gap: float, seconds: float) -> Any:
    if seconds <= 0:
        raise OutOfTime
    if "rel_gap" in getattr(solver, "config", ()):
        solver.config.rel_gap = gap
    try:
        return solver.solve(model, timelimit=seconds, load_solutions=False)
    except Exception as error:  # any solver, any error: a safe plan is at hand
        raise SolverFailure(f"{type(error).__name__}: {error}") from error


def _decisions(model: pyo.ConcreteModel, data: Data) -> tuple[list[Step], np.ndarray]:
    steps, on = [], data.problem.on_anyway.copy()
    for step in data.steps:
        if held := [period for period in data.periods if model.k[period, step].value > 0.5]:
            closed = data.problem.state.closed.copy()
            closed[data.switches] = [model.closed[switch, step].value > 0.5 for switch in data.switches]
            steps.append(Step(held[0], closed))
    for (unit, period), variable in model.on.items():
        on[unit, period] = variable.value > 0.5
    return steps, on


def solve_monolithic(incumbents: Incumbents, settings: SolverSettings) -> None:
    """The cones may be slack, so a solution counts only once the AC power flow has accepted it."""
    for stage in stages(incumbents.problem, settings.name, incumbents.gap, incumbents.deadline):
        if stage.objective == "reliability":
            incumbents.raise_bound(stage.bound)
        if stage.steps is not None and incumbents.with_loads(stage.steps, stage.on) is None:
            incumbents.offer(stage.steps, stage.on)
