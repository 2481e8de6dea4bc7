"""The branch-flow equations, averaged over some periods, on the healthy grid and the regions' copies.

Within a copy every equation is homogeneous and every limit is scaled by the copy's share of the time, so
an unused copy carries nothing and no big M is needed. All of it is convex, so averages of true states
satisfy it.
"""

from __future__ import annotations

import cmath
import math
from typing import Protocol

from restoration_agent.planner.bound.backbone import Backbone, Piece
from restoration_agent.planner.bound.cones import Cones
from restoration_agent.planner.bound.decisions import constant
from restoration_agent.planner.bound.pickups import Component
from restoration_agent.planner.bound.ranges import flow_ranges
from restoration_agent.planner.bound.unfolding import GRID, unfold
from restoration_agent.planner.problem.area import HEALTHY, Arc
from restoration_agent.planner.programs.linear import Deadline, LinearProgram, Outcome, Sum, total

FREE = (-math.inf, math.inf)
FIRST_TANGENTS = (
    0.9,
    0.6,
    0.35,
    0.15,
    -0.4,
)  # as shares of the rating, downstream, at the power factor of the loads
UNRATED = 1e9  # a squared current beyond any real one, which would only upset the solver


class GridModel:
    """A program that holds snapshots of the grid."""

    def __init__(self, backbone: Backbone, deadline: Deadline) -> None:
        self.problem, self.backbone = backbone.problem, backbone
        self.program = LinearProgram(deadline)
        self.cones = Cones(self.program)
        self.copies = unfold(self.problem.area)
        self.flow_ranges = flow_ranges(backbone, self.copies)

    def tighten(self, rounds: int, tolerance: float = 1e-2) -> Outcome:
        """Solves with every variable continuous, adding tangents as it goes."""
        for _ in range(rounds):
            outcome = self.program.solve()
            if outcome.values is None or not self.cones.separate(outcome.values, tolerance, tolerance / 10):
                break
        return outcome


class Mixture(Protocol):
    """What a snapshot is the average of."""

    periods: list[int]
    use: dict[Arc, Sum]  # for which share of the time each arc is live

    def steady(self, point: int) -> tuple[Sum | float, Sum | float]: ...

    def ready(self, unit: int) -> Sum: ...

    def demand(self, unit: int) -> list[Component]: ...

    def follows_its_bus(self, unit: int) -> bool: ...


class _Balance:
    """One piece of grid in one copy: its squared voltages, and what leaves each point."""

    def __init__(self, share: Sum) -> None:
        self.share = share
        self.v: dict[int, Sum] = {}
        self.p: dict[int, Sum] = {}
        self.q: dict[int, Sum] = {}

    def leaves(self, point: int, amount: Sum, direction: complex) -> None:
        if direction.real:
            self.p[point].add(amount, direction.real)
        if direction.imag:
            self.q[point].add(amount, direction.imag)


