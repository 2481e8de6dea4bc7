"""The grid, averaged over some periods, with the units in it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.balance import Balance, Draws
from restoration_agent.planner.bound.chain_flow import ChainFlow
from restoration_agent.planner.bound.cones import Cones
from restoration_agent.planner.bound.decisions import Decisions, Window
from restoration_agent.planner.bound.effort import Effort, MeteredProgram
from restoration_agent.planner.bound.ranges import Ranges
from restoration_agent.planner.bound.rings import cut_rings
from restoration_agent.planner.bound.unfolding import unfold
from restoration_agent.planner.bound.units import Mixture, Units
from restoration_agent.planner.programs.linear import Outcome, Sum, total


class GridModel:
    """A program that holds snapshots of the grid."""

    def __init__(self, backbone: Backbone, effort: Effort, windows: Sequence[Window], timed: bool) -> None:
        self.problem, self.backbone = backbone.problem, backbone
        self.program = MeteredProgram(effort)
        self.cones = Cones(self.program)
        self.decisions = Decisions(self.program, backbone.area, windows, timed)
        self.copies = unfold(backbone.area)
        self.chain_flows: list[ChainFlow] = []

    def separate(self, values: np.ndarray, tolerance: float, rings: bool = True) -> int:
        """Adds the tangents and cuts that these values break; counts them."""
        before = self.program.row_count
        for uses in self.decisions.uses[1:] if rings else ():
            cut_rings(self.program, uses, self.backbone.area.count, values)
        self.cones.separate(values, tolerance)
        for flow in self.chain_flows:
            flow.separate(values, tolerance)
        return self.program.row_count - before

    def tighten(self, rounds: int, tolerance: float = 1e-2) -> Outcome:
        """Solves with every variable continuous, adding tangents as it goes."""
        for _ in range(rounds):
            outcome = self.program.solve()
            if outcome.values is None or not self.separate(outcome.values, tolerance):
                break
        return outcome


class Snapshot:
    """What its two forms share."""

    def __init__(self, model: GridModel, mixture: Mixture) -> None:
        self.model, self.program, self.mixture = model, model.program, mixture
        self.backbone, self.problem, self.periods = model.backbone, model.problem, mixture.periods
        self.ranges = Ranges(self.backbone, self.periods)
        self.units = Units(model.cones, self.ranges, mixture)
        self.levels = self.units.levels
        loads = self.problem.demand[self.problem.grid.loads.is_load][:, self.periods].sum(axis=0)
        self.peak = complex(loads[np.abs(loads).argmax()])
        self._devices = {device.unit: number for number, device in enumerate(self.problem.grid.devices)}

    def place_units(self, region: int, hosts: Sequence[Draws]) -> None:
        """Shares out all that the region draws."""
        backbone = self.backbone
        for unit in backbone.pieces[region].units:
            if backbone.network.units.table[unit] != "tap":
                self.units.add(unit, self._devices.get(unit), hosts)
        for point in backbone.pieces[region].points:
            self.units.draw(point, backbone.demand[point, self.periods], self.mixture.shares, (), hosts, True)

    def named(self, value: Sum) -> Sum:
        if len(value.terms) == 1 and not value.constant and value.terms[value.column] == 1:
            return value
        variable = self.program.variable()
        self.program.equal(variable, value)
        return variable

    def keep_twins_idle(self, balances: Sequence[Balance]) -> None:
        """While the leader stands for both, the other is idle."""
        for leader, other, parted in self.backbone.area.twins:
            both = total(b.paired[leader] for b in balances if leader in b.paired)
            if parted and both.terms:
                current = total(b.currents[other] for b in balances if other in b.currents)
                idle = (2 * self.backbone.sections[leader][1].shunt_error) ** 2
                self.program.at_most(
                    current, self.backbone.sections[other][0].most_current ** 2 * (1 - both) + idle
                )


def charging_changes(backbone: Backbone) -> dict[int, list[tuple[int, int, int, complex]]]:
    """A line that is out may be charged from either end, or from none.

    By region: the line's switch, a point, and what that may draw more for each squared voltage of another.
    """
    switches = backbone.network.switches
    changes: dict[int, list[tuple[int, int, int, complex]]] = {}
    for line in backbone.area.lines:
        (section,) = backbone.sections[line.branch]
        for switch, point, sign in ((line.switch, line.switch, 1), (line.slower, line.switch, -1)):
            from_start = switches.end[switch] == backbone.network.branches.start[line.branch]
            near, far = section.shunts if from_start else section.shunts[::-1]
            gain = 1 / (1 + section.impedance * far)
            at = int(backbone.point[switches.start[switch]])
            measured = at if sign > 0 else int(backbone.point[switches.end[point]])
            drawn = sign * (near + far * gain).conjugate() / (1 if sign > 0 else abs(gain) ** 2)
            if drawn:
                changes.setdefault(backbone.region[at], []).append((line.switch, at, measured, drawn))
    return changes
