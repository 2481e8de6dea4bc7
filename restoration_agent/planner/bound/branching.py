"""Branch and bound for many periods in one tree, in portions of work.

A leaf is solved for one period, and its duals bound all the others. HiGHS's own branch and bound cannot do
that, and on a large grid it spends many seconds at the root, where only a clock could stop it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_matrix

from restoration_agent.planner.bound.effort import Basis
from restoration_agent.planner.bound.snapshot import GridModel

WHOLE = 1e-5  # the solver's tolerance, and a little
COARSE, FINE = 1e-2, 1e-3  # shares of a branch's losses that may be missing: on the way, and at a solution
BEYOND = (
    0.1  # a leaf is solved until it is so much dearer than the known: its duals may rule out other periods
)
STAY = 4  # steps in one period
PENALTY = 300  # times the known cost: an integer then strays by 0.3 % at most, and the duals stay moderate


@dataclass(eq=False)
class Leaf:
    fixed: dict[int, int]  # by position among the integers
    basis: Basis | None = None
    levels: dict[int, tuple[np.ndarray, np.ndarray]] = field(
        default_factory=dict
    )  # by period solved for: the integers' values, and promise


class Tree:
    """The columns `shares` choose the period. Arrays are by period; `known` is the cost of a solution.

    `doubts` says by integer how far some values are from a true state there. Together with the duals of
    its rows, that is what branching on it is expected to gain, until that has been seen.
    """

    def __init__(
        self,
        model: GridModel,
        shares: list[int],
        hours: np.ndarray,
        floor: np.ndarray,
        known: np.ndarray,
        doubts: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.model, self.program, self.shares, self.hours = model, model.program, shares, hours
        self.integers, self.known, self.doubts = np.array(model.program.integers, int), known, doubts
        self.leaves, self.bounds = [Leaf({})], floor[None, :].copy()
        self.solutions: list[np.ndarray] = []  # that undercut what was known
        self._gains, self._counts = np.zeros((2, 2, len(self.integers)))
        program = self.program
        program.bound(self.integers, 0, 1)
        _, starts, rows, factors = program.highs.getColsEntries(
            len(self.integers), self.integers.astype(np.int32)
        )
        self._columns = csr_matrix(
            (np.abs(factors), rows, np.append(starts, len(rows))), (len(starts), program.row_count)
        )
        self._handles = [
            self._handle(column, PENALTY * np.abs(known).max()) for column in model.program.integers
        ]
        self._period = self._stay = 0
        self._visits = np.ones(len(shares))

    def _handle(self, column: int, penalty: float) -> int:
        """A column that an integer follows, or pays for it. Fixing that only relaxes a leaf.

        Fixing the integer would make many infeasible, and HiGHS can cycle for minutes on the proof of that.
        """
        handle, above, below = (self.program.column(0, 1, cost) for cost in (0, penalty, penalty))
        self.program.row({column: 1, handle: -1, above: -1, below: 1}, 0, 0)
        return handle

    @property
    def least(self) -> np.ndarray:
        return self.bounds.min(axis=0)

    @property
    def open(self) -> np.ndarray:
        """By period: the most that the bound, over its hours, can still gain."""
        least = self.least
        room = np.where(least < self.known, self.known - np.where(np.isinf(least), 0, least), 0)
        return self.hours * np.where(room > 1e-4 * np.abs(self.known) + 1e-9, room, 0)

    def grow(self, until_spent: float, enough: float) -> None:
        """Until the sum of the bounds over the hours is `enough`, or can rise no more."""
        while self.program.effort.spent < until_spent and self.least @ self.hours < enough:
            if not (room := self.open).any():
                return
            # A change of period costs several branchings, and the leaves of one serve the others too.
            if not self._stay or not room[self._period]:
                self._period, self._stay = int((room / np.sqrt(self._visits)).argmax()), STAY
            period, self._stay = self._period, self._stay - 1
            self._visits[period] += 1
            column = self.bounds[:, period]
            number = int(np.flatnonzero(column <= column.min() + 1e-9)[-1])  # the newest, towards a solution
            if (levels := self.leaves[number].levels.get(period)) is None:
                self._solve(number, period)
            else:
                self._branch(number, period, *levels)

    def _branch(self, number: int, period: int, levels: np.ndarray, promise: np.ndarray) -> None:
        distances = np.array([levels, 1 - levels])
        rates = (
            (self._gains + (self._gains.sum() + 1e-9) / (self._counts.sum() + 1))
            / (self._counts + 1)
            * promise
        )
        scores = np.where(distances.min(axis=0) < WHOLE, -1, (distances * rates).prod(axis=0))
        chosen, parent, before = int(scores.argmax()), self.leaves[number], self.bounds[number, period]
        self.leaves[number] = Leaf({**parent.fixed, chosen: 0}, parent.basis)
        self.leaves.append(Leaf({**parent.fixed, chosen: 1}, parent.basis))
        self.bounds = np.vstack([self.bounds, self.bounds[number]])
        room = self.known[period] - before
        for side, child in enumerate((number, len(self.leaves) - 1)):
            self._solve(child, period)
            gain = min(self.bounds[child, period] - before, room)
            self._gains[side, chosen] += gain / max(distances[side, chosen], 0.05) / promise[chosen]
            self._counts[side, chosen] += 1

    def _solve(self, number: int, period: int) -> None:
        program, leaf, known = self.program, self.leaves[number], self.known[period]
        low, high = np.zeros(len(self.integers)), np.ones(len(self.integers))
        low[list(leaf.fixed)] = high[list(leaf.fixed)] = list(leaf.fixed.values())
        chosen = np.arange(len(self.shares)) == period
        program.bound([*self._handles, *self.shares], np.append(low, chosen), np.append(high, chosen))
        outcome = program.solve_below(known + BEYOND * abs(known) + 1e-7, leaf.basis)
        if outcome.values is None:
            self.bounds[number, period] = max(self.bounds[number, period], outcome.bound)
            if not outcome.finished:
                self.known[period] = self.bounds[number, period]  # no more is tried for this period
            return
        leaf.basis, solution = program.basis(), program.highs.getSolution()
        duals = np.array(solution.col_dual)[self.shares]
        self.bounds[number] = np.maximum(self.bounds[number], outcome.objective + duals - duals[period])
        levels = np.clip(outcome.values[self.integers], low, high)
        if outcome.objective >= known:
            return
        if (np.minimum(levels, 1 - levels) >= WHOLE).any():
            tension = self._columns @ np.abs(solution.row_dual[: self._columns.shape[1]])
            leaf.levels[period] = levels, self.doubts(outcome.values) * np.sqrt(tension + 1e-6)
            self.model.separate(outcome.values, COARSE)
        elif not self.model.separate(outcome.values, FINE):
            self.known[period] = outcome.objective
            self.solutions.append(outcome.values)
