"""The relaxation as a whole: exact decisions, and the grid's equations on chosen snapshots only."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from restoration_agent.solve.bound.backbone import Backbone
from restoration_agent.solve.bound.cones import Cones
from restoration_agent.solve.bound.decisions import Decisions, Window
from restoration_agent.solve.bound.pickups import PickUps
from restoration_agent.solve.bound.snapshot import Snapshot
from restoration_agent.solve.bound.unfolding import Copy, unfold
from restoration_agent.solve.linear import Deadline, LinearProgram, Outcome, Sum
from restoration_agent.solve.problem import Problem


class Block(NamedTuple):
    """Consecutive periods. The grid must hold in the last one, on their average, or both."""

    first: int
    last: int
    at_end: bool = True
    on_average: bool = False


class Relaxation:
    def __init__(
        self,
        problem: Problem,
        backbone: Backbone,
        blocks: Sequence[Block],
        windows: Sequence[Window],
        deadline: Deadline,
        whole_loads: bool = True,
        most_copies: int = 0,
    ) -> None:
        self.problem, self.backbone, self.blocks = problem, backbone, blocks
        self.program = LinearProgram(deadline)
        self.cones = Cones(self.program)
        self.copies = unfold(problem.area, most_copies)
        self.largest_current = math.inf
        self._region_ranges()
        self.flow_ranges = [self._flow_range(copy) for copy in self.copies]
        self.decisions = Decisions(self.program, problem, windows)
        each = bool(problem.case.cold_load.extra)
        starts = [t for b in blocks for t in range(b.first, (b.last if b.on_average or each else b.first) + 1)]
        self.pickups = PickUps(self.decisions, starts, [block.last for block in blocks], whole_loads)
        energy = [Sum() for _ in problem.case.dgs]
        for block in blocks:
            deadline.check()
            spans = [[block.last]] * block.at_end + [list(range(block.first, block.last + 1))] * block.on_average
            snapshots = [Snapshot(self, span) for span in (spans if block.first < block.last else spans[:1])]
            for snapshot in snapshots[-1:]:
                for dg, power in snapshot.dg_power.items():
                    energy[dg].add(power, problem.hours[snapshot.periods].sum())
        for used, fuel_mwh in zip(energy, problem.state.fuel_mwh, strict=True):
            if math.isfinite(fuel_mwh):
                self.program.at_most(used, max(fuel_mwh, 0))
        self.unsupplied = self.pickups.unsupplied()
        self.program.minimise(self.unsupplied)

    def _region_ranges(self) -> None:
        """For each region: the least P and Q that it can draw, and the most current."""
        problem, grid, count = self.problem, self.backbone, self.problem.area.count
        case, branches = problem.case, problem.case.network.branches
        v_high, v_low = grid.v_high.max(axis=1), grid.v_low.min(axis=1)
        cold = 1 + case.cold_load.extra
        least = np.minimum([problem.demand.real.min(axis=1), problem.demand.imag.min(axis=1)], 0) * cold
        size = np.abs(problem.demand).max(axis=1) * cold
        for dg, unit in zip(case.dgs, case.dg_units, strict=True):
            least[:, unit], size[unit] = (-dg.p_max_mw, -max(dg.q_max_mvar, 0)), dg.s_max_mva
        swing = grid.zip_swing[grid.point_of_unit] * size
        self._least, self._current = np.zeros((2, grid.count)), np.zeros(grid.count)
        np.add.at(self._least.T, grid.point_of_unit, (least - swing).T)
        np.add.at(self._current, grid.point_of_unit, (size + 2 * swing) / np.sqrt(np.maximum(v_low, 0.01))[grid.point_of_unit])
        shunt = grid.shunt.copy()
        np.add.at(shunt, grid.start, branches.shunt_start / np.abs(branches.tap) ** 2)
        np.add.at(shunt, grid.end, branches.shunt_end)
        self._least += np.minimum([shunt.real, -shunt.imag], 0) * v_high
        self._current += np.abs(shunt) * np.sqrt(v_high)
        # Where currents do not simply add up, or losses may be negative, only the voltages limit the flow.
        odd = (branches.tap != 1) | (branches.impedance.real < 0) | (branches.impedance.imag < 0)
        odd |= np.isin(grid.region[grid.start], grid.region[grid.point_of_unit[~np.isnan(case.network.units.vm_set_pu)]])
        most = np.sqrt(v_high[grid.start]) / np.abs(branches.tap) + np.sqrt(v_high[grid.end])
        most /= np.abs(branches.impedance)
        rated = grid.loading.max(axis=1) * np.minimum(branches.rated_start * np.abs(branches.tap), branches.rated_end)
        most = np.minimum(most, rated + (np.abs(branches.shunt_start) + np.abs(branches.shunt_end)) * 2)
        np.add.at(self._current, grid.start[odd], 4 * most[odd])
        unsure = odd & ((branches.impedance.real < 0) | (branches.impedance.imag < 0) | (branches.tap == 1))
        np.add.at(self._least.T, grid.start[unsure], -4 * most[unsure, None])
        inside = grid.region >= 0
        self._least = np.array([np.bincount(grid.region[inside], row[inside], count) for row in self._least])
        self._current = np.bincount(grid.region[inside], self._current[inside], count)

    def _flow_range(self, copy: Copy) -> list[tuple[float, float]]:
        grid = self.backbone
        vm_pu = math.sqrt(grid.v_high[grid.point[copy.arc.child_node]].max())
        most = float(self._current[copy.downstream].sum()) * vm_pu
        return [(max(float(least), -most), most) for least in self._least[:, copy.downstream].sum(axis=1)]

    def tighten(self, rounds: int, tolerance: float = 1e-2) -> Outcome:
        """Solves with every variable continuous, adding tangents as it goes."""
        for _ in range(rounds):
            outcome = self.program.solve()
            if outcome.values is None or not self.cones.separate(outcome.values, tolerance, 1e-3):
                break
        return outcome
