"""The network as the branch-flow equations see it: points, branches between them, and tap positions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.graph import components
from restoration_agent.planner.network.taps import TapGroup
from restoration_agent.planner.problem.area import DARK
from restoration_agent.planner.problem.problem import Problem


class Section(NamedTuple):
    """A branch at one position of its tap: a pi section behind an ideal transformer."""

    z: complex
    near: complex  # the shunt at the start
    far: complex
    ratio: float  # squared


class Circuit:
    """Points are nodes, fused where a switch stays closed. A virtual source stays a point of its own."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.network = problem, problem.grid.network
        grid, area, network, switches = problem.grid, problem.area, self.network, self.network.switches
        fixed = problem.state.closed.copy()
        fixed[area.switches] = False
        fused = fixed & ~grid.forming
        self.point = components(network.node_count, switches.start[fused], switches.end[fused])
        self.count = int(self.point.max()) + 1
        self.region = np.zeros(self.count, int)
        self.region[self.point] = area.region_of_zone[network.zone_of_node]
        self.points = np.flatnonzero(self.region != DARK).tolist()
        self.sources = set(self.point[network.sources.node].tolist())
        self.shunt = np.zeros(self.count, complex)
        np.add.at(self.shunt, self.point, network.nodes.shunt)
        self.point_of_unit = self.point[network.units.node].tolist()
        self.units = np.flatnonzero(area.region_of_unit != DARK).tolist()
        self.holders = [
            u for u in self.units if grid.holds_voltage[u] and self.point_of_unit[u] not in self.sources
        ]
        # The switches that can carry power between two points.
        carrying = {arc.switch for arc in area.arcs} | set(np.flatnonzero(fixed & grid.forming).tolist())
        self.switch_ends = {
            s: (int(self.point[switches.start[s]]), int(self.point[switches.end[s]]))
            for s in sorted(carrying)
        }
        ends = self.point[network.branches.ends].T.tolist()
        self.branch_ends = {
            b: (one, other) for b, (one, other) in enumerate(ends) if self.region[one] != DARK
        }
        groups = [group for group in network.tap_groups if set(group.branches) & self.branch_ends.keys()]
        self.tap_positions = {group.unit: self._tap_steps(group) for group in groups}
        self.tap_of = {
            b: group.unit for group in groups for b in group.branches.tolist() if b in self.branch_ends
        }
        self.sections = {branch: self._sections(branch) for branch in self.branch_ends}

    def _tap_steps(self, group: TapGroup) -> list[float]:
        """From the normal position, for each position that it can take. The list ascends in whole steps."""
        grid, start = self.problem.grid, float(self.problem.state.tap_steps[group.unit])
        reach = [0.0]
        for device in grid.devices:
            if device.unit == group.unit:
                reach += [-control.high * float(np.real(control.fed_mva)) for control in device.controls]
        for controller, unit in zip(grid.controllers.settings, grid.controllers.units, strict=True):
            if unit == group.unit:
                reach += [
                    stop - group.changer.tap_pos - start for stop in (controller.tap_min, controller.tap_max)
                ]
        return (start + np.arange(np.floor(min(reach)), np.ceil(max(reach)) + 1)).tolist()

    def _sections(self, branch: int) -> list[Section]:
        table = self.network.branches
        if branch in self.tap_of:
            steps = np.array([self.tap_positions[self.tap_of[branch]]])
            rows = self.network.tap_curves.at(table.tap_curve[[branch]], steps)[:, 0].T.tolist()
        else:
            columns = (table.impedance, table.shunt_start, table.shunt_end, table.tap)
            rows = [[complex(column[branch]) for column in columns]]
        return [Section(z, near, far, abs(tap) ** 2) for z, near, far, tap in rows]

    def position_of(self, tap: int, steps: float) -> int:
        return round(steps - self.tap_positions[tap][0])
