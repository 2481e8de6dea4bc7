"""For given steps: which loads to pick up when, and how to run the DGs, on every period."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from restoration_agent.planner.problem.problem import Problem, Schedule, Step
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline

TIE_BREAK_MWH = 1e-5  # for a breaker operation, so that none is made for nothing
WHOLE = 1e-6
FLOOR_ROUNDS = 4
INTEGER_ROUNDS = 8
NODES = 300
MANY_PICKUPS = 500  # of more, only those are left open on which the relaxation and the best so far differ


def dispatched(
    problem: Problem, steps: Sequence[Step], on: np.ndarray, deadline: Deadline
) -> Schedule | None:
    """Only the dispatch, for pick-ups chosen elsewhere. `on` counts for the loads with a breaker."""
    on = problem.reachable(steps) & (on | ~problem.optional[:, None])
    program = InjectionProgram(problem.points(steps, on), deadline, margin=0.5)
    program.feed_each_point(problem.hours, problem.state.fuel_mwh)
    values = program.solve_safely()
    return (
        None
        if values is None
        else Schedule(tuple(steps), on, program.dispatch(values), problem.objective(on))
    )


class PickUp:
    """`shedding_cost` [unit] is the price, in weighted MWh, of opening a load's breaker at all."""

    def __init__(
        self,
        problem: Problem,
        steps: Sequence[Step],
        deadline: Deadline,
        shedding_cost: np.ndarray | None = None,
    ) -> None:
        self.problem, self.steps = problem, tuple(steps)
        self.reachable = problem.reachable(steps)
        self.program = InjectionProgram(problem.points(steps, self.reachable, ~problem.optional), deadline)
        self.columns = np.full(self.reachable.shape, -1)
        self._fees = 0.0
        self._best: Schedule | None = None
        for unit in np.flatnonzero(problem.optional & self.reachable[:, -1]).tolist():
            self._add_load(unit, TIE_BREAK_MWH + (0 if shedding_cost is None else shedding_cost[unit]))
        self.decided = self.columns >= 0
        self.program.feed_each_point(problem.hours, problem.state.fuel_mwh)
        self.program.highs.changeObjectiveOffset(
            problem.objective(self.reachable & ~self.decided) + self._fees
        )
        self._relaxed = self.program.solve_safely()
        self.fuel_prices = np.zeros(len(problem.grid.dgs))  # what one more MWh would save
        if self._relaxed is not None and (rows := self.program.fuel_rows):
            self.fuel_prices[list(rows)] = -np.array(self.program.highs.getSolution().row_dual)[
                list(rows.values())
            ]

    def _add_load(self, unit: int, shedding_cost: float) -> None:
        problem, program = self.problem, self.program
        first = int(self.reachable[unit].argmax())
        for period in range(first, problem.periods):
            gain = problem.weighted_mwh[unit, period]
            if period == first and problem.state.connected[unit]:
                gain += shedding_cost
                self._fees += shedding_cost
            elif period == problem.periods - 1:
                gain -= TIE_BREAK_MWH / 10
            column = self.columns[unit, period] = program.column(0, 1, -gain, integer=True)
            if problem.grid.cold_load.extra:
                # The demand of a pick-up in this period, less that of one in the next.
                later = problem.cold_factor(unit, period + 1) if period + 1 < problem.periods else 0
                power = problem.demand[unit] * (problem.cold_factor(unit, period) - later)
                program.draws(unit, column, np.arange(period, problem.periods), power[period:])
            else:
                program.draws(unit, column, period, problem.demand[unit, period])
            if period > first:
                program.row({column - 1: 1, column: -1}, high=0)

    @property
    def estimate(self) -> float:
        """F^re if loads could be supplied in part; inf if the steps are unsafe whatever is shed."""
        if self._relaxed is None:
            return math.inf
        share = np.where(
            self.decided, self._relaxed[self.columns] if len(self._relaxed) else 0, self.reachable
        )
        return float((self.problem.weighted_mwh * (1 - share)).sum())

    def floored(self) -> Schedule | None:
        """At once: leave off whatever is only partly supplied, and let the others fill the room."""
        values, columns = self._relaxed, self.columns[self.decided]
        for rounds_left in reversed(range(FLOOR_ROUNDS)):
            if values is None or (np.abs(values[columns] - 0.5) > 0.5 - WHOLE).all():
                break
            whole, none = values[columns] > 1 - WHOLE, values[columns] < WHOLE
            self.program.bound(columns[~none], whole[~none], whole[~none])
            if not rounds_left:
                self.program.bound(columns[none], 0, 0)
            values = self.program.solve_safely()
        self.program.bound(columns, 0, 1)
        return None if values is None else self._schedule(values)

    def rounded(self) -> Schedule | None:
        """Settle one partly supplied load after another."""
        values, program = self._relaxed, self.program
        while values is not None and self.decided.any():
            share = np.where(self.decided, values[self.columns], 0)
            partial = (share > WHOLE) & (share < 1 - WHOLE)
            if not partial.any():
                break
            size = (np.abs(self.problem.demand) * partial).max(axis=1) * self.problem.grid.priority
            unit = int(size.argmax())
            columns = self.columns[unit, self.decided[unit]]
            levels = share[unit, self.decided[unit]]
            choices = {tuple(levels >= threshold) for threshold in (2 * WHOLE, 0.5, 1 - WHOLE)}
            values = program.settle(columns, sorted(choices, reverse=True))
        program.bound(self.columns[self.decided], 0, 1)
        return None if values is None else self._schedule(values)

    def solved(self, gap: float) -> Schedule | None:
        """By branch and bound, adding tangents until the power flow accepts the result."""
        if self._relaxed is None or not self.decided.any():
            return self.rounded()
        program, columns = self.program, self.columns[self.decided]
        if (np.abs(self._relaxed[columns] - 0.5) > 0.5 - WHOLE).all():
            return self._schedule(self._relaxed)
        program.add_cuts(self._relaxed, ahead=True)
        low, high = np.zeros(len(columns)), np.ones(len(columns))
        if self._best is not None and len(columns) > MANY_PICKUPS:
            on = self._best.on[self.decided]
            agreed = np.abs(self._relaxed[columns] - on) < WHOLE
            low, high = on & agreed, on | ~agreed
        for _ in range(INTEGER_ROUNDS):
            program.bound(columns, low, high)
            values = program.solve_integer(gap, NODES, mip_allow_restart=False).values
            program.bound(columns, 0, 1)
            if values is None:
                break
            whole = values[columns].round()
            program.add_cuts(values, ahead=True)
            program.bound(columns, whole, whole)
            values = program.solve_safely()
            program.bound(columns, 0, 1)
            if values is not None:
                return self._schedule(values)
        return None

    def _schedule(self, values: np.ndarray) -> Schedule:
        on = self.reachable.copy()
        on[self.decided] = values[self.columns[self.decided]] > 0.5
        schedule = Schedule(self.steps, on, self.program.dispatch(values), self.problem.objective(on))
        if self._best is None or schedule.objective < self._best.objective:
            self._best = schedule
        return schedule
