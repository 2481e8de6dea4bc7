"""How much power can pass the switch into a copy, in any safe state."""

from __future__ import annotations

import math

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.unfolding import Copy

Range = tuple[float, float]


def flow_ranges(backbone: Backbone, copies: list[Copy]) -> list[list[Range]]:
    """For each copy, the range of P and that of Q: what all the regions that it may feed can draw."""
    least, current = np.zeros((2, backbone.count)), np.zeros(backbone.count)
    for add in (_units, _shunts, _odd_branches):
        add(backbone, least, current)
    inside, count = backbone.region >= 0, backbone.problem.area.count
    least = np.array([np.bincount(backbone.region[inside], row[inside], count) for row in least])
    by_region = np.bincount(backbone.region[inside], current[inside], count)
    ranges = []
    for copy in copies:
        most = float(by_region[copy.downstream].sum()) * math.sqrt(
            backbone.v_high[backbone.point[copy.arc.child_node]].max()
        )
        ranges.append([(max(float(low), -most), most) for low in least[:, copy.downstream].sum(axis=1)])
    return ranges


def _units(backbone: Backbone, least: np.ndarray, current: np.ndarray) -> None:
    grid, demand, points = backbone.problem.grid, backbone.problem.demand, backbone.point_of_unit
    cold = 1 + grid.loads.cold_load.extra
    lowest = np.minimum([demand.real.min(axis=1), demand.imag.min(axis=1)], 0) * cold
    size = np.abs(demand).max(axis=1) * cold
    for dg, unit in zip(grid.devices, grid.device_units, strict=True):
        lowest[:, unit], size[unit] = (-dg.controls[0].high, -max(dg.controls[-2].high, 0)), dg.s_max_mva
    swing = backbone.zip_swing[points] * size
    np.add.at(least.T, points, (lowest - swing).T)
    np.add.at(
        current, points, (size + 2 * swing) / np.sqrt(np.maximum(backbone.v_low.min(axis=1), 0.01))[points]
    )


def _shunts(backbone: Backbone, least: np.ndarray, current: np.ndarray) -> None:
    branches, shunt, v_high = backbone.network.branches, backbone.shunt.copy(), backbone.v_high.max(axis=1)
    for points, admittance in (
        (np.arange(backbone.count), shunt),
        (backbone.start, branches.shunt_start / np.abs(branches.tap) ** 2),
        (backbone.end, branches.shunt_end),
    ):
        np.add.at(least.T, points, (np.minimum([admittance.real, -admittance.imag], 0) * v_high[points]).T)
        np.add.at(current, points, np.abs(admittance) * np.sqrt(v_high[points]))


def _odd_branches(backbone: Backbone, least: np.ndarray, current: np.ndarray) -> None:
    """Where currents do not add up, or losses may be negative, only ratings and voltages limit the flow."""
    branches, vm_high = backbone.network.branches, np.sqrt(backbone.v_high.max(axis=1))
    regulated = backbone.region[backbone.point_of_unit[~np.isnan(backbone.network.units.vm_set_pu)]]
    may_feed = (
        (branches.impedance.real < 0)
        | (branches.impedance.imag < 0)
        | np.isin(backbone.region[backbone.start], regulated)
    )
    odd = may_feed | (branches.tap != 1)
    by_voltage = (vm_high[backbone.start] / np.abs(branches.tap) + vm_high[backbone.end]) / np.abs(
        branches.impedance
    )
    rated = backbone.loading.max(axis=1) * np.minimum(
        branches.rated_start * np.abs(branches.tap), branches.rated_end
    )
    most = 4 * np.minimum(by_voltage, rated + 2 * (np.abs(branches.shunt_start) + np.abs(branches.shunt_end)))
    np.add.at(current, backbone.start[odd], most[odd])
    np.add.at(least.T, backbone.start[may_feed], -most[may_feed, None])
