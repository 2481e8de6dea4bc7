"""A count of the solver's work. Unlike seconds, it is the same on every machine."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from restoration_agent.planner.programs.linear import Deadline, LinearProgram, Outcome, OutOfTime

_STATUS = highspy.HighsModelStatus
_BEYOND = (_STATUS.kObjectiveBound, _STATUS.kInfeasible)
# For each row, fitted to CPU seconds: to build it, to start a solve, and for a simplex iteration.
BUILDING = 2e-5
STARTING = {False: 2e-6, True: 5e-5}  # by whether it is HiGHS's branch and bound
ITERATING = {False: 3e-8, True: 5e-8}
NODE_ITERATIONS = 60  # from 20 on small grids to 300 on large ones
MOST_ROWS = 4000  # the root alone then takes seconds, and cannot be limited by a count
MOST_ITERATIONS = 2  # of an LP, for each row; the first of a tree takes about one


@dataclass
class Effort:
    """In units of about a second on one core."""

    deadline: Deadline
    spent: float = 0.0


@dataclass
class Basis:
    rows: int
    columns: int
    statuses: highspy.HighsBasis


class MeteredProgram(LinearProgram):
    def __init__(self, effort: Effort) -> None:
        super().__init__(effort.deadline)
        self.effort, self._counted_rows = effort, 0

    @property
    def suits_highs(self) -> bool:
        """Its branch and bound, that is."""
        return self.row_count <= MOST_ROWS

    def leave_unscaled(self) -> None:
        """A leaf then takes fewer iterations. After a solve, HiGHS 1.11 would give wrong optima."""
        self._set(simplex_scale_strategy=0)

    def nodes_for(self, work: float) -> int:
        return int(min(work / (NODE_ITERATIONS * ITERATING[True] * max(self.row_count, 1)), 1e9)) + 1

    def basis(self) -> Basis:
        return Basis(self.highs.getNumRow(), self.highs.getNumCol(), self.highs.getBasis())

    def solve_below(self, cutoff: float, start: Basis | None) -> Outcome:
        """It stops once the bound passes the cutoff. Numerical trouble costs only the bound."""
        self._flush()
        if start is not None:
            if added := self.row_count - start.rows:
                start.statuses.row_status += [highspy.HighsBasisStatus.kBasic] * added
                start.rows = self.row_count
            if added := self.column_count - start.columns:
                start.statuses.col_status += [highspy.HighsBasisStatus.kLower] * added
                start.columns = self.column_count
            self.highs.setBasis(start.statuses)
        self._set(objective_bound=float(cutoff), simplex_iteration_limit=MOST_ITERATIONS * self.row_count)
        for perturbation in (0.0, 1.0):  # it would drown the tie-break, but it gets out of a cycle
            self._set(dual_simplex_cost_perturbation_multiplier=perturbation)
            if (status := self._run()) in (_STATUS.kOptimal, _STATUS.kTimeLimit, *_BEYOND):
                break
            self.highs.clearSolver()
        self._set(objective_bound=math.inf, simplex_iteration_limit=highspy.kHighsIInf)
        if status == _STATUS.kOptimal:
            objective = self.highs.getInfo().objective_function_value
            return Outcome(np.array(self.highs.getSolution().col_value), objective, objective, True)
        if status == _STATUS.kTimeLimit:
            raise OutOfTime
        finished = status in _BEYOND
        return Outcome(None, math.inf, cutoff if finished else -math.inf, finished)

    def _run(self, integer: bool = False) -> Any:
        status = super()._run(integer)
        iterations = max(self.highs.getInfo().simplex_iteration_count, 0)
        self.effort.spent += self.row_count * (STARTING[integer] + ITERATING[integer] * iterations)
        self.effort.spent += BUILDING * (self.row_count - self._counted_rows)
        self._counted_rows = self.row_count
        return status
