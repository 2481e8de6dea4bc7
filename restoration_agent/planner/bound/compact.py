"""A snapshot of a large grid: hubs with all their equations, and chains between them with none of their own.

It has a fraction of the rows of the unfolded one. Unless the backbone has a surplus, it also lets any point
draw more than it must, and voltages fall by more.
"""

from __future__ import annotations

import math

import numpy as np

from restoration_agent.planner.bound.balance import Balance, Draws
from restoration_agent.planner.bound.chain_flow import ChainFlow, Power, Stop
from restoration_agent.planner.bound.chains import Chain, chains_of, hubs_of
from restoration_agent.planner.bound.cones import UNUSED
from restoration_agent.planner.bound.decisions import constant
from restoration_agent.planner.bound.loss_caps import LossCaps
from restoration_agent.planner.bound.snapshot import GridModel, Snapshot, charging_changes
from restoration_agent.planner.bound.supply import Supply, either, supplies
from restoration_agent.planner.bound.surplus import Surplus
from restoration_agent.planner.bound.units import Mixture
from restoration_agent.planner.problem.area import HEALTHY, Arc
from restoration_agent.planner.programs.linear import Sum, total

UNLIMITED = complex(math.inf, math.inf)


class CompactSnapshot(Snapshot):
    """With a surplus, it holds only the states in which the loads marked in `taken_on` are on."""

    def __init__(self, model: GridModel, mixture: Mixture, taken_on: np.ndarray) -> None:
        super().__init__(model, mixture)
        backbone, area = self.backbone, self.backbone.area
        hubs = hubs_of(backbone)
        self.chains = chains_of(backbone, hubs)
        self.copy_of = {copy.arc: copy for copy in model.copies}
        self.supply = self._supplies()
        self.use = {arc: self.named(mixture.use[arc]) for arc in area.arcs}
        for arc in area.arcs:
            if arc not in self.copy_of:
                self.program.at_most(self.use[arc], 0)
        self.hubs = {region: self._hub(region) for region in sorted(hubs)}
        self.hosts = {
            arc: Draws(self.program, backbone.pieces[arc.child], self.use[arc])
            for chain in self.chains
            for arc in chain.inner
        }
        by_region: dict[int, list[Draws]] = {region: [hub] for region, hub in self.hubs.items()}
        for arc, host in self.hosts.items():
            by_region.setdefault(arc.child, []).append(host)
        for region, hosts in by_region.items():
            self.place_units(region, hosts)
        self._charging = charging_changes(backbone)
        # By the switch of a line that is out: it is charged from that end, and so not from the live other.
        self.charged_back = {
            line.switch: self.program.variable(0, 1)
            for line in area.lines
            if area.sides[line.slower, 0] in (HEALTHY, *area.kept)
            and (backbone.sections[line.branch][0].shunts.imag > 0).all()
        }
        self._voltages: dict[Arc, Sum] = {}  # at the first and the last arc of each chain
        self.losses: dict[int, list[Sum]] = {}  # by chain, where there is a surplus
        for number, chain in enumerate(self.chains):
            self._chain(number, chain)
        self.keep_twins_idle(list(self.hubs.values()))
        for region, hub in self.hubs.items():
            self._close(region, hub)
        self.pairings = {
            leader: both.column for hub in self.hubs.values() for leader, both in hub.paired.items()
        }
        self.surplus = None
        if backbone.surplus:
            currents = [(b, self.named(c)) for hub in self.hubs.values() for b, c in hub.currents.items()]
            caps = LossCaps(self.ranges, hubs, self.chains, taken_on)
            self.surplus = Surplus(self.program, caps, self.use, set(self.copy_of), currents, self.losses)

    def import_less_its_most(self) -> Sum:
        """As a share. Other things being equal, it is least where the losses are."""
        backbone, grid = self.backbone, self.hubs[HEALTHY]
        most_mw = (
            self.ranges.current.sum() * max(self.ranges.v_high[list(backbone.sources)], default=1) ** 0.5
        )
        for branch in np.flatnonzero(backbone.meshed).tolist():
            most_mw += max(abs(s.impedance) * s.most_current**2 for s in backbone.sections[branch])
        imported = total(grid.p[source] for source in sorted(backbone.sources) if source in grid.p)
        return (imported - most_mw) * (1 / max(most_mw, 1e-6))

    def _supplies(self) -> dict[Arc, Supply]:
        found = supplies(self.ranges, self.model.copies)
        return {
            copy.arc: either([found[parent, number] for parent in copy.parents], self.ranges.least_into(copy))
            for number, copy in enumerate(self.model.copies)
        }

    def _hub(self, region: int) -> Balance:
        area, share = self.backbone.area, constant(1)
        if region != HEALTHY and region not in area.kept:
            share = self.named(total(self.use[arc] for arc in area.arcs_into[region]))
        return Balance(self.model.cones, self.ranges, self.backbone.pieces[region], share, {}, self.peak)

    def _ends(self, arc: Arc) -> list[int]:
        return self.backbone.point[[arc.parent_node, arc.child_node]].tolist()

    def _chain(self, number: int, chain: Chain) -> None:
        backbone, first, last = self.backbone, chain.arcs[0], chain.arcs[-1]
        stops = [stop for arc in chain.inner for stop in self._stops(arc)]
        power, v = self._link(first, UNLIMITED if not stops else None)
        if not backbone.free[near := self._ends(first)[0]]:
            self.hubs[first.parent].p[near].add(power[0])
            self.hubs[first.parent].q[near].add(power[1])
        through, v_end = (power, v) if chain.to_a_hub else (None, None)
        if stops and chain.to_a_hub:
            through, v_end = self._link(last, self._room(chain, stops))
            stops.append(self._stop(last, self._ends(last)[1], through, through, 0j))
        if through is not None:
            self.hubs[last.child].p[far := self._ends(last)[1]].add(through[0], -1)
            self.hubs[last.child].q[far].add(through[1], -1)
        if stops:
            if backbone.surplus:
                self.losses[number] = [self.program.variable() for _ in range(3)]
            flow = ChainFlow(self.program, stops, power, v, v_end, self.losses.get(number))
            self.model.chain_flows.append(flow)

    @staticmethod
    def _most_current(stop: Stop) -> float:
        return min(stop.ratings[0] + 1.5 * abs(stop.near_shunt), 3 / abs(stop.impedance))

    def _link(self, arc: Arc, room: complex | None) -> tuple[Power, Sum]:
        """The power and the voltage at a switch. With `room`, the most that can pass it into a hub."""
        program, ranges, grid, use = self.program, self.ranges, self.hubs[HEALTHY], self.use[arc]
        (near, far), copy = self._ends(arc), self.copy_of.get(arc)
        p_mw, q_mvar, _ = ((0, 0), (0, 0), 0) if copy is None else ranges.into(copy)
        if room is not None or self.problem.grid.forming[arc.switch]:
            room = UNLIMITED if room is None else room
            p = grid.between(p_mw[0], max(min(p_mw[1], room.real), p_mw[0]), use)
            q = grid.between(q_mvar[0], max(min(q_mvar[1], room.imag), q_mvar[0]), use)
        else:
            p, q = (program.variable(min(low, 0), max(high, 0)) for low, high in (p_mw, q_mvar))
        v = self._voltages[arc] = grid.voltage(use, near, far)
        if arc in self.supply:
            self.supply[arc].hold(program, v, p, q, use, complex(p_mw[1], q_mvar[1]), ranges.v_high[near])
        return (p, q), v

    def _room(self, chain: Chain, stops: list[Stop]) -> complex:
        """What its ratings leave for the hub at its end, once the chain has what it surely draws."""
        points = [point for arc in chain.inner for _, point in self._path(arc)]
        drawn = np.cumsum(self.ranges.least_live[points][::-1])[::-1]
        most = [self._most_current(s) * s.v_high**0.5 if s.impedance else math.inf for s in stops]
        return complex((most - drawn.real).min(), (most - drawn.imag).min())

    def _path(self, arc: Arc) -> list[tuple[int | None, int]]:
        """The points of the region that it leads into, each with the branch before it."""
        entry = self._ends(arc)[1]
        forest = self.backbone.outwards(self.backbone.pieces[arc.child], [entry])
        return [(None, entry), *((branch, far) for branch, _, far in forest)]

    def _stops(self, arc: Arc) -> list[Stop]:
        backbone, host = self.backbone, self.hosts[arc]
        stops: list[Stop] = []
        for branch, point in self._path(arc):
            least, most = self._with_charging(host, point, [arc])
            stop = self._stop(arc, point, least, most, backbone.shunt[point].conjugate())
            if branch is not None:
                (section,), near = backbone.sections[branch], int(backbone.start[branch] == point)
                near_shunt, far_shunt = section.shunts[[near, 1 - near]].conj().tolist()
                stops[-1] = stops[-1]._replace(shunt=stops[-1].shunt + near_shunt)
                stop = stop._replace(
                    shunt=stop.shunt + far_shunt,
                    supply=Supply(stop.v_high, 0j),
                    impedance=section.impedance,
                    ratings=tuple(section.ratings[[near, 1 - near]][:, self.periods].max(axis=1)),
                    near_shunt=near_shunt,
                    far_shunt=far_shunt,
                )
            stops.append(stop)
        return stops

    def _stop(self, arc: Arc, point: int, least: Power, most: Power, shunt: complex) -> Stop:
        v_low, v_high = float(self.ranges.v_low[point]), float(self.ranges.v_high[point])
        return Stop(
            self.use[arc], least, most, shunt, v_low, v_high, self.supply.get(arc, Supply(v_high, 0j))
        )

    def _with_charging(self, host: Draws, point: int, entries: list[Arc]) -> tuple[Power, Power]:
        """The least and the most that is drawn there, wherever an open line is charged from."""
        area, region = self.backbone.area, int(self.backbone.region[point])
        least, most = (host.p[point] + 0, host.q[point] + 0), (host.p[point] + 0, host.q[point] + 0)
        for switch, at, measured, drawn in self._charging.get(region, ()):
            if at != point or [arc.switch for arc in entries] == [switch]:
                continue
            closing = (arc for arc in (*entries, *area.arcs_from[region]) if arc.switch == switch)
            while_open = host.share - total(self.use[arc] for arc in closing)
            back, highest = self.charged_back.get(switch), drawn * self.ranges.v_high[measured]
            (least if drawn.real < 0 else most)[0].add(while_open, highest.real)
            if drawn.imag > 0:
                most[1].add(while_open, highest.imag)
                least[1].add(back or Sum(), drawn.imag * self.ranges.v_low[measured])
            else:
                least[1].add(back or while_open, highest.imag)
                if back:
                    self.program.at_most(back, while_open)
        return least, most

    def _close(self, region: int, hub: Balance) -> None:
        backbone, program = self.backbone, self.program
        entries = [arc for arc in backbone.area.arcs_into.get(region, ()) if arc in self._voltages]
        for point in set(backbone.pieces[region].points) - backbone.sources:
            if point in self.ranges.exchange:
                hub.may_draw(point, *self.ranges.exchange[point])
            for least, most in zip(*self._with_charging(hub, point, entries), strict=True):
                if backbone.surplus and least.terms == most.terms:
                    program.equal(least, 0)
                    continue
                program.at_most(least, 0)
                if backbone.surplus:
                    program.at_most(-1 * most, 0)
        by_point: dict[int, list[Arc]] = {}
        for arc in entries:
            by_point.setdefault(self._ends(arc)[1], []).append(arc)
        for point, arcs in by_point.items():
            if len(by_point) == 1:
                program.equal(hub.v[point], total(self._voltages[arc] for arc in arcs))
            else:
                self._rest_of_the_time(hub, point, arcs, entering=True)
        for arc in backbone.area.arcs_from[region]:
            if not backbone.free[near := self._ends(arc)[0]] and near not in backbone.sources:
                back = [one for one in entries if one.switch == arc.switch]
                self._rest_of_the_time(hub, near, [arc, *back], entering=False)

    def _rest_of_the_time(self, hub: Balance, point: int, arcs: list[Arc], entering: bool) -> None:
        """Of these arcs at most one is in use, and then its voltage is the point's."""
        rest = hub.v[point] - total(self._voltages[arc] for arc in arcs)
        time = hub.share - total(self.use[arc] for arc in arcs)
        if entering or self.backbone.surplus:
            self.program.at_most(rest, self.ranges.v_high[point] * time)
        if not entering or self.backbone.surplus:
            self.program.at_most(self.ranges.v_low[point] * time, rest)

    def voltage_jumps(self, values: np.ndarray) -> dict[Arc, float]:
        """By how much the squared voltages on the two sides differ, as they can while a use is a fraction."""
        jumps, numbers = dict.fromkeys(self.backbone.area.arcs, 0.0), values.tolist()
        for arc, v in self._voltages.items():
            for region, point in zip((arc.parent, arc.child), self._ends(arc), strict=True):
                hub = self.hubs.get(region)
                if hub and point in hub.v and (use := self.use[arc].at(numbers)) > UNUSED:
                    there = hub.v[point].at(numbers) / max(hub.share.at(numbers), UNUSED)
                    jumps[arc] = max(jumps[arc], abs(v.at(numbers) / use - there))
        return jumps
