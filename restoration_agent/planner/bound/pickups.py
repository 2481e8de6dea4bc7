"""When each unit is on, in the relaxation, and what it then draws on average."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.decisions import Decisions, constant
from restoration_agent.planner.problem.problem import Problem
from restoration_agent.planner.programs.linear import Sum, total

Component = tuple[complex, Sum, float, float]  # direction; mean amount; its least and most in one period


class PickUps:
    """A load with a breaker has a variable for each period in `starts`: it is picked up then.

    Periods that no snapshot looks at need none: a pick-up is at least as good at the start of its block.
    """

    def __init__(
        self, decisions: Decisions, starts: Sequence[int], block_ends: Sequence[int], whole: np.ndarray
    ) -> None:
        self.decisions, self.problem = decisions, decisions.problem
        problem, program = self.problem, decisions.program
        self.region = problem.area.region_of_unit.tolist()
        self.picked_up: dict[int, dict[int, Sum]] = {}
        for unit in np.flatnonzero(problem.loads.optional).tolist():
            self.picked_up[unit] = {period: program.variable(0, 1) for period in starts}
            for period in block_ends:
                on = self.status(unit, period)
                program.at_most(on, decisions.live_in(self.region[unit], period))
                if whole[unit]:
                    program.equal(program.variable(0, 1, integer=True), on)

    def status(self, unit: int, period: int) -> Sum:
        if unit in self.picked_up:
            return total(chosen for start, chosen in self.picked_up[unit].items() if start <= period)
        if self.problem.waiting[unit]:
            return self.decisions.live_in(self.region[unit], int(self.problem.live_by[unit, period]))
        return constant(self.problem.on_anyway[unit, period])

    def read(self, values: np.ndarray) -> np.ndarray:
        """[unit, period]: which loads with a breaker are wholly on."""
        share = np.zeros(self.problem.demand.shape)
        for unit, choices in self.picked_up.items():
            for start, chosen in choices.items():
                share[unit, start:] += values[chosen.column]
        return share > 1 - 1e-4

    def unsupplied(self) -> Sum:
        """F^re."""
        weighted_mwh = self.problem.loads.weighted_mwh
        result = constant(weighted_mwh[~self.problem.supplied].sum())
        for unit in np.flatnonzero(self.problem.waiting & weighted_mwh.any(axis=1)).tolist():
            if unit in self.picked_up:
                for start, chosen in self.picked_up[unit].items():
                    result.add(chosen, -weighted_mwh[unit, start:].sum())
            else:
                for period in range(self.problem.periods.count):
                    result.add(self.status(unit, period), -weighted_mwh[unit, period])
        return result

    def mean_status(self, unit: int, periods: Sequence[int], weights: np.ndarray) -> Sum:
        return total(weight * self.status(unit, t) for t, weight in zip(periods, weights, strict=True))

    def mean(self, unit: int, periods: Sequence[int], weighted: np.ndarray) -> Sum:
        """Like `mean_status`, with cold load."""
        problem, result = self.problem, Sum()
        if unit in self.picked_up:
            returns = self.picked_up[unit]
        elif (
            problem.waiting[unit] and problem.grid.loads.cold_load.extra and problem.grid.loads.is_load[unit]
        ):
            status = [constant(0), *(self.status(unit, period) for period in range(periods[-1] + 1))]
            returns = {period: status[period + 1] - status[period] for period in range(periods[-1] + 1)}
        else:
            return self.mean_status(unit, periods, weighted)
        for start, chosen in returns.items():
            if start <= periods[-1]:
                result.add(chosen, float(problem.loads.cold_factor(unit, start)[periods] @ weighted))
        return result


class Average:
    """Some periods, weighted by their lengths."""

    def __init__(self, pickups: PickUps, backbone: Backbone, periods: list[int]) -> None:
        self.pickups, self.problem, self.periods = pickups, pickups.problem, periods
        self.weights = self.problem.periods.hours[periods] / self.problem.periods.hours[periods].sum()
        self.use = pickups.decisions.mean_use(periods)
        self._steady = backbone.demand[:, periods] @ self.weights

    def steady(self, point: int) -> tuple[float, float]:
        return float(self._steady[point].real), float(self._steady[point].imag)

    def ready(self, unit: int) -> Sum:
        return self.pickups.mean_status(unit, self.periods, self.weights)

    def demand(self, unit: int) -> list[Component]:
        return [
            (direction, self.pickups.mean(unit, self.periods, self.weights * series), low, high)
            for direction, series, low, high in components_of(self.problem, unit, self.periods)
        ]

    def follows_its_bus(self, unit: int) -> bool:
        problem, periods = self.problem, self.periods
        if problem.waiting[unit]:
            return not problem.loads.optional[unit] and bool(
                (problem.live_by[unit, periods] == periods).all()
            )
        return bool(problem.on_anyway[unit, periods].all())


def components_of(
    problem: Problem, unit: int, periods: Sequence[int]
) -> list[tuple[complex, np.ndarray, float, float]]:
    """One if the unit's power factor is the same in all these periods, else one for P and one for Q."""
    demand = problem.demand[unit, periods]
    largest = complex(demand[np.abs(demand).argmax()])
    if not largest:
        return []
    scaled = demand / largest
    parts = (
        [(largest, scaled.real)]
        if np.abs(scaled.imag).max() < 1e-12
        else [(1 + 0j, demand.real), (1j, demand.imag)]
    )
    cold = 1 + problem.grid.loads.cold_load.extra * (problem.waiting & problem.grid.loads.is_load)[unit]
    return [
        (direction, series, min(series.min(), series.min() * cold), max(series.max(), series.max() * cold))
        for direction, series in parts
    ]
