"""When each unit is on, in the relaxation of the whole problem: (17), (18) and (29)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from restoration_agent.planner.bound.decisions import Decisions, constant
from restoration_agent.planner.bound.running import Running
from restoration_agent.planner.programs.linear import Sum, total


class PickUps:
    """A load with a breaker has a variable for each period in `starts`: it is on from then.

    Periods that no snapshot looks at need none: a pick-up is at least as good at the start of its block.
    That does not hold for a load that may be shed, which has one for each period.
    """

    def __init__(
        self,
        decisions: Decisions,
        running: Running,
        starts: Sequence[int],
        block_ends: Sequence[int],
        whole: np.ndarray,
    ) -> None:
        self.decisions, self.problem = decisions, decisions.problem
        problem, program, loads = self.problem, decisions.program, self.problem.loads
        self.running, self.region = running, decisions.area.region_of_unit.tolist()
        self.status = cache(self._status)
        self.on: dict[int, list[Sum]] = {}
        for unit in np.flatnonzero(loads.optional).tolist():
            on = self.on[unit] = []
            for period in range(problem.periods.count):
                new = period in starts or loads.sheddable[unit]
                on.append(
                    program.variable(0, 1, whole[unit] and period in self._ends(starts, block_ends, unit))
                    if new
                    else on[-1]
                )
            for period in block_ends:
                program.at_most(on[period], decisions.live_in(self.region[unit], period))
        for unit in np.flatnonzero(loads.optional | loads.sheddable).tolist():
            before = constant(problem.supplied[unit])
            for period in range(problem.periods.count):
                now = self.status(unit, period)
                if (
                    now is not before
                    and not loads.may_go_off[unit, period]
                    and (before.terms or before.constant)
                ):
                    program.at_most(before, now)
                before = now

    def _ends(self, starts: Sequence[int], block_ends: Sequence[int], unit: int) -> set[int]:
        """The periods whose variables hold at the ends of the blocks."""
        if self.problem.loads.sheddable[unit]:
            return set(block_ends)
        return {max(start for start in starts if start <= end) for end in block_ends}

    def _status(self, unit: int, period: int) -> Sum:
        if unit in self.on:
            return self.on[unit][period]
        running, decisions, program = self.running, self.decisions, self.decisions.program
        if not running.possible[unit, period]:
            return constant(0)
        live = decisions.live_in(self.region[unit], period)
        if running.certain[unit, period]:
            return live
        on, since = program.variable(0, 1), max(int(running.live_since[unit, period]), 0)
        program.at_most(on, live)
        if self.problem.waiting[unit]:
            started = decisions.live_in(self.region[unit], int(self.problem.live_by[unit, period]))
            program.at_most(on, started + total(map(decisions.ever_used, running.forming.get(unit, ()))))
        if running.returns_by_itself[unit] and self.problem.live_by[unit, period] >= 0:
            window = [decisions.live_in(self.region[unit], t) for t in range(since, period + 1)]
            program.at_most(total(window) - (len(window) - 1), on)
        return on

    def read(self, values: np.ndarray) -> np.ndarray:
        """[unit, period]: which loads with a breaker are wholly on."""
        on = np.zeros(self.problem.demand.shape, bool)
        for unit, by_period in self.on.items():
            on[unit] = values[[one.column for one in by_period]] > 1 - 1e-4
        return on

    def unsupplied(self) -> Sum:
        """F^re."""
        problem, weighted_mwh = self.problem, self.problem.loads.weighted_mwh
        result = constant(weighted_mwh[~problem.supplied | problem.waiting].sum())
        for unit, period in np.argwhere(problem.waiting[:, None] & (weighted_mwh > 0)).tolist():
            result.add(self.status(unit, period), -weighted_mwh[unit, period])
        return result


class Average:
    """Some periods, weighted by their lengths."""

    def __init__(self, pickups: PickUps, periods: list[int]) -> None:
        self.pickups, self.problem, self.periods = pickups, pickups.problem, periods
        hours = self.problem.periods.hours[periods]
        self.weights = (hours / hours.sum()).tolist()
        self.shares = [constant(weight) for weight in self.weights]
        self.use = pickups.decisions.mean_use(periods)

    def status(self, unit: int) -> list[Sum]:
        return [w * self.pickups.status(unit, t) for t, w in zip(self.periods, self.weights, strict=True)]

    def cold(self, unit: int) -> tuple[list[Sum], list[Sum]]:
        """It may come back at any second of the period in which it does."""
        problem, periods, status = self.problem, self.problem.periods, self.status(unit)
        if problem.loads.sheddable[unit]:
            return status, [float(problem.grid.loads.cold_extra[unit]) * on for on in status]
        on = [constant(0), *(self.pickups.status(unit, t) for t in range(self.periods[-1] + 1))]
        returns, loads, least, room = (
            [b - a for a, b in pairwise(on)],
            problem.grid.loads,
            [],
            [],
        )
        for period, weight in zip(self.periods, self.weights, strict=True):
            times_s = np.array([periods.start_s, periods.end_s])[:, : period + 1]
            low, high = weight * loads.cold_load.factor(periods.slots[period] * loads.slot_s, times_s)
            least.append(total(float(f) * one for f, one in zip(low, returns, strict=False)))
            room.append(total(float(f) * one for f, one in zip(high - low, returns, strict=False)))
        return least, room

    def follows_its_bus(self, unit: int) -> bool:
        return bool(self.pickups.running.certain[unit, self.periods].all())
