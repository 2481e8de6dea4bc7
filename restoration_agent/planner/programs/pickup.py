"""For given steps: which loads to pick up when, and how to run the DGs, on every period."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from restoration_agent.planner.problem.changeover import Changeover, guarded, late_starts
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.problem import EQUAL_MWH, Problem, Schedule, Step
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import WITHOUT_HEURISTICS, Deadline

TIE_BREAK_MWH = 1e-5  # for a breaker operation, so that none is made for nothing
WHOLE = 1e-6  # the solver's tolerance
FLOOR_ROUNDS = 4, 2  # of few loads and of many; each lets others fill the room that the last one left
INTEGER_ROUNDS = 8  # of branch and bound and new tangents; two or three are usual
NODES = 200  # branch and bound finds its best early, and the proof is the relaxations' job
MANY_PICKUPS = 200  # so many binaries take branch and bound a tenth of a second; of more, only some are open
FEW_PICKUPS = 60  # beyond, HiGHS's own searches and cuts take several times as long as its branching
SPARING = WITHOUT_HEURISTICS | {"mip_allow_cut_separation_at_nodes": False}
MOST_OPEN = 200  # with more, branch and bound takes seconds, and rounding comes nearer first
WORTHLESS = 0.01  # weighted MWh for a MWh in store
MORE_LOADS = 5  # are opened besides those in doubt, to be swapped with them; each further one costs more


def dispatched(
    problem: Problem, steps: Sequence[Step], on: np.ndarray, deadline: Deadline
) -> Schedule | None:
    """Only the dispatch, for pick-ups chosen elsewhere. `on` counts for the loads with a breaker."""
    on = problem.reachable(steps) & (on | ~problem.loads.optional[:, None])
    points = problem.points(steps, on)
    points, hours, *_ = guarded(problem, points, late_starts(problem, points))
    program = InjectionProgram(points, deadline, margin=0.5)
    program.feed_each_point(hours, problem.state.energy_mwh)
    if (values := _with_whole_steps(program, program.solve_safely(), lambda _: 0.0)) is None:
        return None
    return Schedule(tuple(steps), on, program.dispatch(values)[:, : on.shape[1]], problem.objective(on))


def _with_whole_steps(
    program: InjectionProgram, values: np.ndarray | None, cost: Callable[[np.ndarray], float]
) -> np.ndarray | None:
    """Fixes each tap at whole steps: of the roundings that cost least, the one that moves least often."""
    for number in np.flatnonzero(program.grid.stepped & program.points.free.any(axis=1)).tolist():
        if values is None:
            break
        columns = np.array([feed.columns for feed in program.feeds if feed.device == number])
        levels, least = values[columns], cost(values)
        outwards = np.ceil(levels - WHOLE)
        roundings = (np.maximum.accumulate(outwards), outwards, np.maximum.accumulate(levels.round()))
        values = None
        for rounded in {
            r.tobytes(): r for r in (*roundings, levels.round(), np.floor(levels + WHOLE))
        }.values():
            program.bound(columns.ravel(), rounded.ravel(), rounded.ravel())
            trial = program.solve_safely()
            if trial is not None and (values is None or cost(trial) < cost(values) - EQUAL_MWH):
                values = trial
                if cost(values) <= least + EQUAL_MWH:
                    break
        if values is not None:
            program.bound(columns.ravel(), values[columns].round().ravel(), values[columns].round().ravel())
    return values


class PickUp:
    """With a `changeover`, the seconds around each period's start must be safe too.

    `fees_mwh` is what it costs, by unit, to open its breaker at all.

    Of many loads, none comes back in a period that repeats the one before, unless `at_any_time`. That gives
    up nothing while fuel and charge last.
    """

    def __init__(
        self,
        problem: Problem,
        steps: Sequence[Step],
        deadline: Deadline,
        changeover: Changeover | None = None,
        fees_mwh: np.ndarray | None = None,
        at_any_time: bool = False,
    ) -> None:
        self.problem, self.steps, loads = problem, tuple(steps), problem.loads
        self.reachable = problem.reachable(steps)
        points = problem.points(steps, self.reachable, ~loads.optional)
        many = (self.reachable & loads.optional[:, None]).sum() > MANY_PICKUPS
        self._repeats = points.repeats & ~loads.turns & (many and not at_any_time)
        starts = self._changes(points, fees_mwh is None) if changeover else late_starts(problem, points)
        points, hours, self._status_of, self._demand_of = guarded(
            problem, points, starts, changeover or "after", ~loads.optional
        )
        apart = np.append(~self._repeats, np.ones(len(points) - len(self._repeats), bool))
        self.program = InjectionProgram(points, deadline, apart=apart)
        self.columns = np.full(self.reachable.shape, -1)
        self._fees = 0.0
        self.best: Schedule | None = None
        self._has_rounded = False
        self._least, self._random = math.inf, np.random.default_rng(0)
        for unit in np.flatnonzero(loads.optional & self.reachable.any(axis=1)).tolist():
            self._add_load(unit, TIE_BREAK_MWH + (0 if fees_mwh is None else fees_mwh[unit]))
        self.decided = (self.columns >= 0) & ~self._repeats
        self.program.feed_each_point(hours, problem.state.energy_mwh)
        self.program.highs.changeObjectiveOffset(
            problem.objective(self.reachable & (self.columns < 0)) + self._fees
        )
        self._relaxed = _with_whole_steps(self.program, self.program.solve_safely(), self._dark_mwh)
        self.fuel_prices = np.zeros(len(problem.grid.devices))  # what one more MWh would save
        if self._relaxed is not None and (rows := self.program.energy_rows):
            self.fuel_prices[list(rows)] = -np.array(self.program.highs.getSolution().row_dual)[
                list(rows.values())
            ]

    def _changes(self, points: OperatingPoints, every: bool) -> list[int]:
        """The periods whose start is guarded: unless `every`, only where a step or a generator starts."""
        return [
            period
            for period in (1 + np.flatnonzero(~(self.problem.loads.relief | self._repeats)[1:])).tolist()
            if every
            or points.circuits[period - 1] is not points.circuits[period]
            or (points.on[:, period - 1] != points.on[:, period]).any()
        ]

    def _add_load(self, unit: int, fee_mwh: float) -> None:
        """A load is shed in no period after the worst, and comes back in none before it."""
        problem, program, loads, reachable = (
            self.problem,
            self.program,
            self.problem.loads,
            self.reachable[unit],
        )
        first, count, worst = int(reachable.argmax()), problem.periods.count, -1
        if problem.relief is not None and loads.sheddable[unit]:
            first, worst = 0, int(np.searchsorted(problem.periods.slots, problem.relief.worst_slot))
            fee_mwh += problem.relief.fee_mwh
        gains_mwh = loads.weighted_mwh[unit].copy()
        gains_mwh[-1] -= (
            TIE_BREAK_MWH / 10 * (max(first, worst) < count - 1 or not problem.state.connected[unit])
        )
        if problem.state.connected[unit]:
            gains_mwh[max(first, worst)] += fee_mwh
            self._fees += fee_mwh
        draws = loads.draws(unit, worst + 1)[self._status_of] * problem.demand[unit, self._demand_of, None]
        starts = [period for period in range(first, count) if not self._repeats[period]]
        for period, end in pairwise([*starts, count]):
            column = program.column(0, 1, -gains_mwh[period:end].sum(), integer=True)
            self.columns[unit, period:end] = column
            stays_on = period > worst or not loads.may_go_off[unit, period]
            if not reachable[period]:
                program.row({column: 1}, high=0)
            elif period == 0 and stays_on and problem.supplied[unit]:
                program.row({column: 1}, low=1)
            if period > first:
                low, high = -math.inf if period > worst else 0, 0 if stays_on else math.inf
                program.row({column - 1: 1, column: -1}, low, high)
        points, periods = np.nonzero(draws[:, first:])
        program.draws(unit, self.columns[unit, first + periods], points, draws[points, first + periods])

    def _dark_mwh(self, values: np.ndarray) -> float:
        share = np.where(self.columns >= 0, values[self.columns] if len(values) else 0, self.reachable)
        return float((self.problem.loads.weighted_mwh * (1 - share)).sum())

    @cached_property
    def estimate(self) -> float:
        """F^re if loads could be supplied in part; inf if the steps are unsafe whatever is shed."""
        return math.inf if self._relaxed is None else self._dark_mwh(self._relaxed)

    @property
    def outlined(self) -> Schedule:
        """At that cost, with the loads on that mostly are. It need not be safe."""
        on, chosen = self.reachable.copy(), self.columns >= 0
        on[chosen] = self._relaxed is not None and self._relaxed[self.columns[chosen]] > 0.5
        return Schedule(self.steps, on, np.zeros(0), self.estimate)

    def floored(self) -> Schedule | None:
        """At once: leave off whatever is only partly supplied, and let the others fill the room."""
        return self._floored(self._relaxed, FLOOR_ROUNDS[self.is_costly])

    def floored_without(self, dark: np.ndarray, period: int) -> Schedule | None:
        """With these loads off in that period."""
        columns = self.columns[dark, period]
        self.program.bound(columns[columns >= 0], 0, 0)
        return self._floored(self.program.solve_safely(), FLOOR_ROUNDS[self.is_costly])

    def _floored(self, values: np.ndarray | None, rounds: int) -> Schedule | None:
        columns = self.columns[self.decided]
        for rounds_left in reversed(range(rounds)):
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
        self._has_rounded = True
        values, program, priority = self._relaxed, self.program, self.problem.grid.loads.priority
        while values is not None and self.decided.any():
            share = np.where(self.decided, values[self.columns], 0)
            partial = (share > WHOLE) & (share < 1 - WHOLE)
            if not partial.any():
                break
            size = (np.abs(self.problem.demand) * partial).max(axis=1) * priority
            unit = int(size.argmax())
            # Else the room for this load could be taken from a part of a more important one.
            program.bound(self.columns[(share > 1 - WHOLE) & (priority > priority[unit])[:, None]], 1, 1)
            columns = self.columns[unit, self.decided[unit]]
            levels = share[unit, self.decided[unit]]
            choices = {tuple(levels >= threshold) for threshold in (2 * WHOLE, 0.5, 1 - WHOLE)}
            values = program.settle(columns, sorted(choices, reverse=True))
        program.bound(self.columns[self.decided], 0, 1)
        return None if values is None else self._schedule(values)

    @property
    def is_costly(self) -> bool:
        """To make the loads whole."""
        return bool(self.decided.sum() > MANY_PICKUPS)

    def at_any_time(self) -> PickUp | None:
        """The same with a choice in each period, from this one's best; None if that can gain nothing."""
        if not (self._repeats.any() and self.fuel_prices.max(initial=0) > WORTHLESS):
            return None
        finer = PickUp(self.problem, self.steps, self.program.deadline, at_any_time=True)
        finer.best, finer._least = self.best, self._least
        return finer

    def solved(self, gap: float) -> Schedule | None:
        """By branch and bound, adding tangents until the power flow accepts the result.

        Of many loads, each call opens only some: see `_neighbourhood`.
        """
        if self._relaxed is None or not self.decided.any():
            return self.rounded()
        program, columns = self.program, self.columns[self.decided]
        if (np.abs(self._relaxed[columns] - 0.5) > 0.5 - WHOLE).all():
            return self._schedule(self._relaxed)
        program.add_cuts(self._relaxed, ahead=True)
        low, high = np.zeros(len(columns)), np.ones(len(columns))
        options = SPARING if len(columns) > FEW_PICKUPS else {}
        if self.is_costly:
            if (best := self.best or self.floored() or self.rounded()) is None:
                return None
            differing = self.decided & (np.abs(self._relaxed[self.columns] - best.on) > WHOLE)
            if differing.sum() > MOST_OPEN and not self._has_rounded:
                self.rounded()
                return self.best
            on, free = best.on[self.decided], self._neighbourhood(differing)[self.decided]
            low, high = on & ~free, on | free
        for _ in range(INTEGER_ROUNDS):
            program.bound(columns, low, high)
            values = program.solve_integer(
                gap, NODES, mip_allow_restart=False, objective_bound=self._least, **options
            ).values
            program.bound(columns, 0, 1)
            if values is None:
                break
            whole = values[columns].round()
            program.add_cuts(values, ahead=True)
            program.bound(columns, whole, whole)
            if (safe := program.solve_safely()) is not None:
                self._schedule(safe)
            elif self.is_costly:  # leaving off what does not quite fit is quicker than another round
                program.bound(columns, whole * low, whole)
                self._floored(program.solve_safely(), 1)
            program.bound(columns, 0, 1)
            if safe is not None or (self.is_costly and self._least < program.cost_of(values) * (1 + 2 * gap)):
                break
        return self.best

    def _neighbourhood(self, differing: np.ndarray) -> np.ndarray:
        """[unit, period]: where the best differs from the relaxed, and a few loads of no higher priority."""
        free, priority, units = differing.copy(), self.problem.grid.loads.priority, differing.any(axis=1)
        others = self.decided.any(axis=1) & ~units & (priority <= priority[units].max(initial=0))
        free[self._random.permutation(np.flatnonzero(others))[:MORE_LOADS]] = True
        return free

    def _schedule(self, values: np.ndarray) -> Schedule:
        on, chosen = self.reachable.copy(), self.columns >= 0
        on[chosen] = values[self.columns[chosen]] > 0.5
        dispatch = self.program.dispatch(values)[:, : self.problem.periods.count]
        schedule = Schedule(self.steps, on, dispatch, self.problem.objective(on))
        if (cost := self.program.cost_of(values)) < self._least:
            self.best, self._least = schedule, cost
        return schedule
