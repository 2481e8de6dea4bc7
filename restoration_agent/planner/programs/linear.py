"""Linear and mixed-integer programs on HiGHS, which keeps its basis while cuts are added."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import highspy
import numpy as np

_STATUS = highspy.HighsModelStatus
_STOPPED = (_STATUS.kTimeLimit, _STATUS.kSolutionLimit, _STATUS.kIterationLimit, _STATUS.kInterrupt)
_NOTHING_BETTER = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)

# HiGHS's searches for solutions cost more than they bring in these models.
WITHOUT_HEURISTICS: dict[str, Any] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


DEVEX = 1  # steepest-edge weights would be computed anew after each added tangent or change of basis
_callers = threading.local()


def _helper(name: str) -> ThreadPoolExecutor:
    """One thread of that name for each that asks. A fork needs new ones."""
    if getattr(_callers, "process", None) != os.getpid():
        _callers.process, _callers.helpers = os.getpid(), {}
    if name not in _callers.helpers:
        mark = partial(setattr, _callers, "is_ours", True)
        _callers.helpers[name] = ThreadPoolExecutor(1, f"restoration-agent-{name}", mark)
    return _callers.helpers[name]


def second_core() -> ThreadPoolExecutor:
    """For work that is mostly HiGHS's, which lets other threads run meanwhile."""
    return _helper("bound")


def _on_our_own_thread(run: Callable[[], Any]) -> None:
    """HiGHS sizes its pool once for each thread that calls it, and refuses any other size from then on.

    So it never runs on the caller's thread, where the host program may use it too.
    """
    run() if getattr(_callers, "is_ours", False) else _helper("highs").submit(run).result()


class OutOfTime(Exception):
    """The time limit has passed. Whoever catches this keeps the best result so far."""


class SolverFailure(Exception):
    """The solver stopped for a reason other than a limit."""


@dataclass(frozen=True)
class Deadline:
    at: float = math.inf  # on time.monotonic

    @property
    def seconds_left(self) -> float:
        return self.at - time.monotonic()

    def check(self) -> None:
        if self.seconds_left <= 0:
            raise OutOfTime


class Sum:
    """A linear expression: coefficients by column, and a constant."""

    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # so that a NumPy scalar times a Sum is a Sum

    def __init__(self, terms: dict[int, float] | None = None, constant: float = 0.0) -> None:
        self.terms, self.constant = terms or {}, constant

    @property
    def column(self) -> int:
        (column,) = self.terms
        return column

    def add(self, other: Sum | float, factor: float = 1.0) -> Sum:
        """In place."""
        if isinstance(other, Sum):
            terms = self.terms
            for column, value in other.terms.items():
                terms[column] = terms.get(column, 0.0) + factor * value
            self.constant += factor * other.constant
        else:
            self.constant += factor * other
        return self

    def __add__(self, other: Sum | float) -> Sum:
        return Sum(dict(self.terms), self.constant).add(other)

    def __sub__(self, other: Sum | float) -> Sum:
        return Sum(dict(self.terms), self.constant).add(other, -1.0)

    def __rsub__(self, other: float) -> Sum:
        return Sum(None, other).add(self, -1.0)

    def __mul__(self, factor: float) -> Sum:
        return Sum().add(self, factor) if factor else Sum()

    __rmul__ = __mul__

    def at(self, values: np.ndarray) -> float:
        return self.constant + sum(value * values[column] for column, value in self.terms.items())


def total(parts: Iterable[Sum]) -> Sum:
    result = Sum()
    for part in parts:
        result.add(part)
    return result


@dataclass(frozen=True)
class Outcome:
    """`values` is None where no solution was found. `bound` is proven, whatever stopped the solver."""

    values: np.ndarray | None
    objective: float
    bound: float
    finished: bool
    earlier: tuple[np.ndarray, ...] = ()  # worse solutions met on the way, best first


