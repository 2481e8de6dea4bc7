"""One run of a solver on the model's present objective. The solution is left in the model's variables."""

from __future__ import annotations

import contextlib
import logging
import math
import signal
import tempfile
import threading
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from restoration_agent.errors import InputError
from restoration_agent.planner.model.files import write_lp
from restoration_agent.planner.programs.linear import Deadline, SolverFailure

SCIP_NAMES = ("scip_direct", "scip_persistent")
SCIP_SETTINGS = {
    # Solving (22) for a flow divides by an impedance, and a short line then makes the model infeasible.
    "presolving/donotmultaggr": True,
    "constraints/nonlinear/tightenlpfeastol": False,  # the LP solver would complain on the terminal
    "nlp/disable": True,  # cuts do for cones, and Ipopt keeps to no time limit
}
_ENDED = pyo.TerminationCondition


class Gap(NamedTuple):
    """A run ends when either is reached."""

    relative: float
    absolute: float


class Outcome(NamedTuple):
    ended: str  # "gap", "time_limit" or "infeasible"
    solved: bool  # it has a solution
    bound: float
    start_accepted: bool | None  # None if it had no start, or does not tell


def solver_named(name: str) -> Any:
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL), contextlib.suppress(Exception):
        if (solver := pyo.SolverFactory(name)).available(exception_flag=False):
            return solver
    raise InputError(f"[solver] name: Pyomo has no solver {name!r} that it can run here")


def run(name: str, model: pyo.ConcreteModel, gap: Gap, deadline: Deadline, start: bool) -> Outcome:
    """With `start`, from the variables' present values."""
    deadline.check()
    try:
        if name in SCIP_NAMES:
            return _run_scip(model, gap, deadline, start)
        return _run_other(solver_named(name), model, gap, deadline, start)
    except Exception as error:  # any solver, any error: a safe plan is at hand
        raise SolverFailure(f"{name}: {error or type(error).__name__}") from error


def _run_scip(model: pyo.ConcreteModel, gap: Gap, deadline: Deadline, start: bool) -> Outcome:
    """Pyomo's own link takes only the integers of a start, swallows Ctrl-C and redirects the terminal."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.lp")
        by_name = write_lp(model, path)
        scip.readProblem(str(path))
    pairs = [(column, by_name[column.name]) for column in scip.getVars()]
    accepted = None
    if start:
        solution = scip.createSol()
        for column, variable in pairs:  # Pyomo writes a constant as a column with no value, fixed at 1
            scip.setSolVal(solution, column, 1 if variable.value is None else variable.value)
        if accepted := scip.checkSol(solution, printreason=False, original=True):
            scip.addSol(solution)
    # SCIP takes the signal from Python while it runs, which is right only where Python would raise it.
    interruptible = threading.current_thread() is threading.main_thread()
    interruptible &= callable(signal.getsignal(signal.SIGINT))
    limits = {
        "limits/time": min(max(deadline.seconds_left, 0), 1e9),
        "limits/gap": gap.relative,
        "limits/absgap": gap.absolute,
    }
    scip.setParams({**SCIP_SETTINGS, **limits, "misc/catchctrlc": interruptible})
    scip.optimizeNogil()
    if (status := scip.getStatus()) == "userinterrupt":
        raise KeyboardInterrupt
    endings = {"optimal": "gap", "gaplimit": "gap", "timelimit": "time_limit", "infeasible": "infeasible"}
    if status not in endings:
        raise RuntimeError(f"it ended with the status {status}")
    if solved := scip.getNSols() > 0:
        best = scip.getBestSol()
        for column, variable in pairs:
            variable.set_value(scip.getSolVal(best, column), skip_validation=True)
    bound = scip.getDualbound()
    return Outcome(endings[status], solved, -math.inf if scip.isInfinity(abs(bound)) else bound, accepted)


def _run_other(solver: Any, model: pyo.ConcreteModel, gap: Gap, deadline: Deadline, start: bool) -> Outcome:
    options: dict[str, Any] = {"timelimit": min(deadline.seconds_left, 1e9), "load_solutions": False}
    if "rel_gap" in getattr(solver, "config", ()):
        solver.config.rel_gap, solver.config.abs_gap = gap
    if start and getattr(solver, "warm_start_capable", bool)():
        options["warmstart"] = True
    results = solver.solve(model, **options)
    endings = {_ENDED.optimal: "gap", _ENDED.maxTimeLimit: "time_limit", _ENDED.infeasible: "infeasible"}
    if (status := results.solver.termination_condition) == _ENDED.userInterrupt:
        raise KeyboardInterrupt
    if status not in endings:
        raise RuntimeError(f"it ended with the status {status}")
    if solved := bool(len(results.solution) and len(results.solution[0].variable)):
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):  # it warns of any rounding error
            model.solutions.load_from(results)
    bound = results.problem.lower_bound
    known = isinstance(bound, int | float) and math.isfinite(bound)
    return Outcome(endings[status], solved, bound if known else -math.inf, None)
