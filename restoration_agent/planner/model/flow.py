"""(19) to (25): the branch-flow equations, for pi sections behind an ideal transformer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

from pyomo.environ import ConcreteModel, Constraint, is_constant

from restoration_agent.planner.model.data import Data
from restoration_agent.planner.model.generation import injected
from restoration_agent.planner.model.pickup import drawn_share
from restoration_agent.planner.model.terms import family, live_in_period, named
from restoration_agent.planner.model.timing import supplying
from restoration_agent.planner.problem.area import DARK


class _Section:
    """A pi section in a period. p and q enter its series impedance at the start, where V is v."""

    def __init__(self, model: ConcreteModel, data: Data, branch: int, position: int, period: int) -> None:
        circuit, self.index = data.circuit, (branch, position, period)
        self.start, self.end = circuit.branch_ends[branch]
        self.z, self.near, self.far, self.ratio = circuit.sections[branch][position]
        self.p, self.q, self.f = model.p[self.index], model.q[self.index], model.f[self.index]
        if branch in circuit.tap_of:
            self.used = model.tap[circuit.tap_of[branch], position, period]
            v_start, self.v_end = model.v_start[self.index], model.v_end[self.index]
        else:
            self.used = live_in_period(model, int(circuit.region[self.start]), period)
            v_start, self.v_end = model.v[self.start, period], model.v[self.end, period]
        self.v = v_start if self.ratio == 1 else v_start / self.ratio
        self.negligible = self.index in model.p_lost
        self.p_end = self.p - (model.p_lost[self.index] if self.negligible else self.z.real * self.f)
        self.q_end = self.q - (model.q_lost[self.index] if self.negligible else self.z.imag * self.f)

    def powers(self) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
        """P and Q into each terminal."""
        return (
            (self.p + self.near.real * self.v, self.q - self.near.imag * self.v),
            (self.far.real * self.v_end - self.p_end, -self.far.imag * self.v_end - self.q_end),
        )

    def squared_currents(self) -> tuple[Any, Any]:
        """At each terminal. The charging current is linear in these variables."""
        near, far = self.near, self.far
        return (
            (self.f + abs(near) ** 2 * self.v + 2 * (near.real * self.p - near.imag * self.q)) / self.ratio,
            self.f + abs(far) ** 2 * self.v_end - 2 * (far.real * self.p_end - far.imag * self.q_end),
        )


def _branches(model: ConcreteModel, data: Data) -> Iterator[tuple[int, int, list[_Section]]]:
    for (branch, sections), period in product(data.circuit.sections.items(), data.flow_periods):
        yield branch, period, [_Section(model, data, branch, n, period) for n in range(len(sections))]


def current_limits(model: ConcreteModel, data: Data) -> None:
    """(19), at both terminals; on apparent power for a transformer that is rated so."""
    add, ranges, by_power = family(model, "current_limits"), data.ranges, data.grid.network.branches.by_power
    for branch, period, sections in _branches(model, data):
        most = float(ranges.current[branch][period])
        for b in sections:
            add(b.f <= most**2 * b.used)
            most_mva = most * math.sqrt(ranges.v_high[b.start, period] / b.ratio)
            for power in (b.p, b.q):
                power.bounds = (-most_mva, most_mva)
                if len(sections) > 1:  # the cone alone would let its tolerance through an unused section
                    add(power <= most_mva * b.used)
                    add(power >= -most_mva * b.used)
        for terminal, rating in enumerate(ranges.rating[:, branch, period].tolist()):
            if rating == math.inf:
                continue
            if by_power[branch]:
                p, q = (named(model, sum(b.powers()[terminal][part] for b in sections)) for part in (0, 1))
                add(p**2 + q**2 <= rating**2)
            elif any(b.near or b.far or b.ratio != 1 for b in sections):  # else the limit on F says it all
                add(sum(b.squared_currents()[terminal] for b in sections) <= rating**2)


def open_switch_flows(model: ConcreteModel, data: Data) -> None:
    """(20). Active power flows against the direction of supply only as far as the regions can feed it."""
    add, ranges, circuit = family(model, "open_switch_flows"), data.ranges, data.circuit
    for switch, period in product(circuit.switch_ends, data.flow_periods):
        p, q = model.p_switch[switch, period], model.q_switch[switch, period]
        most, supplies = float(ranges.switch_mva[switch][period]), supplying(model, data, switch, period)
        add(q <= most * supplies)
        add(q >= -most * supplies)
        if data.grid.forming[switch]:
            add(p <= most * supplies)
            add(p >= -most * supplies)
            continue
        back, start = min(most, float(ranges.returned_mw[period])), data.grid.network.switches.start[switch]
        arcs = [(model.z_t[n, period], data.arcs[n].parent_node == start) for n in data.arcs_of[switch]]
        add(p <= sum((most if forwards else back) * z for z, forwards in arcs))
        add(p >= -sum((back if forwards else most) * z for z, forwards in arcs))


def voltage_limits(model: ConcreteModel, data: Data) -> None:
    """(21). A source holds its voltage."""
    add, ranges = family(model, "voltage_limits"), data.ranges
    for (point, period), v in model.v.items():
        if (region := int(data.circuit.region[point])) < 0 or region in data.area.kept:
            v.setlb(float(ranges.v_low[point, period]))
        else:
            add(v >= float(ranges.v_low[point, period]) * model.x_t[region, period])
            add(v <= float(ranges.v_high[point, period]) * model.x_t[region, period])


def voltage_drop(model: ConcreteModel, data: Data) -> None:
    """(22), with the term in F. Switches are elements of their own, so only they need an M."""
    add, ranges, circuit = family(model, "voltage_drop"), data.ranges, data.circuit
    for branch, period, sections in _branches(model, data):
        for b in sections:
            if b.negligible:  # its drop and its losses are left free within their tiny ranges
                add((-ranges.drop(branch, period), b.v - b.v_end, ranges.drop(branch, period)))
                for lost, ohm in ((model.p_lost, b.z.real), (model.q_lost, b.z.imag)):
                    lost[b.index].bounds = sorted((0, ohm * float(ranges.current[branch][period]) ** 2))
            else:
                add(b.v - b.v_end == 2 * (b.z.real * b.p + b.z.imag * b.q) - abs(b.z) ** 2 * b.f)
    for (switch, ends), period in product(circuit.switch_ends.items(), data.flow_periods):
        closed = supplying(model, data, switch, period)
        for one, other in (ends, ends[::-1]):
            # Each end is within its range of (21) if it is live while the switch is open, and else at zero.
            one_open, other_open = (
                live_in_period(model, int(circuit.region[point]), period) - closed for point in (one, other)
            )
            most = (
                float(ranges.v_high[one, period]) * one_open - float(ranges.v_low[other, period]) * other_open
            )
            add(model.v[one, period] - model.v[other, period] <= most)


def power_balance(model: ConcreteModel, data: Data) -> None:
    """(23) and (24), for each point other than a source."""
    circuit, keys = data.circuit, list(product(data.circuit.points, data.flow_periods))
    leaving: dict[tuple[int, int], list[tuple[Any, Any]]] = {key: [] for key in keys}
    for point, period, p_mw, q_mvar in _leaving(model, data):
        leaving[point, period].append((p_mw, q_mvar))
    keys = [key for key in keys if key[0] not in circuit.sources]
    for part, name in enumerate(("active_power_balance", "reactive_power_balance")):
        model.add_component(name, balance := Constraint(keys, doc="point period"))
        for key in keys:
            if not is_constant(total := sum(powers[part] for powers in leaving[key])):
                balance[key] = total == 0


def _leaving(model: ConcreteModel, data: Data) -> Iterator[tuple[int, int, Any, Any]]:
    """Each P and Q that leaves a point in a period."""
    circuit, periods = data.circuit, data.flow_periods
    for point, period in product(circuit.points, periods):
        if shunt := complex(circuit.shunt[point]):
            yield point, period, shunt.real * model.v[point, period], -shunt.imag * model.v[point, period]
    for _, period, sections in _branches(model, data):
        for b in sections:
            for point, powers in zip((b.start, b.end), b.powers(), strict=True):
                yield point, period, *powers
    for (switch, ends), period in product(circuit.switch_ends.items(), periods):
        for point, sign in zip(ends, (1, -1), strict=True):
            yield point, period, sign * model.p_switch[switch, period], sign * model.q_switch[switch, period]
    for unit, period in product(circuit.units, periods):
        demand, share = complex(data.problem.demand[unit, period]), drawn_share(model, data, unit, period)
        q_mvar = -model.q_held[unit, period] if unit in circuit.holders else demand.imag * share
        yield circuit.point_of_unit[unit], period, demand.real * share, q_mvar
    for (number, device), period in product(data.devices.items(), periods):
        if not device.stepped and data.region_of_unit[device.unit] != DARK:
            p_mw, q_mvar = injected(model, data, number, period)
            yield circuit.point_of_unit[device.unit], period, -p_mw, -q_mvar


def current_cones(model: ConcreteModel, data: Data) -> None:
    """(25), written as a rotated cone."""
    add = family(model, "current_cones")
    for _, _, sections in _branches(model, data):
        for b in sections:
            add(b.p**2 + b.q**2 <= b.f * b.v)
