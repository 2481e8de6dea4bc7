"""A snapshot with a copy of each region for every switch that can feed it. It is tight, but large."""

from __future__ import annotations

from restoration_agent.planner.bound.balance import Balance, Beyond
from restoration_agent.planner.bound.decisions import constant
from restoration_agent.planner.bound.snapshot import GridModel, Snapshot, charging_changes
from restoration_agent.planner.bound.supply import supplies
from restoration_agent.planner.bound.unfolding import GRID
from restoration_agent.planner.bound.units import Mixture
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.programs.linear import Sum, total


class UnfoldedSnapshot(Snapshot):
    def __init__(self, model: GridModel, mixture: Mixture) -> None:
        super().__init__(model, mixture)
        healthy = self.backbone.pieces[HEALTHY]
        self.balances = {GRID: Balance(model.cones, self.ranges, healthy, constant(1), {}, self.peak)}
        self._copies()
        self.keep_twins_idle(list(self.balances.values()))
        hosts: dict[int, list[Balance]] = {HEALTHY: [self.balances[GRID]]}
        for number, copy in enumerate(model.copies):
            hosts.setdefault(copy.arc.child, []).append(self.balances[number])
        for region, balances in hosts.items():
            self.place_units(region, balances)
            self._close(region, balances)

    def _copies(self) -> None:
        program, backbone, grid = self.program, self.backbone, self.balances[GRID]
        links, sums, supply = [], {}, supplies(self.ranges, self.model.copies)
        for number, copy in enumerate(self.model.copies):
            near, far = backbone.point[[copy.arc.parent_node, copy.arc.child_node]].tolist()
            share, (p_mw, q_mvar, most) = self.named(self.mixture.use[copy.arc]), self.ranges.into(copy)
            parts = [share] if len(copy.parents) == 1 else [program.variable(0, 1) for _ in copy.parents]
            if len(parts) > 1:
                program.equal(total(parts), share)
            voltages = [grid.voltage(part, near, far) for part in parts]
            likely = self.peak * min(most / max(abs(self.peak), 1e-9), 1)
            below = self.balances[number] = Balance(
                self.model.cones, self.ranges, backbone.pieces[copy.arc.child], share,
                {far: self.named(total(voltages))}, likely,
            )  # fmt: skip
            sums[number] = (
                far,
                [Beyond(program.variable(), program.variable(), most) for _ in parts if backbone.surplus],
            )
            for place, (parent, part, v) in enumerate(zip(copy.parents, parts, voltages, strict=True)):
                p, q = (grid.between(*limits, part) for limits in (p_mw, q_mvar))
                most_mva, v_high = complex(p_mw[1], q_mvar[1]), self.ranges.v_high[near]
                supply[parent, number].hold(program, v, p, q, part, most_mva, v_high)
                below.p[far].add(p, -1)
                below.q[far].add(q, -1)
                links.append((parent, copy.arc, near, part, v, (p, q), sums[number][1][place : place + 1]))
        while_open = {}
        for parent, arc, near, part, v, (p, q), beyond in links:
            # A closed switch: the convex hull of "same voltage" and "no flow".
            if backbone.free[near]:
                continue
            above = self.balances[parent]
            while_open[parent, arc.switch] = above.remains(near, v, part)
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

    def _charging(self, while_open: dict[tuple[int, int], Sum]) -> None:
        changes = charging_changes(self.backbone)
        for number, copy in enumerate(self.model.copies):
            balance = self.balances[number]
            for switch, at, measured, drawn in changes.get(copy.arc.child, ()):
                if switch != copy.arc.switch:
                    amount = self.program.variable()
                    self.program.at_most(amount, while_open.get((number, switch), balance.v[measured]))
                    balance.leaves(at, amount, drawn)

    def _close(self, region: int, balances: list[Balance]) -> None:
        backbone = self.backbone
        for point in backbone.pieces[region].points:
            close = self.program.at_most if backbone.at_least[point] else self.program.equal
            for balance in balances if point not in backbone.sources else ():
                if point in self.ranges.exchange:
                    balance.may_draw(point, *self.ranges.exchange[point])
                close(balance.p[point], 0)
                close(balance.q[point], 0)
