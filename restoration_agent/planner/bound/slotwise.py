"""A bound period by period: each may have a configuration of its own, and fuel has a price.

That leaves one small program for each period. All periods of a phase are covered by a single one, in which
the period is a variable too. docs/method.md has the argument.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.decisions import Decisions
from restoration_agent.planner.bound.effort import Effort
from restoration_agent.planner.bound.running import Running
from restoration_agent.planner.bound.snapshot import GridModel, Snapshot, dot
from restoration_agent.planner.problem.devices.dispatchable import Stock
from restoration_agent.planner.problem.problem import NEVER, Problem, Step
from restoration_agent.planner.programs.linear import WITHOUT_HEURISTICS, Sum, total

ROUNDS = 6
NODES = 400
MUCH_LESS = 0.8
BRANCHING_ONLY = WITHOUT_HEURISTICS | {
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
}


class _AnyPeriod:
    """Demand as a mixture of periods, with the weights `shares`."""

    def __init__(self, decisions: Decisions, periods: list[int], whole: np.ndarray) -> None:
        self.decisions, self.problem, self.periods = decisions, decisions.problem, periods
        self.program, self.running, self.whole = decisions.program, Running(decisions.area), whole
        self.use = decisions.uses[1]
        self.shares = [self.program.variable(0, 1) for _ in periods]
        self.program.equal(total(self.shares), 1)
        self.status = cache(self._status)

    def _status(self, unit: int) -> list[Sum]:
        problem, program, periods = self.problem, self.program, self.periods
        live = self.decisions.live_in(int(self.decisions.area.region_of_unit[unit]), 0)
        possible, certain = self.running.possible[unit, periods], self.running.certain[unit, periods]
        # A load that is on at the start stays on until relief first allows otherwise.
        stays_on = (
            problem.loads.sheddable[unit] & ~np.logical_or.accumulate(problem.loads.may_go_off[unit])[periods]
        )
        certain = certain | stays_on
        if not live.terms and (certain | ~possible).all():
            return [share * (live.constant * sure) for share, sure in zip(self.shares, certain, strict=True)]
        status = [
            share if stays else program.variable(0, 1) if may else Sum()
            for share, stays, may in zip(self.shares, stays_on, possible, strict=True)
        ]
        for on, share, stays in zip(status, self.shares, stays_on, strict=True):
            program.at_most(on, share) if on.terms and not stays and len(periods) > 1 else None
        program.at_most(total(status), live)
        if certain.any():
            program.at_most(live - dot(self.shares, 1.0 * ~certain), dot(status, 1.0 * certain))
        if self.whole[unit] and problem.loads.optional[unit]:
            program.equal(program.variable(0, 1, integer=True), total(status))
        return status

    def cold(self, unit: int) -> tuple[list[Sum], list[Sum]]:
        """It has come back no sooner than the plan starts."""
        problem, loads, status = self.problem, self.problem.grid.loads, self.status(unit)
        since_s = np.nan if problem.supplied[unit] else problem.state.time_s
        least = loads.cold_load.factor(problem.periods.slots[self.periods] * loads.slot_s, since_s)
        pairs = list(zip(least.tolist(), status, strict=True))
        return [f * on for f, on in pairs], [(1 + loads.cold_extra[unit] - f) * on for f, on in pairs]

    def follows_its_bus(self, unit: int) -> bool:
        return bool(self.running.certain[unit, self.periods].all())


class _Phase(GridModel):
    """Periods with the same DGs ready and the same manual work possible. A group is checked at its end."""

    def __init__(
        self, backbone: Backbone, groups: list[list[int]], whole: np.ndarray, effort: Effort, capped: bool
    ) -> None:
        super().__init__(backbone, effort, capped)
        problem, program = self.problem, self.program
        self.decisions = Decisions(program, backbone.area, [(0, 0)], timed=False)
        self.mixture = _AnyPeriod(self.decisions, [group[-1] for group in groups], whole)
        self.decisions.limit_slow_work(groups[-1][-1])
        self.levels = Snapshot(self, self.mixture).levels
        self.hours = np.array([problem.periods.hours[group].sum() for group in groups])
        weighted_mw = (
            np.array([problem.loads.weighted_mwh[:, group].sum(axis=1) for group in groups]).T / self.hours
        )
        self.dark_mw = dot(self.mixture.shares, weighted_mw[~problem.supplied | problem.waiting].sum(axis=0))
        for unit in np.flatnonzero(problem.waiting & problem.grid.loads.is_load).tolist():
            self.dark_mw.add(dot(self.mixture.status(unit), weighted_mw[unit]), -1)
        self.best_mw = np.full(len(groups), math.inf)  # by group: the least cost of the configurations seen
        self.least_mw = np.full(len(groups), -math.inf)  # and what is proven of any
        self.settled = False
        self._shares = [share.column for share in self.mixture.shares]

    def _cost_mw(self, prices: np.ndarray) -> Sum:
        cost = Sum().add(self.dark_mw)
        for number, stock in _priced_stocks(self.problem, prices).items():
            rates = np.array(stock.rates_mw)
            if number in self.levels:
                cost.add(dot(self.levels[number], rates), prices[number])
            else:
                highs = [control.high for control in self.problem.grid.devices[number].controls]
                cost.add(float(np.minimum(rates, 0) @ highs), prices[number])
        return cost

    def rate(self, closed: np.ndarray, prices: np.ndarray) -> None:
        columns = self._shares
        self.program.minimise(self._cost_mw(prices))
        with self.decisions.fixed([Step(0, closed)]):
            for group, chosen in enumerate(np.eye(len(columns))):
                self.program.bound(columns, chosen, chosen)
                self.best_mw[group] = min(self.best_mw[group], self.tighten(6, 1e-3).objective)
        self.program.bound(columns, 0, 1)

    def _undercutting(self, prices: np.ndarray) -> tuple[np.ndarray, float]:
        """Sets the objective: a group's cost less its offset, by which it is dearer than the mean.

        So a bound on the objective, plus the offset, bounds that group. Returns the offsets and the mean.
        """
        seen = np.isfinite(self.best_mw)
        known_mw = np.where(seen, self.best_mw, self.best_mw[seen].max(initial=0))
        mean_mw = float(known_mw @ self.hours / self.hours.sum())
        self.program.minimise(self._cost_mw(prices) - dot(self.mixture.shares, known_mw - mean_mw))
        return known_mw - mean_mw, mean_mw

    def _raise(self, bounds_mw: np.ndarray) -> None:
        self.least_mw = np.maximum(self.least_mw, np.where(np.isfinite(bounds_mw), bounds_mw, -math.inf))

    def relax(self, prices: np.ndarray) -> None:
        """A first bound, with no branching."""
        offsets_mw, _ = self._undercutting(prices)
        self._raise(offsets_mw + self.tighten(3).bound)

    def solve(self, prices: np.ndarray, gap: float) -> np.ndarray | None:
        """All groups at once. Returns the configuration that undercuts `best_mw` most, if any does."""
        offsets_mw, mean_mw = self._undercutting(prices)
        outcome = self.program.solve_integer(gap, NODES, **BRANCHING_ONLY)
        before_mwh = self.least_mw @ self.hours
        self._raise(offsets_mw + outcome.bound)
        self.settled = True
        if outcome.values is None or outcome.bound >= mean_mw * (1 - 2 * gap):
            return None
        # Mixing a hard period with an easy one can hide the whole shortage, and no later round cures that.
        mixed = outcome.values[self._shares].max() < 1 - 1e-6
        stalled = self.least_mw @ self.hours <= before_mwh * (1 + gap / 10)
        self.settled = bool(stalled or (mixed and outcome.objective < MUCH_LESS * mean_mw))
        return self._configuration(outcome.values)

    def solve_group(self, group: int, prices: np.ndarray, gap: float) -> np.ndarray | None:
        """One group alone, with every load on or off."""
        program, chosen = self.program, np.arange(len(self.hours)) == group
        loads = [
            self.mixture.status(unit)[group] for unit in np.flatnonzero(self.problem.loads.optional).tolist()
        ]
        integers = program.integers
        program.integers = [*integers, *(on.column for on in loads if on.terms)]
        program.bound(self._shares, chosen, chosen)
        program.minimise(self._cost_mw(prices))
        outcome = program.solve_integer(gap, NODES, **BRANCHING_ONLY)
        program.bound(self._shares, 0, 1)
        program.integers = integers
        self._raise(np.where(chosen, outcome.bound, -math.inf))
        return None if outcome.values is None else self._configuration(outcome.values)

    def _configuration(self, values: np.ndarray) -> np.ndarray:
        self.cones.separate(values, 1e-3)
        return self.decisions.read(values)[0].closed


def _priced_stocks(problem: Problem, prices: np.ndarray) -> dict[int, Stock]:
    """By device: the stock that is used up."""
    devices, energy_mwh = problem.grid.devices, problem.state.energy_mwh
    return {
        number: stock
        for number in np.flatnonzero(prices > 0).tolist()
        for stock in devices[number].stocks(energy_mwh[number], relaxed=True)[:1]
    }


def _groups(problem: Problem, periods: list[int], priced: bool) -> list[list[int]]:
    """A load that is on stays on, so a period may be judged by a harder one after it. Not so for fuel."""
    demand = problem.demand.sum(axis=0)
    hardness, groups = demand.real + demand.imag / 2, [[periods[-1]]]
    counted = (problem.periods.start_s < problem.counted_until_s)[None, :]
    data = (
        problem.demand,
        problem.on_anyway,
        problem.grid.envelope.ceiling[:, problem.periods.slots],
        counted,
        problem.live_by != NEVER,
        problem.loads.relief[None, :],
        problem.periods.slots[None, :] * bool(problem.grid.loads.cold_load.extra),
    )
    priced |= bool(problem.loads.sheddable.any())
    for period in reversed(periods[:-1]):
        judge = groups[0][-1]
        alike = all((values[:, period] == values[:, judge]).all() for values in data)
        if (priced and not alike) or hardness[period] > hardness[judge]:
            groups.insert(0, [])
        groups[0].insert(0, period)
    return groups


def slotwise_bounds(
    backbone: Backbone,
    steps: Sequence[Step],
    prices: np.ndarray,
    whole: np.ndarray,
    gap: float,
    effort: Effort,
    capped: bool = False,
) -> Iterator[tuple[float, np.ndarray | None]]:
    """Rising bounds, each with a configuration worth trying. `prices` are in weighted MWh per MWh of fuel."""
    problem = backbone.problem
    positions = problem.positions(steps)
    parts = np.split(np.arange(problem.periods.count), _phase_starts(problem, steps))
    phases = [
        _Phase(backbone, _groups(problem, part.tolist(), bool(prices.any())), whole, effort, capped)
        for part in parts
    ]
    refund_mwh = sum(prices[n] * stock.room_mwh for n, stock in _priced_stocks(problem, prices).items())

    def bound() -> float:
        return sum(float(phase.least_mw @ phase.hours) for phase in phases) - refund_mwh

    for phase, part in zip(phases, parts, strict=True):
        phase.rate(positions[part[-1]], prices)
        phase.relax(prices)
    yield bound(), None
    for _ in range(ROUNDS):
        for phase in [phase for phase in reversed(phases) if not phase.settled]:
            found = phase.solve(prices, gap)
            yield bound(), found
            if found is not None:
                phase.rate(found, prices)
    groups = [(phase, group) for phase in phases for group in range(len(phase.hours))]
    for phase, group in sorted(groups, key=lambda pair: -pair[0].hours[pair[1]]):
        found = phase.solve_group(group, prices, gap)
        yield bound(), found


def _phase_starts(problem: Problem, steps: Sequence[Step]) -> list[int]:
    """Also where the last of these steps begins, since it has had to wait for something."""
    return sorted({problem.dgs_ready_period, problem.turning_period, *(s.period for s in steps[-1:])} - {0})
