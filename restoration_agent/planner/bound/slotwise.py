"""A bound period by period: each may have a configuration of its own, and fuel has a price.

That leaves one small program for each period. All periods of a phase are covered by a single one, in which
the period is a variable too. docs/method.md has the argument.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.decisions import Decisions
from restoration_agent.planner.bound.pickups import Component, components_of
from restoration_agent.planner.bound.snapshot import GridModel, Snapshot
from restoration_agent.planner.problem.problem import NEVER, Problem, Step
from restoration_agent.planner.programs.linear import WITHOUT_HEURISTICS, Deadline, Sum, total

ROUNDS = 6
NODES = 400
MUCH_LESS = 0.8
BRANCHING_ONLY = WITHOUT_HEURISTICS | {
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
}


class _AnyPeriod:
    """Demand as a mixture of periods, with the weights `share`."""

    def __init__(self, model: GridModel, decisions: Decisions, periods: list[int], whole: np.ndarray) -> None:
        self.model, self.problem, self.periods = model, model.problem, periods
        program, problem = model.program, model.problem
        self.use = decisions.uses[1]
        self.share = [program.variable(0, 1) for _ in periods]
        program.equal(total(self.share), 1)
        self.on: dict[int, list[Sum]] = {}
        for unit in np.flatnonzero(problem.waiting).tolist():
            live = decisions.live_in(int(problem.area.region_of_unit[unit]), 0)
            possible = problem.live_by[unit, periods] != NEVER
            self.on[unit] = [program.variable(0, 1) if may else Sum() for may in possible]
            for on, share in zip(self.on[unit], self.share, strict=True):
                program.at_most(on, share)
            bound_to_its_bus = problem.grid.loads.is_load[unit] and not problem.loads.optional[unit]
            (program.equal if bound_to_its_bus else program.at_most)(total(self.on[unit]), live)
            if whole[unit] and problem.loads.optional[unit]:
                program.equal(program.variable(0, 1, integer=True), total(self.on[unit]))

    def status(self, unit: int) -> list[Sum]:
        if unit in self.on:
            return self.on[unit]
        return [
            share * float(on)
            for share, on in zip(self.share, self.problem.on_anyway[unit, self.periods], strict=True)
        ]

    def steady(self, point: int) -> tuple[Sum | float, Sum | float]:
        demand = self.model.backbone.demand[point, self.periods]
        return _dot(self.share, demand.real), _dot(self.share, demand.imag)

    def ready(self, unit: int) -> Sum:
        return total(self.status(unit))

    def follows_its_bus(self, unit: int) -> bool:
        return False

    def demand(self, unit: int) -> list[Component]:
        grid, result = self.problem.grid, []
        extra = grid.loads.cold_load.extra * (self.problem.waiting[unit] and grid.loads.is_load[unit])
        for direction, series, low, high in components_of(self.problem, unit, self.periods):
            cold = self.model.program.variable(min(low, 0) * extra, max(high, 0) * extra) if extra else 0.0
            result.append((direction, _dot(self.status(unit), series) + cold, low, high))
        return result


def _dot(variables: Sequence[Sum], factors: np.ndarray) -> Sum:
    return total(float(factor) * variable for variable, factor in zip(variables, factors, strict=True))


class _Phase(GridModel):
    """Periods with the same DGs ready and the same manual work possible. A group is checked at its end."""

    def __init__(
        self, backbone: Backbone, groups: list[list[int]], whole: np.ndarray, deadline: Deadline
    ) -> None:
        super().__init__(backbone, deadline)
        problem, program = self.problem, self.program
        self.decisions = Decisions(program, problem, [(0, 0)], timed=False)
        self.mixture = _AnyPeriod(self, self.decisions, [group[-1] for group in groups], whole)
        self.decisions.limit_manual_work(groups[-1][-1])
        self.dg_power = Snapshot(self, self.mixture).dg_power
        self.hours = np.array([problem.periods.hours[group].sum() for group in groups])
        weighted_mw = (
            np.array([problem.loads.weighted_mwh[:, group].sum(axis=1) for group in groups]).T / self.hours
        )
        self.dark_mw = _dot(self.mixture.share, weighted_mw[~problem.supplied].sum(axis=0))
        for unit, on in self.mixture.on.items():
            self.dark_mw.add(_dot(on, weighted_mw[unit]), -1)
        self.best_mw = np.full(len(groups), math.inf)  # by group: the least cost of the configurations seen
        self.least_mw = np.zeros(len(groups))  # and what is proven of any
        self.settled = False
        self._shares = [share.column for share in self.mixture.share]

    def _cost_mw(self, prices: np.ndarray) -> Sum:
        return self.dark_mw + total(float(prices[dg]) * power for dg, power in self.dg_power.items())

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
        self.program.minimise(self._cost_mw(prices) - _dot(self.mixture.share, known_mw - mean_mw))
        return known_mw - mean_mw, mean_mw

    def _raise(self, bounds_mw: np.ndarray) -> None:
        self.least_mw = np.maximum(self.least_mw, np.where(np.isfinite(bounds_mw), bounds_mw, 0))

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
        loads = [on[group] for unit, on in self.mixture.on.items() if self.problem.loads.optional[unit]]
        integers = program.integers
        program.integers = [*integers, *(on.column for on in loads if on.terms)]
        program.bound(self._shares, chosen, chosen)
        program.minimise(self._cost_mw(prices))
        outcome = program.solve_integer(gap, NODES, **BRANCHING_ONLY)
        program.bound(self._shares, 0, 1)
        program.integers = integers
        self._raise(np.where(chosen, outcome.bound, 0))
        return None if outcome.values is None else self._configuration(outcome.values)

    def _configuration(self, values: np.ndarray) -> np.ndarray:
        self.cones.separate(values, 1e-3, 1e-4)
        return self.decisions.read(values)[0].closed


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
    )
    for period in reversed(periods[:-1]):
        judge = groups[0][-1]
        alike = all((values[:, period] == values[:, judge]).all() for values in data)
        if (priced and not alike) or hardness[period] > hardness[judge]:
            groups.insert(0, [])
        groups[0].insert(0, period)
    return groups


def slotwise_bounds(
    problem: Problem,
    steps: Sequence[Step],
    prices: np.ndarray,
    whole: np.ndarray,
    gap: float,
    deadline: Deadline,
) -> Iterator[tuple[float, np.ndarray | None]]:
    """Rising bounds, each with a configuration worth trying. `prices` are in weighted MWh per MWh of fuel."""
    backbone, positions = Backbone(problem, fold=True), problem.positions(steps)
    parts = np.split(np.arange(problem.periods.count), _phase_starts(problem, steps))
    phases = [
        _Phase(backbone, _groups(problem, part.tolist(), bool(prices.any())), whole, deadline)
        for part in parts
    ]
    refund_mwh = float(prices[prices > 0] @ np.maximum(problem.state.energy_mwh[prices > 0], 0))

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
