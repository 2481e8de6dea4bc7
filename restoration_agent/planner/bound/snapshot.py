"""The grid, averaged over some periods: the healthy part, the regions' copies, and the units in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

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
from restoration_agent.planner.problem.area import HEALTHY, Arc
from restoration_agent.planner.problem.devices.dispatchable import Dispatchable
from restoration_agent.planner.programs.linear import Outcome, Sum, total

Option = tuple[
    np.ndarray, Sequence[Sum], float
]  # by period, a power and how much of it may be added; the most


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


class Mixture(Protocol):
    """What a snapshot is the average of. Lists are by period, and weighted by its share."""

    periods: list[int]
    shares: list[Sum]
    use: dict[Arc, Sum]  # for which share of the time each arc is live

    def status(self, unit: int) -> list[Sum]: ...

    def cold(self, unit: int) -> tuple[list[Sum], list[Sum]]:
        """The least share of its demand that a load draws which comes back cold, and how much more it may."""

    def follows_its_bus(self, unit: int) -> bool: ...


def dot(variables: Sequence[Sum], factors: np.ndarray) -> Sum:
    result = Sum()
    for variable, factor in zip(variables, factors.tolist(), strict=True):
        if factor:
            result.add(variable, factor)
    return result


class Snapshot:
    def __init__(self, model: GridModel, mixture: Mixture) -> None:
        self.model, self.program, self.mixture = model, model.program, mixture
        self.backbone, self.problem, self.periods = model.backbone, model.problem, mixture.periods
        self.ranges = Ranges(self.backbone, self.periods)
        self.levels: dict[int, list[Sum]] = {}  # by device and control: its mean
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
                    self._unit(unit, devices.get(unit), balances)
            self._close(region, balances)

    def _copies(self) -> None:
        program, backbone, grid = self.program, self.backbone, self.balances[GRID]
        links, sums, supply = [], {}, supplies(self.ranges, self.model.copies)
        for number, copy in enumerate(self.model.copies):
            near, far = backbone.point[[copy.arc.parent_node, copy.arc.child_node]].tolist()
            share, (p_mw, q_mvar, most) = self._named(self.mixture.use[copy.arc]), self.ranges.into(copy)
            parts = [share] if len(copy.parents) == 1 else [program.variable(0, 1) for _ in copy.parents]
            program.equal(total(parts), share) if len(parts) > 1 else None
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

    def _unit(self, unit: int, number: int | None, balances: list[Balance]) -> None:
        problem, point = self.problem, int(self.backbone.point_of_unit[unit])
        status, demand, options = self.mixture.status(unit), problem.demand[unit, self.periods], []
        if not any(on.terms or on.constant for on in status):
            return
        drawing, size_mva = status, float(np.abs(demand).max())
        if problem.loads.comes_back_cold[unit]:
            extra = float(problem.grid.loads.cold_extra[unit])
            drawing, room = self.mixture.cold(unit)
            options.append((demand, room, extra))
            size_mva *= 1 + extra
        if number is not None:
            device = problem.grid.devices[number]
            size_mva += 2 * device.size_mva
            self.levels[number] = self._controls(device, point, total(status), balances)
            options += [
                (-control.high * control.fed(problem.periods.slots[self.periods]), status, 1.0)
                for control in device.controls
                if isinstance(control.fed_mva, np.ndarray)
            ]
        follows = self.mixture.follows_its_bus(unit)
        self._draw(point, demand, drawing, options, balances, follows)
        swing = float(self.backbone.zip_swing[point]) * size_mva
        for balance in balances:
            balance.may_draw(point, (-swing, swing), (-swing, swing))
        if unit in self.ranges.regulation:
            self._regulate(unit, number, point, balances, follows)

    def _controls(self, device: Dispatchable, point: int, ready: Sum, balances: list[Balance]) -> list[Sum]:
        """(26) and (28). A control whose effect varies in time is an option on the unit's demand instead."""
        steady = [not isinstance(control.fed_mva, np.ndarray) for control in device.controls]
        parts = [
            [b.between(0, c.high, b.share) if plain else Sum() for c, plain in zip(device.controls, steady, strict=True)]
            for b in balances
        ]  # fmt: skip
        levels = [total(of_copies) for of_copies in zip(*parts, strict=True)]
        fed = np.array([c.fed_mva if plain else 0 for c, plain in zip(device.controls, steady, strict=True)])
        for level, control in zip(levels, device.controls, strict=True):
            self.program.at_most(level, control.high * ready) if level.terms else None
        for part, balance in zip(parts, balances, strict=True):
            balance.p[point].add(dot(part, fed.real), -1)
            balance.q[point].add(dot(part, fed.imag), -1)
        if all(steady) and np.isfinite(device.s_max_mva):
            for part, share in [*zip(parts, (b.share for b in balances), strict=True), (levels, ready)]:
                self.model.cones.add_disc(dot(part, fed.real), dot(part, fed.imag), device.s_max_mva * share)
        return levels

    def _regulate(
        self, unit: int, number: int | None, point: int, balances: list[Balance], follows: bool
    ) -> None:
        """It surely holds its voltage only if it runs, has no limit on Q, and shares no busbar with a source."""
        problem, units = self.problem, self.backbone.network.units
        holds = bool(problem.grid.holds_voltage[unit])
        if not holds and not (problem.supplied[unit] and problem.state.setpoints[number or 0] is None):
            return
        low, high = self.ranges.regulation[unit]
        holds &= follows and unit not in self.ranges.at_a_source
        holds &= bool(np.isinf([units.q_min_mvar[unit], units.q_max_mvar[unit]]).all())
        for balance in balances:
            balance.may_draw(point, (0, 0), (-high, -low))
            if holds:
                self.program.equal(balance.v[point], units.vm_set_pu[unit] ** 2 * balance.share)

    def _draw(
        self,
        point: int,
        demand: np.ndarray,
        drawing: Sequence[Sum],
        options: Sequence[Option],
        balances: list[Balance],
        follows: bool,
    ) -> None:
        """Shares a power out among the copies. With `follows`, it is drawn whenever the point is live."""
        program, powers = self.program, np.array([demand, *(option[0] for option in options)])
        if not (largest := complex(powers.flat[np.abs(powers).argmax()])):
            return
        along = powers / largest
        one_way = np.abs(along.imag).max() < 1e-12
        for direction, series in (
            [(largest, along.real)] if one_way else [(1, powers.real), (1j, powers.imag)]
        ):
            amount, lows, highs = dot(drawing, series[0]), series[0], series[0]
            for power, (_, room, most) in zip(series[1:], options, strict=True):
                less, more, added = np.minimum(power, 0), np.maximum(power, 0), program.variable(-np.inf)
                program.at_most(dot(room, less), added)
                program.at_most(added, dot(room, more))
                amount, lows, highs = amount + added, lows + most * less, highs + most * more
            low, high = float(lows.min()), float(highs.max())
            low, high = (low, high) if follows else (min(low, 0), max(high, 0))
            if high - low < 1e-12:
                parts = [high * balance.share for balance in balances]
            elif len(balances) == 1:
                parts = [amount]
                program.at_most(amount, high * balances[0].share) if balances[0].share.terms else None
            else:
                parts = [balance.between(low, high, balance.share) for balance in balances]
                program.equal(total(parts), amount)
            for part, balance in zip(parts, balances, strict=True):
                balance.leaves(point, part, direction)

    def _close(self, region: int, balances: list[Balance]) -> None:
        backbone = self.backbone
        for point in backbone.pieces[region].points:
            self._draw(point, backbone.demand[point, self.periods], self.mixture.shares, (), balances, True)
            close = self.program.at_most if backbone.at_least[point] else self.program.equal
            for balance in balances if point not in backbone.sources else ():
                if point in self.ranges.exchange:
                    balance.may_draw(point, *self.ranges.exchange[point])
                close(balance.p[point], 0)
                close(balance.q[point], 0)