class Snapshot:
    def __init__(self, model: GridModel, mixture: Mixture) -> None:
        self.model, self.program, self.backbone, self.problem = (
            model,
            model.program,
            model.backbone,
            model.problem,
        )
        self.mixture, self.periods = mixture, mixture.periods
        self.v_low = self.backbone.v_low[:, self.periods].min(axis=1).tolist()
        self.v_high = self.backbone.v_high[:, self.periods].max(axis=1).tolist()
        self.dg_power: dict[int, Sum] = {}
        self.balances = {GRID: self._piece(self.backbone.pieces[HEALTHY], constant(1))}
        self._copies()
        self._units()
        self._close_balances()

    def _piece(self, piece: Piece, share: Sum, known: dict[int, Sum] | None = None) -> _Balance:
        program, balance = self.program, _Balance(share)
        for point in piece.points:
            if known and point in known:
                v = known[point]
            elif not share.terms:
                v = program.variable(self.v_low[point], self.v_high[point])
            else:
                v = program.variable(0, self.v_high[point])
                self._within(v, share, point)
            balance.v[point], balance.p[point], balance.q[point] = v, Sum(), Sum()
            balance.leaves(point, v, self.backbone.shunt[point].conjugate())
        directions = self.backbone.directions(piece, known or self.backbone.sources)
        for branch in piece.branches:
            self._branch(balance, branch, directions.get(branch, 1))
        return balance

    def _within(self, v: Sum, share: Sum, *points: int) -> None:
        self.program.at_most(max(self.v_low[point] for point in points) * share, v)
        self.program.at_most(v, min(self.v_high[point] for point in points) * share)

    def _branch(self, balance: _Balance, branch: int, direction: int) -> None:
        program, data = self.program, self.problem.grid.network.branches
        start, end = int(self.backbone.start[branch]), int(self.backbone.end[branch])
        impedance, ratio = complex(data.impedance[branch]), abs(data.tap[branch]) ** 2
        near, far = complex(data.shunt_start[branch]), complex(data.shunt_end[branch])
        p, q, current = program.variable(*FREE), program.variable(*FREE), program.variable()
        v, v_end = balance.v[start] * (1 / ratio), balance.v[end]
        drop = 2 * impedance.real * p + 2 * impedance.imag * q - abs(impedance) ** 2 * current
        program.equal(v_end, v - drop)
        for point, sign in ((start, 1), (end, -1)):
            balance.leaves(point, p, sign)
            balance.leaves(point, q, sign * 1j)
        balance.leaves(end, current, impedance)
        balance.leaves(start, v, near.conjugate())
        balance.leaves(end, v_end, far.conjugate())
        # The squared current at a terminal, its shunt included, is linear in these variables.
        at_start = current + abs(near) ** 2 * v + 2 * near.real * p - 2 * near.imag * q
        p_end, q_end = p - impedance.real * current, q - impedance.imag * current
        at_end = current + abs(far) ** 2 * v_end - 2 * far.real * p_end + 2 * far.imag * q_end
        loading = self.backbone.loading[branch, self.periods].max()
        limits = [(at_start, (loading * data.rated_start[branch]) ** 2 * ratio)]
        limits.append((at_end, (loading * data.rated_end[branch]) ** 2))
        for squared, limit in limits if near or far else [min(limits, key=lambda pair: pair[1])]:
            if limit < UNRATED:
                program.at_most(squared, limit * balance.share)
        largest = min(math.sqrt(min(limit for _, limit in limits)), 2 * abs(self.backbone.total_demand))
        along = direction * largest * cmath.exp(1j * cmath.phase(self.backbone.total_demand))
        self.model.cones.add_branch(p, q, current, v, (share * along for share in FIRST_TANGENTS))

    def _copies(self) -> None:
        program, copies = self.program, self.model.copies
        use = self.mixture.use
        links = []
        for number, copy in enumerate(copies):
            near, far = (
                int(self.backbone.point[node]) for node in (copy.arc.parent_node, copy.arc.child_node)
            )
            share = use[copy.arc] if len(use[copy.arc].terms) == 1 else self._named(use[copy.arc])
            parts = [share]
            if len(copy.parents) > 1:
                parts = [program.variable(0, 1) for _ in copy.parents]
                program.equal(total(parts), share)
            voltages = [program.variable(0, self.v_high[far]) for _ in parts]
            self.balances[number] = self._piece(
                self.backbone.pieces[copy.arc.child], share, {far: total(voltages)}
            )
            for parent, part, v in zip(copy.parents, parts, voltages, strict=True):
                links.append((parent, number, near, far, part, v))
        for link in links:
            self._link(*link)

    def _named(self, share: Sum) -> Sum:
        variable = self.program.variable(0, 1)
        self.program.equal(variable, share)
        return variable

    def _link(self, parent: int, child: int, near: int, far: int, share: Sum, v: Sum) -> None:
        """A closed switch: the convex hull of "same voltage" and "no flow"."""
        program, above, below = self.program, self.balances[parent], self.balances[child]
        self._within(v, share, near, far)
        self._within(above.v[near] - v, above.share - share, near)
        program.at_most(share, above.share)
        for direction, (low, high) in zip((1, 1j), self.model.flow_ranges[child], strict=True):
            flow = program.variable(low, high)
            program.at_most(flow, high * share)
            if low < 0:
                program.at_most(low * share, flow)
            above.leaves(near, flow, direction)
            below.leaves(far, flow, -direction)

    def _units(self) -> None:
        hosts: dict[int, list[_Balance]] = {HEALTHY: [self.balances[GRID]]}
        for number, copy in enumerate(self.model.copies):
            hosts.setdefault(copy.arc.child, []).append(self.balances[number])
        dg_of_unit = {unit: dg for dg, unit in enumerate(self.problem.grid.device_units.tolist())}
        for region, balances in hosts.items():
            for unit in self.backbone.pieces[region].units:
                if unit in dg_of_unit:
                    self._dg(dg_of_unit[unit], unit, balances)
                else:
                    self._demand(unit, balances)

    def _dg(self, dg: int, unit: int, balances: list[_Balance]) -> None:
        program, rating, point = (
            self.program,
            self.problem.grid.devices[dg],
            int(self.backbone.point_of_unit[unit]),
        )
        ready = self.mixture.ready(unit)
        if not ready.terms and not ready.constant:
            return
        p_max, s_max = min(rating.controls[0].high, rating.s_max_mva), rating.s_max_mva
        q_min, q_max = (
            max(min(-rating.controls[-1].high, 0), -s_max),
            min(max(rating.controls[-2].high, 0), s_max),
        )
        feeds = [(program.variable(0, p_max), program.variable(q_min, q_max), b.share) for b in balances]
        for (p, q, _), balance in zip(feeds, balances, strict=True):
            balance.leaves(point, p, -1)
            balance.leaves(point, q, -1j)
            self._swing(balance, point, s_max)
        self.dg_power[dg] = total(feed[0] for feed in feeds)
        for p, q, share in [*feeds, (self.dg_power[dg], total(feed[1] for feed in feeds), ready)]:
            program.at_most(p, p_max * share)
            program.at_most(q, q_max * share)
            program.at_most(q_min * share, q)
            self.model.cones.add_disc(p, q, s_max * share)

    def _demand(self, unit: int, balances: list[_Balance]) -> None:
        program, point = self.program, int(self.backbone.point_of_unit[unit])
        for direction, amount, low, high in self.mixture.demand(unit):
            if low == high and self.mixture.follows_its_bus(unit):
                parts = [high * balance.share for balance in balances]
            else:
                parts = [program.variable(min(low, 0), max(high, 0)) for _ in balances]
                program.equal(total(parts), amount)
                for part, balance in zip(parts, balances, strict=True):
                    program.at_most(part, max(high, 0) * balance.share)
                    if low < 0:
                        program.at_most(low * balance.share, part)
            for part, balance in zip(parts, balances, strict=True):
                balance.leaves(point, part, direction)
                self._swing(balance, point, abs(direction) * max(high, -low))
        vm_set_pu = self.problem.grid.network.units.vm_set_pu[unit]
        if not math.isnan(vm_set_pu):
            for balance in balances:
                balance.leaves(point, program.variable(*FREE), 1j)
                if self.problem.on_anyway[unit, self.periods].all() and point not in self.backbone.sources:
                    program.equal(balance.v[point], vm_set_pu**2 * balance.share)

    def _swing(self, balance: _Balance, point: int, power_mva: float) -> None:
        """Room for whatever voltage dependence can do to this much power."""
        if most := self.backbone.zip_swing[point] * power_mva:
            for direction in (1, 1j):
                balance.leaves(point, self.program.variable(-most, most), direction)

    def _close_balances(self) -> None:
        for number, balance in self.balances.items():
            for point in balance.v.keys() - self.backbone.sources:
                drawn = self.mixture.steady(point) if number == GRID else (0.0, 0.0)
                close = self.program.at_most if self.backbone.at_least[point] else self.program.equal
                close(balance.p[point] + drawn[0], 0)
                close(balance.q[point] + drawn[1], 0)
