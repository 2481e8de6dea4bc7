"""What a live bus says about whether a unit runs, whatever the plan has done before: (17) and (29)."""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.problem.problem import NEVER

TRIP_TOLERANCE = 1e-3  # a forming unit bears a little more than it states


class Running:
    """[unit, period]: while its bus is live, it is `possible` or `certain` that it runs."""

    def __init__(self, area: Outline) -> None:
        problem, grid, periods = area.problem, area.grid, area.problem.periods
        by_s = np.where(grid.starts_on_order[:, None], periods.start_s, periods.end_s - 1)
        self.live_since = np.searchsorted(periods.start_s, by_s - grid.restart_s[:, None], side="right") - 1
        at_once = (self.live_since == np.arange(periods.count)) | grid.loads.is_load[:, None]
        self.possible = np.where(problem.waiting[:, None], problem.live_by != NEVER, problem.on_anyway)
        self.forming = {int(grid.device_units[device]): [switch] for switch, device in grid.formers.items()}
        for unit, (switch,) in self.forming.items():
            if problem.waiting[unit] and switch in problem.due_s:
                self.possible[unit] |= periods.start_s >= problem.due_s[switch]
        untouched = np.isin(area.region_of_unit, [HEALTHY, *area.kept]) & ~problem.waiting
        self.certain = self.possible & (at_once | untouched[:, None]) & ~problem.loads.optional[:, None]
        # Once its bus has been live for long enough. A handover or an open transfer may trip it unseen.
        undisturbed = not grid.formers and grid.switching.transfer == "closed"
        self.returns_by_itself = ~grid.starts_on_order & undisturbed
        # By unit: a load that is too large a step for any island.
        step_mw = max((grid.devices[device].max_step_mw for device in grid.formers.values()), default=np.inf)
        self.needs_the_grid = grid.loads.is_load & ~problem.supplied & (area.region_of_unit >= 0)
        self.needs_the_grid &= problem.demand.real.min(axis=1) > step_mw * (1 + TRIP_TOLERANCE)