class LinearProgram:
    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self.highs = highspy.Highs()
        self._set(output_flag=False, threads=1, simplex_dual_edge_weight_strategy=DEVEX)
        self.column_count = self.row_count = 0
        self.offset = 0.0
        self.integers: list[int] = []
        self._new_columns: list[tuple[float, float, float]] = []
        self._new_rows: list[tuple[dict[int, float], float, float]] = []

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def column(
        self, low: float = 0.0, high: float = math.inf, cost: float = 0.0, integer: bool = False
    ) -> int:
        self._new_columns.append((low, high, cost))
        self.column_count += 1
        if integer:
            self.integers.append(self.column_count - 1)
        return self.column_count - 1

    def variable(self, low: float = 0.0, high: float = math.inf, integer: bool = False) -> Sum:
        return Sum({self.column(low, high, 0.0, integer): 1.0})

    def row(self, terms: dict[int, float], low: float = -math.inf, high: float = math.inf) -> int:
        self._new_rows.append((terms, low, high))
        self.row_count += 1
        return self.row_count - 1

    def at_most(self, left: Sum, right: Sum | float) -> None:
        difference = left - right
        if difference.terms or difference.constant > 1e-9:
            self.row(difference.terms, high=-difference.constant)

    def equal(self, left: Sum, right: Sum | float) -> None:
        difference = left - right
        if difference.terms or abs(difference.constant) > 1e-9:
            self.row(difference.terms, -difference.constant, -difference.constant)

    def rows_at_most(
        self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, high: np.ndarray
    ) -> range:
        """The entries' `rows` count from zero."""
        self._flush()
        order, low = np.argsort(rows, kind="stable"), np.full(len(high), -math.inf)
        starts = np.searchsorted(rows[order], np.arange(len(high))).astype(np.int32)
        self.highs.addRows(
            len(high), low, high, len(rows), starts, columns[order].astype(np.int32), values[order]
        )
        self.row_count += len(high)
        return range(self.row_count - len(high), self.row_count)

    def release(self, row: int) -> None:
        self._flush()
        self.highs.changeRowBounds(row, -math.inf, math.inf)

    def cap(self, expression: Sum, high: float) -> int:
        """The row `expression <= high`, so that it can be released."""
        return self.row(expression.terms, high=high - expression.constant)

    def bound(self, columns: Any, low: Any, high: Any) -> None:
        self._flush()
        columns = np.asarray(columns, np.int32)
        low, high = (np.broadcast_to(limit, columns.shape).astype(float) for limit in (low, high))
        self.highs.changeColsBounds(len(columns), columns, low, high)

    def minimise(self, objective: Sum) -> None:
        """Replaces all costs."""
        self._flush()
        costs = np.zeros(self.column_count)
        costs[list(objective.terms)] = list(objective.terms.values())
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self.highs.changeObjectiveOffset(objective.constant)
        self.offset = objective.constant

    def cost_of(self, values: np.ndarray) -> float:
        """Columns that are newer than the values count as zero."""
        self._flush()
        costs = self.highs.getCols(len(values), np.arange(len(values), dtype=np.int32))[2]
        return float(costs[: len(values)] @ values + self.highs.getObjectiveOffset()[1])

    def _flush(self) -> None:
        if self._new_columns:
            low, high, cost = np.array(self._new_columns, float).T.copy()
            none = np.zeros(0, np.int32)
            self.highs.addCols(
                len(cost), cost, low, high, 0, np.zeros(len(cost), np.int32), none, np.zeros(0)
            )
            self._new_columns = []
        if self._new_rows:
            terms, low, high = zip(*self._new_rows, strict=True)  # type: ignore[assignment]
            starts = np.cumsum([0, *map(len, terms)]).astype(np.int32)
            columns = np.array([column for row in terms for column in row], np.int32)
            values = np.array([value for row in terms for value in row.values()], float)
            self.highs.addRows(
                len(terms), np.array(low), np.array(high), len(values), starts[:-1], columns, values
            )
            self._new_rows = []

    def _run(self, integer: bool = False) -> Any:
        self._flush()
        self.deadline.check()
        # For an LP, HiGHS holds the limit against the time of all its runs so far.
        seconds = max(self.deadline.seconds_left, 0.0)
        self._set(time_limit=seconds + (0 if integer else self.highs.getRunTime()))
        _on_our_own_thread(self.highs.run)
        return self.highs.getModelStatus()

    def solve(self) -> Outcome:
        """With every variable continuous."""
        if not self.column_count:
            self._flush()
            possible = (np.array(self.highs.getLp().row_upper_) >= 0).all()
            return (
                Outcome(np.zeros(0), self.offset, self.offset, True)
                if possible
                else Outcome(None, math.inf, math.inf, True)
            )
        status = self._run()
        if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit, *_NOTHING_BETTER):
            self.highs.clearSolver()  # a stale basis is the usual cause
            status = self._run()
        if status == _STATUS.kOptimal:
            objective = self.highs.getInfo().objective_function_value
            return Outcome(np.array(self.highs.getSolution().col_value), objective, objective, True)
        if status in _NOTHING_BETTER:
            return Outcome(None, math.inf, math.inf, True)
        raise OutOfTime if status == _STATUS.kTimeLimit else SolverFailure(f"HiGHS: {status.name}")

    def solve_integer(self, gap: float, nodes: int | None = None, **options: Any) -> Outcome:
        """Branch and bound. A limit on nodes, unlike one on seconds, repeats exactly."""
        if not self.integers:
            return self.solve()
        self._flush()
        basis = self.highs.getBasis()
        self._mark_integers(highspy.HighsVarType.kInteger)
        self.highs.clearSolver()
        self._set(mip_rel_gap=gap, mip_abs_gap=1e-7, mip_improving_solution_save=True)
        self._set(mip_max_nodes=nodes or highspy.kHighsIInf, **options)
        try:
            return self._integer_outcome(self._run(integer=True))
        finally:
            self._mark_integers(highspy.HighsVarType.kContinuous)
            self._set(objective_bound=math.inf)
            if basis.valid:
                self.highs.setBasis(basis)

    def _mark_integers(self, kind: Any) -> None:
        columns = np.array(self.integers, np.int32)
        self.highs.changeColsIntegrality(len(columns), columns, np.full(len(columns), kind.value, np.uint8))

    def _integer_outcome(self, status: Any) -> Outcome:
        if status in _NOTHING_BETTER:
            return Outcome(None, math.inf, math.inf, True)
        if status != _STATUS.kOptimal and status not in _STOPPED:
            raise SolverFailure(f"HiGHS: {status.name}")
        info, finished = self.highs.getInfo(), status == _STATUS.kOptimal
        bound = info.mip_dual_bound
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Outcome(None, math.inf, bound, finished)
        values = np.array(self.highs.getSolution().col_value)
        earlier = tuple(np.array(saved.col_value) for saved in self.highs.getSavedMipSolutions()[-2::-1])
        return Outcome(values, info.objective_function_value, bound, finished, earlier)
