"""The relaxation as a whole: exact decisions, and the grid's equations on chosen snapshots only."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.blocks import Block
from restoration_agent.planner.bound.decisions import Window
from restoration_agent.planner.bound.effort import Effort
from restoration_agent.planner.bound.pickups import Average, PickUps
from restoration_agent.planner.bound.snapshot import GridModel
from restoration_agent.planner.bound.unfolded import UnfoldedSnapshot
from restoration_agent.planner.bound.units import dot
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.programs.linear import Deadline, Sum


class Relaxation(GridModel):
    """The loads marked in `whole_loads` are on or off at the end of each block; others may be partly on."""

    def __init__(
        self,
        backbone: Backbone,
        blocks: Sequence[Block],
        windows: Sequence[Window],
        limit: Deadline | Effort,
        whole_loads: np.ndarray,
    ) -> None:
        super().__init__(backbone, limit if isinstance(limit, Effort) else Effort(limit), windows, timed=True)
        spans = [block.spans for block in blocks]
        for span in (span for of_block in spans for span in of_block):
            self.decisions.mean_use(span)
        each = bool(self.problem.grid.loads.cold_load.extra)
        starts = [
            t for b in blocks for t in range(b.first, (b.last if b.on_average or each else b.first) + 1)
        ]
        self.pickups = PickUps(
            self.decisions, backbone.running, starts, [block.last for block in blocks], whole_loads
        )
        snapshots = []
        for of_block in spans:
            self.program.deadline.check()
            snapshots.append([UnfoldedSnapshot(self, Average(self.pickups, span)) for span in of_block])
        self._stocks(blocks, snapshots)
        self.unsupplied = self.pickups.unsupplied()
        self.program.minimise(self.unsupplied)

    def _stocks(self, blocks: Sequence[Block], snapshots: Sequence[Sequence[UnfoldedSnapshot]]) -> None:
        """(27). In the periods that no snapshot looks at, a stock fills as fast as it can."""
        problem, hours = self.problem, self.problem.periods.hours
        for number, device in enumerate(problem.grid.devices):
            highs = np.array([control.high for control in device.controls])
            possible = self.pickups.running.possible[device.unit]
            for stock in device.stocks(problem.state.energy_mwh[number], relaxed=True):
                rates, used = np.array(stock.rates_mw), Sum()
                for block, of_block in zip(blocks, snapshots, strict=True):
                    unseen = set(range(block.first, block.last + 1))
                    for snapshot in (one for one in of_block[-1:] if number in one.levels):
                        used.add(dot(snapshot.levels[number], rates), hours[snapshot.periods].sum())
                        unseen -= set(snapshot.periods)
                    used.add(float(np.minimum(rates, 0) @ highs * (hours * possible)[list(unseen)].sum()))
                    if stock.refills or block is blocks[-1]:
                        self.program.at_most(used, stock.room_mwh)

    def tighten_at(self, steps: Sequence[Step], tolerance: float = 1e-3) -> int:
        """Adds the tangents that matter for these steps; counts them."""
        before = self.program.row_count
        with self.decisions.fixed(steps):
            self.tighten(10, tolerance)
        return self.program.row_count - before
