"""The grid, averaged over some periods: the healthy part, the regions' copies, and the units in them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.balance import Balance, Beyond
from restoration_agent.planner.bound.cones import UNUSED, Cones
from restoration_agent.planner.bound.decisions import Decisions, Window, constant
from restoration_agent.planner.bound.effort import Effort, MeteredProgram
from restoration_agent.planner.bound.ranges import Ranges
from restoration_agent.planner.bound.rings import cut_rings
from restoration_agent.planner.bound.supply import supplies
from restoration_agent.planner.bound.unfolding import GRID, unfold
from restoration_agent.planner.bound.units import Mixture, Units
from restoration_agent.planner.problem.area import HEALTHY, Arc
from restoration_agent.planner.programs.linear import Outcome, Sum, total


class GridModel:
    """A program that holds snapshots of the grid."""

    def __init__(self, backbone: Backbone, effort: Effort, windows: Sequence[Window], timed: bool) -> None:
        self.problem, self.backbone = backbone.problem, backbone
        self.program = MeteredProgram(effort)
        self.cones = Cones(self.program)
        self.decisions = Decisions(self.program, backbone.area, windows, timed)
        self.copies = unfold(backbone.area)

    def separate(self, values: np.ndarray, tolerance: float) -> int:
        """Adds the tangents and cuts that these values break; counts them."""
        regions = self.backbone.area.count
        rings = sum(cut_rings(self.program, uses, regions, values) for uses in self.decisions.uses[1:])
        return rings + self.cones.separate(values, tolerance)

    def tighten(self, rounds: int, tolerance: float = 1e-2) -> Outcome:
        """Solves with every variable continuous, adding tangents as it goes."""
        for _ in range(rounds):
            outcome = self.program.solve()
            if outcome.values is None or not self.separate(outcome.values, tolerance):
                break
        return outcome


class Snapshot:
    def __init__(self, model: GridModel, mixture: Mixture) -> None:
        self.model, self.program, self.mixture = model, model.program, mixture
        self.backbone, self.problem, self.periods = model.backbone, model.problem, mixture.periods
        self.ranges = Ranges(self.backbone, self.periods)
        self.units = Units(model.cones, self.ranges, mixture)
        self.levels = self.units.levels
        loads = self.problem.demand[self.problem.grid.loads.is_load][:, self.periods].sum(axis=0)
        self._peak = complex(loads[np.abs(loads).argmax()])
        healthy = self.backbone.pieces[HEALTHY]
        self.balances = {GRID: Balance(model.cones, self.ranges, healthy, constant(1), {}, self._peak)}
        self._links: list[tuple[Arc, Sum, Sum, Sum, Sum]] = []
        self._copies()
        self._twins()
        hosts: dict[int, list[Balance]] = {HEALTHY: [self.balances[GRID]]}
        for number, copy in enumerate(model.copies):
            hosts.setdefault(copy.arc.child, []).append(self.balances[number])
        devices = {device.unit: number for number, device in enumerate(self.problem.grid.devices)}
        for region, balances in hosts.items():
            for unit in self.backbone.pieces[region].units:
                if self.backbone.network.units.table[unit] != "tap":
                    self.units.add(unit, devices.get(unit), balances)
            self._close(region, balances)

    def _copies(self) -> None:
        program, backbone, grid = self.program, self.backbone, self.balances[GRID]
        links, sums, supply = [], {}, supplies(self.ranges, self.model.copies)
        for number, copy in enumerate(self.model.copies):
            near, far = backbone.point[[copy.arc.parent_node, copy.arc.child_node]].tolist()
            share, (p_mw, q_mvar, most) = self._named(self.mixture.use[copy.arc]), self.ranges.into(copy)
            parts = [share] if len(copy.parents) == 1 else [program.variable(0, 1) for _ in copy.parents]
            if len(parts) > 1:
                program.equal(total(parts), share)
            voltages = [grid.voltage(part, near, far) for part in parts]
            likely = self._peak * min(most / max(abs(self._peak), 1e-9), 1)
            below = self.balances[number] = Balance(
                self.model.cones, self.ranges, backbone.pieces[copy.arc.child], share,
                {far: self._named(total(voltages))}, likely,
            )  # fmt: skip
            sums[number] = (
                far,
                [Beyond(program.variable(), program.variable(), most) for _ in parts if backbone.surplus],
            )
            for place, (parent, part, v) in enumerate(zip(copy.parents, parts, voltages, strict=True)):
                flows = [grid.between(*limits, part) for limits in (p_mw, q_mvar)]
                no_load, impedance = supply[parent, number]
                if (
                    no_load - 2 * (impedance.real * p_mw[1] + impedance.imag * q_mvar[1])
                    < self.ranges.v_high[near]
                ):
                    program.at_most(
                        v + 2 * impedance.real * flows[0] + 2 * impedance.imag * flows[1], no_load * part
                    )
                below.p[far].add(flows[0], -1)
                below.q[far].add(flows[1], -1)
                links.append((parent, copy.arc, near, part, v, flows, sums[number][1][place : place + 1]))
        while_open = {}
        for parent, arc, near, part, v, (p, q), beyond in links:
            # A closed switch: the convex hull of "same voltage" and "no flow".
            if backbone.free[near]:
                continue
            above = self.balances[parent]
            while_open[parent, arc.switch] = above.remains(near, v, part)
            self._links.append((arc, part, v, above.share, above.v[near]))
            above.p[near].add(p)
            above.q[near].add(q)
            for one in beyond:
                above.beyond[near].append(one)
                program.at_most(one.current, one.most * part)
                program.at_most(one.squared, one.most * one.current)
        self._charging(while_open)
        for number, balance in self.balances.items() if backbone.surplus else ():
            at_entries = balance.cap_currents()
            if number != GRID:
                far, beyond = sums[number]
                program.at_most(total(one.current for one in beyond), at_entries[far].current)
                program.at_most(total(one.squared for one in beyond), at_entries[far].squared)

    def voltage_jumps(self, values: np.ndarray) -> dict[Arc, float]:
        """By how much the squared voltages on the two sides differ, as they can while a use is a fraction."""
        jumps, numbers = dict.fromkeys(self.backbone.area.arcs, 0.0), values.tolist()
        for arc, *variables in self._links:
            part, v, share, v_above = (variable.at(numbers) for variable in variables)
            if part > UNUSED:
                jumps[arc] = max(jumps[arc], abs(v / part - v_above / share))
        return jumps

    def _named(self, value: Sum) -> Sum:
        if len(value.terms) == 1 and not value.constant and value.terms[value.column] == 1:
            return value
        variable = self.program.variable()
        self.program.equal(variable, value)
        return variable

    def _charging(self, while_open: dict[tuple[int, int], Sum]) -> None:
        """A line that is out may be charged from either end, or from none."""
        backbone, switches = self.backbone, self.backbone.network.switches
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
        for number, copy in enumerate(self.model.copies):
            balance = self.balances[number]
            for switch, at, measured, drawn in changes.get(copy.arc.child, ()):
                if switch != copy.arc.switch:
                    amount = self.program.variable()
                    self.program.at_most(amount, while_open.get((number, switch), balance.v[measured]))
                    balance.leaves(at, amount, drawn)

    def _twins(self) -> None:
        """While the leader stands for both, the other is idle."""
        for leader, other, parted in self.backbone.area.twins:
            both = total(b.paired[leader] for b in self.balances.values() if leader in b.paired)
            if parted and both.terms:
                current = total(b.currents[other] for b in self.balances.values() if other in b.currents)
                idle = (2 * self.backbone.sections[leader][1].shunt_error) ** 2
                self.program.at_most(
                    current, self.backbone.sections[other][0].most_current ** 2 * (1 - both) + idle
                )

    def _close(self, region: int, balances: list[Balance]) -> None:
        backbone = self.backbone
        for point in backbone.pieces[region].points:
            self.units.draw(
                point, backbone.demand[point, self.periods], self.mixture.shares, (), balances, True
            )
            close = self.program.at_most if backbone.at_least[point] else self.program.equal
            for balance in balances if point not in backbone.sources else ():
                if point in self.ranges.exchange:
                    balance.may_draw(point, *self.ranges.exchange[point])
                close(balance.p[point], 0)
                close(balance.q[point], 0)
