"""What can be drawn at each point, and so pass the switch into a copy, in any safe state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.sections import INNER_VM_PU
from restoration_agent.planner.bound.unfolding import Copy
from restoration_agent.planner.network.graph import components
from restoration_agent.planner.problem.area import DARK, HEALTHY

Range = tuple[float, float]


class Ranges:
    """Over some periods, by point, with shunts: the `least` and `most` P and Q, and the most `current`.

    Currents add up, so theirs bound the current of each branch on the way.
    """

    def __init__(self, backbone: Backbone, periods: Sequence[int]) -> None:
        self.backbone, self.periods = backbone, periods
        self.v_high = backbone.v_high[:, periods].max(axis=1)
        self.v_low = backbone.v_low[:, periods].min(axis=1)
        self.at_a_source: set[int] = set()  # regulators that switches alone can join to one
        self.least, self.current = np.zeros((2, backbone.count)), np.zeros(backbone.count)
        self.most = np.zeros_like(self.least)
        self._units()
        self._branches()
        self.regulation = self._regulators()
        self.exchange = self._borders()
        # While it is live. A lateral that is folded counts at its root.
        self.least_live = np.zeros(backbone.count, complex)
        np.add.at(self.least_live, backbone.root, np.array([1, 1j]) @ (self.least + self.while_live[:2]))
        inside, count = backbone.region >= 0, backbone.area.count
        self._by_region = np.array(
            [np.bincount(backbone.region[inside], row[inside], count) for row in (*self.least, self.current)]
        )

    def into(self, copy: Copy) -> tuple[Range, Range, float]:
        """Of P and of Q, and the most current: what all the regions that it may feed can draw."""
        if self.backbone.problem.grid.forming[copy.arc.switch]:
            return (0, 0), (0, 0), float(self._by_region[2] @ copy.downstream)
        p, q, current = (self._by_region @ copy.downstream).tolist()
        most = current * self.v_high[self.backbone.point[copy.arc.child_node]] ** 0.5
        return (max(p, -most), most), (max(q, -most), most), current

    def least_into(self, copy: Copy) -> complex:
        p_mw, q_mvar, _ = self.into(copy)
        return complex(p_mw[0], q_mvar[0])

    def _add(self, points: np.ndarray | int, current: np.ndarray | float, feeds: bool = True) -> None:
        np.add.at(self.current, points, current)
        for least, most in zip(self.least, self.most, strict=True) if feeds else ():
            np.add.at(least, points, -current * np.sqrt(self.v_high[points]))
            np.add.at(most, points, current * np.sqrt(self.v_high[points]))

    def _units(self) -> None:
        backbone, problem = self.backbone, self.backbone.problem
        points, steady = backbone.point_of_unit, backbone.steady
        possible = backbone.running.possible[:, self.periods]
        demand = problem.demand[:, self.periods] * possible
        fixed = np.zeros((backbone.count, len(self.periods)), complex)
        np.add.at(fixed, points[steady], demand[steady])
        demand = demand * (~steady * (1 + problem.grid.loads.cold_extra * problem.waiting))[:, None]
        lowest = np.minimum([demand.real, demand.imag], 0)
        highest = np.maximum([demand.real, demand.imag], 0)
        for device in (device for device in problem.grid.devices if not device.stepped):
            for control in device.controls:
                drawn = (
                    -control.high * control.fed(problem.periods.slots[self.periods]) * possible[device.unit]
                )
                lowest[:, device.unit] += np.minimum([drawn.real, drawn.imag], 0)
                highest[:, device.unit] += np.maximum([drawn.real, drawn.imag], 0)
        swing = backbone.zip_swing[points, None] * np.hypot(*np.maximum(highest, -lowest))
        low, high = np.array([fixed.real, fixed.imag]), np.array([fixed.real, fixed.imag])
        for part in range(2):
            np.add.at(low[part], points, lowest[part] - swing)
            np.add.at(high[part], points, highest[part] + swing)
        self.least += np.minimum(low.min(axis=2), 0)
        self.most += np.maximum(high.max(axis=2), 0)
        # What `least` and `most` leave out, since a point may be dead.
        self.while_live = np.vstack([np.maximum(low.min(axis=2), 0), np.minimum(high.max(axis=2), 0)])
        vm_low = np.sqrt(np.maximum(backbone.v_low[:, self.periods], 0.01))
        self.current += (np.hypot(*np.maximum(high, -low)) / vm_low).max(axis=1)

    def _shunts(self, points: np.ndarray, admittance: np.ndarray) -> None:
        self._add(points, np.abs(admittance) * np.sqrt(self.v_high[points]), feeds=False)
        for least, most, drawn in zip(
            self.least, self.most, (admittance.real, -admittance.imag), strict=True
        ):
            np.add.at(least, points, np.minimum(drawn, 0) * self.v_high[points])
            np.add.at(most, points, np.maximum(drawn, 0) * self.v_high[points])

    def _branches(self) -> None:
        backbone, network = self.backbone, self.backbone.network
        self._shunts(backbone.point, network.nodes.shunt)
        present = np.flatnonzero(backbone.present)
        sections = [backbone.sections[branch][-1] for branch in present]
        ratio = np.array([section.ratio_squared for section in sections]).reshape(-1, 2) ** 0.5
        shunts = np.array([section.shunts for section in sections]).reshape(-1, 2)
        start, end = backbone.start[present], backbone.end[present]
        self._shunts(start, shunts[:, 0] / np.minimum(ratio[:, 0], 1) ** 2)
        self._shunts(end, shunts[:, 1])
        for branch, section, (least, most) in zip(present.tolist(), sections, ratio.tolist(), strict=True):
            ends = np.array([backbone.start[branch], backbone.end[branch]])
            if section.shunt_error:
                self._add(ends, 2 * section.shunt_error * INNER_VM_PU[1] / min(least, 1) ** 2)
            # A transformer's two currents differ, in a mesh also by their angle.
            step = (
                max(most, 1 / least) - 1 + 2 * (backbone.meshed[branch] and network.branches.tap[branch] != 1)
            )
            gives = not section.passive
            if step or gives:
                current = max(variant.most_current for variant in backbone.sections[branch])
                self._add(ends[:1], (step + 2 * gives) * current * max(1, 1 / least), feeds=gives)
        for line in backbone.area.lines:  # it may be charged from its other end
            (section,) = backbone.sections[line.branch]
            bus = backbone.point[network.switches.start[[line.switch]]]
            self._shunts(bus, np.array([2 * section.shunts.sum()]))

    def _regulators(self) -> dict[int, Range]:
        """By unit: the Q that it may feed to hold a voltage, which only its busbar's branches can take."""
        backbone, network, units = self.backbone, self.backbone.network, self.backbone.network.units
        busbar = components(network.node_count, network.switches.start, network.switches.end)
        ranges, plain = {}, self.current.copy()
        for unit in units.holders.tolist():
            here = busbar == busbar[units.node[unit]]
            if here[network.sources.node].any():
                self.at_a_source.add(unit)
            branches = np.flatnonzero(here[network.branches.ends].any(axis=0))
            current = plain[np.unique(backbone.point[here])].sum() + 2 * sum(
                section.most_current for branch in branches for section in backbone.sections[branch]
            )
            vm_pu = self.v_high[point := backbone.point_of_unit[unit]] ** 0.5
            low, high = (
                max(units.q_min_mvar[unit], -current * vm_pu),
                min(units.q_max_mvar[unit], current * vm_pu),
            )
            ranges[unit] = min(float(low), 0), max(float(high), 0)
            self.least[1, point] -= max(high, 0)
            self.most[1, point] -= min(low, 0)
            self.current[point] += max(high, -low) / max(self.v_low[point], 0.01) ** 0.5
        return ranges

    def _borders(self) -> dict[int, tuple[Range, Range]]:
        """By point: the P and Q that the free zones next to it, and all beyond them, may draw there."""
        backbone, switches = self.backbone, self.backbone.network.switches
        beyond = backbone.free | ~np.isin(backbone.region, (HEALTHY, DARK))
        (p, q), current = self.least[:, beyond].sum(axis=1), self.current[backbone.region != DARK].sum()
        ends = backbone.point[
            np.append(switches.start[backbone.area.borders], switches.end[backbone.area.borders])
        ]
        ranges = {}
        for point in set(ends[~backbone.free[ends]].tolist()):
            most = float(current * self.v_high[point] ** 0.5)
            lows = (-most, -most) if backbone.region[point] == HEALTHY else (max(p, -most), max(q, -most))
            ranges[point] = (float(lows[0]), most), (float(lows[1]), most)
            self.least[:, point] += lows
            self.most[:, point] += most
            self.current[point] += current
        return ranges
