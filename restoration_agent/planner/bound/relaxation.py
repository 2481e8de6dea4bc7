"""The relaxation as a whole: exact decisions, and the grid's equations on chosen snapshots only."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.blocks import Block
from restoration_agent.planner.bound.decisions import Decisions, Window
from restoration_agent.planner.bound.pickups import Average, PickUps
from restoration_agent.planner.bound.snapshot import GridModel, Snapshot
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.programs.linear import Deadline, Sum


class Relaxation(GridModel):
    """The loads marked in `whole_loads` are on or off at the end of each block; others may be partly on."""

    def __init__(
        self,
        backbone: Backbone,
        blocks: Sequence[Block],
        windows: Sequence[Window],
        deadline: Deadline,
        whole_loads: np.ndarray,
    ) -> None:
        super().__init__(backbone, deadline)
        problem = self.problem
        self.decisions = Decisions(self.program, problem, windows)
        each = bool(problem.grid.loads.cold_load.extra)
        starts = [
            t for b in blocks for t in range(b.first, (b.last if b.on_average or each else b.first) + 1)
        ]
        self.pickups = PickUps(self.decisions, starts, [block.last for block in blocks], whole_loads)
        energy = [Sum() for _ in problem.grid.devices]
        for block in blocks:
            deadline.check()
            spans = [[block.last]] * block.at_end + [
                list(range(block.first, block.last + 1))
            ] * block.on_average
            snapshots = [
                Snapshot(self, Average(self.pickups, backbone, span))
                for span in (spans if block.first < block.last else spans[:1])
            ]
            for snapshot in snapshots[-1:]:
                for dg, power in snapshot.dg_power.items():
                    energy[dg].add(power, problem.periods.hours[snapshot.periods].sum())
        for used, fuel_mwh in zip(energy, problem.state.energy_mwh, strict=True):
            if math.isfinite(fuel_mwh):
                self.program.at_most(used, max(fuel_mwh, 0))
        self.unsupplied = self.pickups.unsupplied()
        self.program.minimise(self.unsupplied)

    def tighten_at(self, steps: Sequence[Step], tolerance: float = 1e-3) -> int:
        """Adds the tangents that matter for these steps; counts them."""
        before = self.program.row_count
        with self.decisions.fixed(steps):
            self.tighten(10, tolerance)
        return self.program.row_count - before
