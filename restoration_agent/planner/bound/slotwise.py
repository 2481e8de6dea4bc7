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
        self.backbone, stocks = backbone, priced_stocks(backbone.problem, prices)
        self._priced = bool(stocks)
        self.phases = [
            Phase(backbone, groups, prices, best, deadline, tolerance) for groups in self._grouped(best)
        ]
        self.refund_mwh = sum(prices[number] * stock.room_mwh for number, stock in stocks.items())

    def _grouped(self, best: Schedule) -> list[list[list[int]]]:
        """The periods by phase and group. One in which that schedule loses nothing has nothing to prove."""
        problem = self.backbone.problem
        losing = (problem.loads.weighted_mwh * ~best.on).any(axis=0)
        starts = {problem.dgs_ready_period, problem.turning_period, *(step.period for step in best.steps)}
        starts.add(1 + int(np.flatnonzero(losing).max(initial=-1)))
        parts = np.split(np.arange(problem.periods.count), sorted(starts - {0, problem.periods.count}))
        stress = problem.stress(best.steps)
        return [
            _groups(self.backbone, part.tolist(), best, self._priced, stress)
            for part in parts
            if self._priced or losing[part].any()
        ]

    def is_too_coarse_for(self, schedule: Schedule) -> bool:
        """Trees that were begun with it would judge some period on its own that these do not."""
        judged = {group[-1] for phase in self.phases for group in phase.groups}
        return any(group[-1] not in judged for groups in self._grouped(schedule) for group in groups)

    @property
    def bound(self) -> float:
        return sum(phase.least_mwh for phase in self.phases) - self.refund_mwh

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


def _groups(
    backbone: Backbone, periods: list[int], best: Schedule, priced: bool, stress: np.ndarray
) -> list[list[int]]:
    """A load that is on stays on, so a period may be judged by a harder one after it.

    That does not hold for what is taken from stocks, or for loads that may be shed: then only by its equal.
    """
    problem, groups = backbone.problem, [[periods[-1]]]
    demand, slots = problem.demand.sum(axis=0), problem.periods.slots
    hardness = list(
        zip(stress, (demand.real + demand.imag / 2) * (-1 if backbone.surplus else 1), strict=True)
    )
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
