"""A bound period by period: each may have a configuration of its own, and energy in store has a price.

docs/bound.md has the argument.
"""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.phase import Phase, priced_stocks
from restoration_agent.planner.problem.problem import Schedule
from restoration_agent.planner.programs.linear import Deadline


class Slotwise:
    """`prices` are by device, in weighted MWh for each MWh in store. Any that are not negative will do."""

    def __init__(
        self,
        backbone: Backbone,
        best: Schedule,
        prices: np.ndarray,
        deadline: Deadline,
        tolerance: float = 1e-3,
    ) -> None:
        problem = backbone.problem
        stocks = priced_stocks(problem, prices)
        starts = {problem.dgs_ready_period, problem.turning_period, *(step.period for step in best.steps)}
        starts.add(
            1 + int(np.flatnonzero((problem.loads.weighted_mwh * ~best.on).any(axis=0)).max(initial=-1))
        )
        self.phases = [
            Phase(
                backbone,
                _groups(backbone, part.tolist(), best, bool(stocks)),
                prices,
                best,
                deadline,
                tolerance,
            )
            for part in np.split(
                np.arange(problem.periods.count), sorted(starts - {0, problem.periods.count})
            )
            if stocks or problem.loads.weighted_mwh[:, part][~best.on[:, part]].any()
        ]
        self._refund_mwh = sum(prices[number] * stock.room_mwh for number, stock in stocks.items())

    @property
    def bound(self) -> float:
        return sum(phase.least_mwh for phase in self.phases) - self._refund_mwh

    def measure_against(self, schedule: Schedule) -> None:
        """No leaf that is dearer in some period than that needs to be looked into there."""
        for phase in self.phases:
            phase.measure_against(schedule)

    def shares_of_work(self) -> list[tuple[Phase, float]]:
        """The phases that can still gain, the most promising first."""
        room = {phase: float(phase.tree.open.sum()) ** 0.5 for phase in self.phases if phase.tree.open.any()}
        return sorted(
            ((phase, gain / sum(room.values())) for phase, gain in room.items()), key=lambda p: -p[1]
        )


def _groups(backbone: Backbone, periods: list[int], best: Schedule, priced: bool) -> list[list[int]]:
    """A load that is on stays on, so a period may be judged by a harder one after it.

    That does not hold for what is taken from stocks, or for loads that may be shed: then only by its equal.
    """
    problem, groups = backbone.problem, [[periods[-1]]]
    demand, slots = problem.demand.sum(axis=0), problem.periods.slots
    hardness = (demand.real + demand.imag / 2) * (-1 if backbone.surplus else 1)
    data = [problem.demand, backbone.running.possible, backbone.running.certain]
    data.append(problem.grid.envelope.ceiling[:, slots])
    data.append(np.array([problem.periods.counted, problem.loads.relief]))
    data.append(slots[None, :] * problem.loads.comes_back_cold.any())
    for period in reversed(periods[:-1]):
        judge = groups[0][-1]
        alike = all((values[:, period] == values[:, judge]).all() for values in data)
        if (best.on[:, period] != best.on[:, judge])[problem.grid.loads.is_load].any():
            groups.insert(0, [])  # the bound could not reach what that schedule loses in between
        elif not alike and (priced or problem.loads.sheddable.any() or hardness[period] > hardness[judge]):
            groups.insert(0, [])
        groups[0].insert(0, period)
    return groups
