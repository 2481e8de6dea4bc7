"""(19) to (25): the branch-flow equations, for pi sections behind an ideal transformer."""

from __future__ import annotations

import math
from itertools import product
from typing import Any

from pyomo.environ import ConcreteModel

from restoration_agent.planner.model.data import Data, family, live_in_period
from restoration_agent.planner.model.pickup import drawing
from restoration_agent.planner.problem.area import DARK


class _Branch:
    """One branch in one period. p and q enter its series impedance at the start, where the voltage is v."""

    def __init__(self, model: ConcreteModel, data: Data, branch: int, period: int) -> None:
        table = data.grid.network.branches
        self.start, self.end = int(data.backbone.start[branch]), int(data.backbone.end[branch])
        self.z, self.ratio = complex(table.impedance[branch]), float(abs(table.tap[branch]) ** 2)
        self.near, self.far = complex(table.shunt_start[branch]), complex(table.shunt_end[branch])
        self.p, self.q, self.f = model.p[branch, period], model.q[branch, period], model.f[branch, period]
        self.v, self.v_end = model.v[self.start, period] / self.ratio, model.v[self.end, period]
        self.p_end, self.q_end = self.p - self.z.real * self.f, self.q - self.z.imag * self.f


def current_limits(model: ConcreteModel, data: Data) -> None:
    """(19), at both terminals. The charging current is linear in these variables."""
    add, table = family(model, "current_limits"), data.grid.network.branches
    for branch, period in product(data.branches, data.periods):
        b, loading = _Branch(model, data, branch, period), data.backbone.loading[branch, period]
        at_start = b.f + abs(b.near) ** 2 * b.v + 2 * (b.near.real * b.p - b.near.imag * b.q)
        at_end = b.f + abs(b.far) ** 2 * b.v_end - 2 * (b.far.real * b.p_end - b.far.imag * b.q_end)
        live = live_in_period(model, int(data.backbone.region[b.start]), period)
        ratings = (table.rated_start[branch] * math.sqrt(b.ratio), table.rated_end[branch])
        for squared, rating in zip((at_start, at_end), ratings, strict=True):
            add(squared <= float(min(loading * rating, data.big_mva)) ** 2 * live)


def open_switch_flows(model: ConcreteModel, data: Data) -> None:
    """(20)."""
    add = family(model, "open_switch_flows")
    for flow, switch, period in product((model.p_switch, model.q_switch), data.links, data.periods):
        add(flow[switch, period] <= data.big_mva * model.y_t[switch, period])
        add(flow[switch, period] >= -data.big_mva * model.y_t[switch, period])


def voltage_limits(model: ConcreteModel, data: Data) -> None:
    """(21). A source holds its voltage."""
    add, backbone = family(model, "voltage_limits"), data.backbone
    for point, period in product(data.points, data.periods):
        live = live_in_period(model, int(backbone.region[point]), period)
        add(model.v[point, period] >= float(backbone.v_low[point, period]) * live)
        add(model.v[point, period] <= float(backbone.v_high[point, period]) * live)


def voltage_drop(model: ConcreteModel, data: Data) -> None:
    """(22), with the term in F. Switches are elements of their own, so only they need the big M."""
    add, big = family(model, "voltage_drop"), float(data.backbone.v_high.max())
    for branch, period in product(data.branches, data.periods):
        b = _Branch(model, data, branch, period)
        add(b.v - b.v_end == 2 * (b.z.real * b.p + b.z.imag * b.q) - abs(b.z) ** 2 * b.f)
    for switch, period in product(data.links, data.periods):
        one, other = (model.v[point, period] for point in data.ends(switch))
        add(one - other <= big * (1 - model.y_t[switch, period]))
        add(other - one <= big * (1 - model.y_t[switch, period]))


def power_balance(model: ConcreteModel, data: Data) -> None:
    """(23) and (24), for each point other than a source."""
    add = family(model, "power_balance")
    for period in data.periods:
        for point, (active, reactive) in _leaving(model, data, period).items():
            if point not in data.backbone.sources:
                add(sum(active) == 0)
                add(sum(reactive) == 0)


def _leaving(model: ConcreteModel, data: Data, period: int) -> dict[int, tuple[list[Any], list[Any]]]:
    backbone, terms = data.backbone, {point: (list[Any](), list[Any]()) for point in data.points}

    def leaves(point: int, p_mw: Any, q_mvar: Any) -> None:
        if point in terms:
            terms[point][0].append(p_mw)
            terms[point][1].append(q_mvar)

    for point in data.points:
        shunt, v = complex(backbone.shunt[point]), model.v[point, period]
        leaves(point, shunt.real * v, -shunt.imag * v)
    for branch in data.branches:
        b = _Branch(model, data, branch, period)
        leaves(b.start, b.p + b.near.real * b.v, b.q - b.near.imag * b.v)
        leaves(b.end, b.far.real * b.v_end - b.p_end, -b.far.imag * b.v_end - b.q_end)
    for switch in data.links:
        for point, sign in zip(data.ends(switch), (1, -1), strict=True):
            leaves(point, sign * model.p_switch[switch, period], sign * model.q_switch[switch, period])
    for unit, point in enumerate(backbone.point_of_unit.tolist()):
        if (demand := complex(data.problem.demand[unit, period])) and backbone.region[point] != DARK:
            share = drawing(model, data, unit, period)
            leaves(point, demand.real * share, demand.imag * share)
    for dg, unit in enumerate(data.grid.device_units):
        leaves(int(backbone.point_of_unit[unit]), -model.p_dg[dg, period], -model.q_dg[dg, period])
    for unit in data.regulators:
        leaves(int(backbone.point_of_unit[unit]), 0, -model.q_gen[unit, period])
    return terms


def current_cones(model: ConcreteModel, data: Data) -> None:
    """(25), written as a rotated cone."""
    add = family(model, "current_cones")
    for branch, period in product(data.branches, data.periods):
        b = _Branch(model, data, branch, period)
        add(b.p**2 + b.q**2 <= b.f * b.v)
