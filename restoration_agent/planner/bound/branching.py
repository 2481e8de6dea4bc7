"""Branch and bound for many periods in one tree, in portions of work.

A leaf is solved for one period, and its duals bound all the others. HiGHS's own branch and bound cannot do
that, nor add tangents as it goes, and it spends seconds at the root, where only a clock could stop it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_matrix

from restoration_agent.planner.bound.effort import Basis, MeteredProgram

WHOLE = 1e-5  # the solver's tolerance, and a little
COARSE, FINE = 1e-2, 1e-3  # shares of a branch's losses that may be missing: on the way, and at a solution
BEYOND = (
    0.1  # a leaf is solved until it is so much dearer than the known: its duals may rule out other periods
)
STAY = 4  # steps in one period
PENALTY = 300  # times the known cost: an integer then strays by 0.3 % at most, and the duals stay moderate
TANGENTS_EVERY = 3  # steps below the root: seeking them takes as long as a solve, and they serve all leaves
TRIALS = 4  # branchings of one leaf, of which the best is kept
# Shares of what a leaf lacks to be closed:
WORTH_TANGENTS = 0.02  # the gain for which another round of them comes before branching
GOOD_ENOUGH = 0.1  # the gain that ends the trials
HEAVY = 0.5  # what a load that is partly on must weigh to be tried first

Fixed = dict[int, int]  # by position among the integers


class Relaxed(Protocol):
    """What the tree needs to know of its program. Arrays run over the integers."""

    program: MeteredProgram
    families: np.ndarray  # labels of those that are much alike to branch on
    stakes: np.ndarray  # [integer, period]: the cost that hangs on it directly

    def separate(self, values: np.ndarray, tolerance: float, rings: bool = True) -> int: ...

    def doubts(self, values: np.ndarray) -> np.ndarray:
        """How far these values are from a true state there."""

    def rounded_up(self, bounds: np.ndarray) -> np.ndarray:
        """By period: to the next cost that a true state can have."""

    def narrow(self, fixed: Fixed) -> None:
        """Tightens the program for one leaf."""

    def undecided(self, fixed: Fixed, values: np.ndarray) -> int | None:
        """An integer that must be branched on before all others, even if it is whole."""


class Fractional(NamedTuple):
    values: np.ndarray
    tension: np.ndarray  # by integer: the size of its rows' duals


@dataclass(eq=False)
class Leaf:
    fixed: Fixed
    bounds: np.ndarray  # by period, as its LPs give them
    basis: Basis | None = None
    solved: dict[int, Fractional] = field(default_factory=dict)  # by period, where it is to be branched
    whole: dict[int, np.ndarray] = field(default_factory=dict)  # by period, where its values are a solution


class Tree:
    """The columns `shares` choose the period. Arrays are by period; `known` is the cost of a solution.

    A period is closed once its bound is within `tolerance` of that.
    """

    def __init__(
        self,
        model: Relaxed,
        shares: list[int],
        hours: np.ndarray,
        floor: np.ndarray,
        known: np.ndarray,
        tolerance: float,
    ) -> None:
        self.model, self.program, self.shares, self.hours = model, model.program, shares, hours
        self.integers, self.known, self.tolerance = np.array(model.program.integers, int), known, tolerance
        self.leaves = [Leaf({}, floor.copy())]
        self.bounds = np.array([model.rounded_up(floor)])  # [leaf, period]
        self.solutions: dict[int, np.ndarray] = {}  # by period: the latest that undercut what was known
        self._gains, self._counts = np.zeros((2, 2, len(self.integers)))  # [side, family]
        program = self.program
        program.leave_unscaled()
        program.bound(self.integers, 0, 1)
        _, starts, rows, factors = program.highs.getColsEntries(
            len(self.integers), self.integers.astype(np.int32)
        )
        self._columns = csr_matrix(
            (np.abs(factors), rows, np.append(starts, len(rows))), (len(starts), program.row_count)
        )
        self._penalty = PENALTY * np.abs([known, floor]).max()
        self._handles: dict[int, int] = {}
        self._period = self._stay = 0
        self._seeks_the_least = True
        self._visits = np.ones(len(shares))

    @property
    def least(self) -> np.ndarray:
        return self.bounds.min(axis=0)

    @property
    def open(self) -> np.ndarray:
        """By period: the most that the bound, over its hours, can still gain."""
        room = self.known - self.least
        return self.hours * np.where(room > self.tolerance, room, 0)

    def raise_to(self, bounds: np.ndarray) -> None:
        """For what is known of all leaves."""
        for leaf in self.leaves:
            leaf.bounds = np.maximum(leaf.bounds, bounds)
        self.bounds = np.maximum(self.bounds, bounds)

    def most_promising(self) -> np.ndarray | None:
        """The values of the cheapest leaf that has some, in the period with the most to gain."""
        period = int(self.open.argmax())
        leaves = [leaf for leaf in self.leaves if period in leaf.solved]
        best = min(reversed(leaves), key=lambda leaf: leaf.bounds[period], default=None)
        return None if best is None or not self.open[period] else best.solved[period].values

    def grow(self, goes_on: Callable[[], bool], enough: float) -> None:
        """At most until the sum of the bounds over the hours is `enough`, or can rise no more."""
        while goes_on() and self.least @ self.hours < enough:
            if not (room := self.open).any():
                return
            # A change of period costs several branchings, and the leaves of one serve the others too.
            if not self._stay or not room[self._period]:
                self._period, self._stay = int((room / np.sqrt(self._visits)).argmax()), STAY
            period, self._stay = self._period, self._stay - 1
            self._visits[period] += 1
            column = self.bounds[:, period]
            # Of the cheapest leaves the newest, towards a solution.
            number = int(np.flatnonzero(column <= column.min() + self.tolerance / 2)[-1])
            if column[number] > self.known[period] - self.tolerance:
                number = int(column.argmin())
            leaf = self.leaves[number]
            if period not in leaf.solved:
                self._solve(leaf, period)
            elif not self._tightened(leaf, period):
                leaf, other = self._branch(leaf, period)
                self.leaves[number] = leaf
                self.leaves.append(other)
                self.bounds = np.vstack([self.bounds, self.model.rounded_up(other.bounds)])
            self.bounds[number] = self.model.rounded_up(leaf.bounds)

    def turn_to_all_below(self, ceiling: float) -> None:
        """From now on it is grown by `look_into` alone, where dearer states matter too."""
        self.known, self._seeks_the_least = np.full(len(self.known), ceiling), False

    def least_by(self, integers: list[int | None]) -> np.ndarray:
        """With an axis for the side of each integer, and one for the period. None has no bearing."""
        least = np.full((*[2] * len(integers), len(self.hours)), np.inf)
        for leaf in self.leaves:
            sides = (slice(None) if one is None else leaf.fixed.get(one, slice(None)) for one in integers)
            np.minimum(part := least[tuple(sides)], leaf.bounds, out=part)
        return least

    def look_into(self, sides: Fixed, period: int) -> bool:
        """One step towards the least cost of the states with these sides. False if that is known."""
        holding = (
            one for one in self.leaves if all(sides.get(i, side) == side for i, side in one.fixed.items())
        )
        leaf = min(holding, key=lambda one: one.bounds[period])
        if leaf.bounds[period] >= self.known[period] - self.tolerance:
            return False
        values = leaf.solved[period].values if period in leaf.solved else leaf.whole.get(period)
        if values is None:
            self._solve(leaf, period)
            return True
        apart = {i: abs(values[self.integers[i]] - side) for i, side in sides.items() if i not in leaf.fixed}
        if differing := [integer for integer, distance in apart.items() if distance > WHOLE]:
            chosen = max(differing, key=lambda integer: apart[integer] * self.model.stakes[integer, period])
            children = self._children(leaf, chosen, period)
        elif period in leaf.solved:
            children = self._branch(leaf, period)
        else:
            return False
        self.leaves.remove(leaf)
        self.leaves += children
        return True

    def _is_closed(self, leaf: Leaf, period: int) -> bool:
        return bool(self.model.rounded_up(leaf.bounds)[period] >= self.known[period] - self.tolerance)

    def _tightened(self, leaf: Leaf, period: int) -> bool:
        """Whether new tangents have raised it by so much that branching can wait."""
        if leaf.fixed and self._visits.sum() % TANGENTS_EVERY:
            return False
        if not self.model.separate(leaf.solved[period].values, COARSE, rings=not leaf.fixed):
            return False
        before = leaf.bounds[period]
        self._solve(leaf, period)
        gain = leaf.bounds[period] - before
        return period not in leaf.solved or gain > WORTH_TANGENTS * (self.known[period] - before)

    def _branch(self, parent: Leaf, period: int) -> tuple[Leaf, Leaf]:
        """A branching that gains nothing doubles all the work below it, so a few are tried.

        What one will gain is guessed from doubts and duals, and from what its family has gained so far.
        """
        (values, tension), before, model = parent.solved[period], parent.bounds[period], self.model
        if (chosen := model.undecided(parent.fixed, values)) is not None:
            return self._children(parent, chosen, period)
        levels, room = values[self.integers], max(self.known[period] - before, 0)
        distances, promise = np.array([levels, 1 - levels]), model.doubts(values) * np.sqrt(tension + 1e-6)
        candidates = distances.min(axis=0) >= WHOLE
        candidates[list(parent.fixed)] = False
        at_stake = model.stakes[:, period] * distances.min(axis=0) * candidates
        tried: list[tuple[float, tuple[Leaf, Leaf]]] = []
        while candidates.any() and len(tried) < TRIALS and not (tried and tried[-1][0] > GOOD_ENOUGH * room):
            rates = (self._gains + (self._gains.sum() + 1e-9) / (self._counts.sum() + 1)) / (self._counts + 1)
            scores = np.where(candidates, (distances * rates[:, model.families] * promise).prod(axis=0), -1)
            chosen = int((at_stake if not tried and at_stake.max() > HEAVY * room else scores).argmax())
            family = model.families[chosen]
            candidates &= model.families != family
            children = self._children(parent, chosen, period)
            gains = np.clip([child.bounds[period] - before for child in children], 0, room)
            self._gains[:, family] += gains / np.maximum(distances[:, chosen], 0.05) / promise[chosen]
            self._counts[:, family] += 1
            if any(self._is_closed(child, period) for child in children):
                return children
            tried.append((float(np.sqrt((gains + 1e-3 * room).prod())), children))
        return max(tried, key=lambda trial: trial[0])[1]

    def _children(self, parent: Leaf, integer: int, period: int) -> tuple[Leaf, Leaf]:
        self._add_handle(integer)
        low, high = (
            Leaf(parent.fixed | {integer: side}, parent.bounds.copy(), parent.basis) for side in (0, 1)
        )
        self._solve(low, period)
        self._solve(high, period)
        return low, high

    def _add_handle(self, integer: int) -> None:
        """A column that the integer follows, or pays for it. Fixing that only relaxes a leaf.

        Fixing the integer would make many infeasible, and those have no duals for the other periods.
        """
        if integer not in self._handles:
            handle, above, below = (self.program.column(0, 1, c) for c in (0, self._penalty, self._penalty))
            self.program.row({self.integers[integer]: 1, handle: -1, above: -1, below: 1}, 0, 0)
            self._handles[integer] = handle

    def _solve(self, leaf: Leaf, period: int) -> None:
        program, known = self.program, self.known[period]
        low, high = np.zeros(len(self.integers)), np.ones(len(self.integers))
        low[list(leaf.fixed)] = high[list(leaf.fixed)] = list(leaf.fixed.values())
        chosen, held = np.arange(len(self.shares)) == period, list(self._handles)
        columns = [*self._handles.values(), *self.shares]
        program.bound(columns, np.append(low[held], chosen), np.append(high[held], chosen))
        self.model.narrow(leaf.fixed)
        outcome = program.solve_below(known + BEYOND * abs(known) + 1e-7, leaf.basis)
        leaf.solved.pop(period, None)
        if outcome.values is None:
            leaf.bounds[period] = max(leaf.bounds[period], outcome.bound)
            if not outcome.finished:
                self.known[period] = leaf.bounds[period]  # no more is tried for this period
            return
        leaf.basis, solution = program.basis(), program.highs.getSolution()
        duals = np.array(solution.col_dual)[self.shares]
        leaf.bounds = np.maximum(leaf.bounds, outcome.objective + duals - duals[period])
        if self._is_closed(leaf, period):
            return
        levels = np.clip(outcome.values[self.integers], low, high)
        whole = (np.minimum(levels, 1 - levels) < WHOLE).all()
        if not whole or self.model.undecided(leaf.fixed, outcome.values) is not None:
            tension = self._columns @ np.abs(solution.row_dual[: self._columns.shape[1]])
            leaf.solved[period] = Fractional(outcome.values, tension)
        elif not self.model.separate(outcome.values, FINE):
            leaf.whole[period] = outcome.values
            if self._seeks_the_least:
                self.known[period], self.solutions[period] = outcome.objective, outcome.values
