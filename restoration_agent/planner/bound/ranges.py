"""How much power can pass the switch into a copy, in any safe state."""

from __future__ import annotations

import math

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.unfolding import Copy

Range = tuple[float, float]


def flow_ranges(grid: Backbone, copies: list[Copy]) -> list[list[Range]]:
    """For each copy, the range of P and that of Q: what all the regions that it may feed can draw."""
    least, current = np.zeros((2, grid.count)), np.zeros(grid.count)
    for add in (_units, _shunts, _odd_branches):
        add(grid, least, current)
    inside, count = grid.region >= 0, grid.problem.area.count
    least = np.array([np.bincount(grid.region[inside], row[inside], count) for row in least])
    by_region = np.bincount(grid.region[inside], current[inside], count)
    ranges = []
    for copy in copies:
        most = float(by_region[copy.downstream].sum()) * math.sqrt(
            grid.v_high[grid.point[copy.arc.child_node]].max()
        )
        ranges.append([(max(float(low), -most), most) for low in least[:, copy.downstream].sum(axis=1)])
    return ranges


def _units(grid: Backbone, least: np.ndarray, current: np.ndarray) -> None:
    case, demand, points = grid.problem.case, grid.problem.demand, grid.point_of_unit
    cold = 1 + case.cold_load.extra
    lowest = np.minimum([demand.real.min(axis=1), demand.imag.min(axis=1)], 0) * cold
    size = np.abs(demand).max(axis=1) * cold
    for dg, unit in zip(case.dgs, case.dg_units, strict=True):
        lowest[:, unit], size[unit] = (-dg.p_max_mw, -max(dg.q_max_mvar, 0)), dg.s_max_mva
    swing = grid.zip_swing[points] * size
    np.add.at(least.T, points, (lowest - swing).T)
    np.add.at(current, points, (size + 2 * swing) / np.sqrt(np.maximum(grid.v_low.min(axis=1), 0.01))[points])


def _shunts(grid: Backbone, least: np.ndarray, current: np.ndarray) -> None:
    branches, shunt, v_high = grid.network.branches, grid.shunt.copy(), grid.v_high.max(axis=1)
    for points, admittance in (
        (np.arange(grid.count), shunt),
        (grid.start, branches.shunt_start / np.abs(branches.tap) ** 2),
        (grid.end, branches.shunt_end),
    ):
        np.add.at(least.T, points, (np.minimum([admittance.real, -admittance.imag], 0) * v_high[points]).T)
        np.add.at(current, points, np.abs(admittance) * np.sqrt(v_high[points]))


def _odd_branches(grid: Backbone, least: np.ndarray, current: np.ndarray) -> None:
    """Where currents do not add up, or losses may be negative, only ratings and voltages limit the flow."""
    branches, vm_high = grid.network.branches, np.sqrt(grid.v_high.max(axis=1))
    regulated = grid.region[grid.point_of_unit[~np.isnan(grid.network.units.vm_set_pu)]]
    may_feed = (
        (branches.impedance.real < 0)
        | (branches.impedance.imag < 0)
        | np.isin(grid.region[grid.start], regulated)
    )
    odd = may_feed | (branches.tap != 1)
    by_voltage = (vm_high[grid.start] / np.abs(branches.tap) + vm_high[grid.end]) / np.abs(branches.impedance)
    rated = grid.loading.max(axis=1) * np.minimum(
        branches.rated_start * np.abs(branches.tap), branches.rated_end
    )
    most = 4 * np.minimum(by_voltage, rated + 2 * (np.abs(branches.shunt_start) + np.abs(branches.shunt_end)))
    np.add.at(current, grid.start[odd], most[odd])
    np.add.at(least.T, grid.start[may_feed], -most[may_feed, None])
