"""The discrete side of the relaxations: steps, their times, and which regions are live."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import numpy as np

from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.network.graph import on_cycles
from restoration_agent.planner.problem.area import DARK, HEALTHY, Arc
from restoration_agent.planner.problem.problem import NEVER, Step
from restoration_agent.planner.programs.linear import LinearProgram, Sum, total

Window = tuple[int, int]  # the first and last period in which a step may start; `periods` means never


def constant(value: float) -> Sum:
    return Sum(None, float(value))


class Decisions:
    """Index 0 of the per-step lists is the state at the start."""

    def __init__(
        self, program: LinearProgram, area: Outline, windows: Sequence[Window], timed: bool = True
    ) -> None:
        self.program, self.problem, self.area = program, area.problem, area
        problem = self.problem
        self.windows, self.steps = windows, range(1, len(windows) + 1)
        initial = set(area.initial.values())
        self.uses = [{arc: constant(arc in initial) for arc in area.arcs}]
        self.uses += [{arc: program.variable(0, 1, integer=True) for arc in area.arcs} for _ in self.steps]
        self.live = [
            {region: total(uses[arc] for arc in arcs) for region, arcs in area.arcs_into.items()}
            for uses in self.uses
        ]
        # Along loops, and towards free zones, the supply at the start may run either way.
        unsure = problem.state.closed & (area.loops | bool(area.borders.size))
        self.uses[0] |= {arc: program.variable(0, 1) for arc in area.arcs if unsure[arc.switch]}
        for region, arcs in area.arcs_into.items():
            program.equal(total(self.uses[0][arc] for arc in arcs), self.live[0][region])
        self.started = [[constant(1)] * problem.periods.count, *(self._start(*window) for window in windows)]
        self.started.append([constant(0)] * problem.periods.count)
        self.live_in, self.moved, self._position = map(cache, (self._live_in, self._moved, self._position_of))
        self._means: dict[tuple[int, ...], dict[Arc, Sum]] = {}
        self._arcs_of: dict[int, list[Arc]] = {}
        for arc in area.arcs:
            self._arcs_of.setdefault(arc.switch, []).append(arc)
        loads = problem.loads
        bound_to_its_bus = problem.waiting & loads.loads.is_load & ~loads.optional & ~loads.sheddable
        self._stay_live = set(area.region_of_unit[bound_to_its_bus].tolist())
        for step in self.steps:
            self._radiality(step)
            if timed:
                self._no_rings(step)
                self._step_time(step)

    def _start(self, first: int, last: int) -> list[Sum]:
        started = [
            self.program.variable(0, 1, integer=True) if first <= period < last else constant(period >= last)
            for period in range(self.problem.periods.count)
        ]
        for period in range(first, last - 1):
            self.program.at_most(started[period], started[period + 1])
        return started

    def _radiality(self, step: int) -> None:
        program, area, uses, live = self.program, self.area, self.uses[step], self.live[step]
        for region in range(area.count):
            (program.equal if region in area.kept else program.at_most)(live[region], 1)
            if region in self._stay_live:
                program.at_most(self.live[step - 1][region], live[region])
        for arcs in self._arcs_of.values():
            parents = sorted({arc.parent for arc in arcs} - {HEALTHY})
            for region in [region for region in parents if region not in area.kept] or parents[
                : len(arcs) - 1
            ]:
                program.at_most(total(uses[arc] for arc in arcs), live[region])

    def _no_rings(self, step: int) -> None:
        """No ring of regions may supply itself: each that is live takes one unit from outside the rings."""
        program, area, uses, live = self.program, self.area, self.uses[step], self.live[step]
        inner = [arcs[0] for arcs in self._arcs_of.values() if arcs[0].parent != HEALTHY]
        ends = np.array([(arc.parent, arc.child) for arc in inner], int).reshape(-1, 2)
        ringed = np.flatnonzero(on_cycles(area.count, *ends.T)).tolist()
        regions = set(ends[ringed].ravel().tolist())
        flow = {arc: program.variable() for number in ringed for arc in self._arcs_of[inner[number].switch]}
        for arc, units in flow.items():
            program.at_most(units, len(regions) * uses[arc])
        for region in regions:
            onward = total(flow[arc] for arc in area.arcs_from[region] if arc in flow)
            inward = total(flow.get(arc) or len(regions) * uses[arc] for arc in area.arcs_into[region])
            program.at_most(onward + live[region], inward)

    def _position_of(self, switch: int, step: int) -> Sum:
        """Between dead regions a switch may be either way."""
        if step == 0:
            return constant(self.problem.state.closed[switch])
        used = total(self.uses[step][arc] for arc in self._arcs_of.get(switch, ()))
        sides = set(self.area.sides[switch].tolist()) - {DARK}
        if HEALTHY in sides or sides & self.area.kept:
            return used
        idle = self.program.variable(0, 1)
        for region in sides:
            self.program.at_most(idle + self.live[step][region], 1)
        return used + idle

    def _moved(self, switch: int, step: int) -> Sum:
        now, before = self._position(switch, step), self._position(switch, step - 1)
        if not before.terms:
            return before - now if before.constant else now
        moved = self.program.variable(0, 1)
        self.program.at_most(now - before, moved)
        self.program.at_most(before - now, moved)
        return moved

    def _timed(self) -> tuple[list[int], list[int], dict[int, int]]:
        """The manual switches, the remote ones, and by when those can close that wait for something else."""
        problem, grid = self.problem, self.problem.grid
        switches = [s for s in self.area.switches.tolist() if not self.area.untimed[s]]
        due_s = {s: problem.due_s[s] for s in switches if s in problem.due_s}
        for switch in self.area.switches.tolist():
            if grid.forming[switch] and not problem.state.closed[switch]:
                ready_s = problem.state.time_s + int(grid.switch_seconds[switch])
                due_s[switch] = problem.due_s.get(switch, ready_s)
        plain = [s for s in switches if s not in due_s and not grid.forming[s]]
        return [s for s in plain if grid.manual[s]], [s for s in plain if not grid.manual[s]], due_s

    def _manual_operations(self, period: int) -> float:
        rules, periods = self.problem.grid.switching, self.problem.periods
        return _fits(periods.start_s[period] - periods.start_s[0], rules.manual_seconds) * rules.crews

    def _step_time(self, step: int) -> None:
        """(16). Remote work may begin with the plan, which is more time than it has after an earlier step."""
        program, periods, started = self.program, self.problem.periods, self.started[step]
        manual, remote, due_s = self._timed()
        for period in range(periods.count) if step > 1 else ():
            program.at_most(started[period], self.started[step - 1][period - 1] if period else 0)
        for switch, time_s in due_s.items():
            if too_soon := periods.first_from(time_s):
                program.at_most(self.moved(switch, step), 1 - started[too_soon - 1])
        remote_s = self.problem.grid.switching.remote_seconds
        for switches, steps, counts in (
            (manual, range(1, step + 1), [self._manual_operations(t) for t in range(periods.count)]),
            (remote, [step], [_fits(end_s - periods.start_s[0], remote_s) for end_s in periods.end_s]),
        ):
            if counts[0] < (most := len(switches) * len(steps)):
                gains = np.diff(np.minimum([*counts, most], most)).tolist()
                allowed = most - total(gain * one for gain, one in zip(gains, started, strict=True))
                program.at_most(total(self.moved(s, k) for s in switches for k in steps), allowed)

    def limit_slow_work(self, period: int) -> set[int]:
        """The first step differs from the start by no more than all steps up to this period can do.

        Returns the regions that it can then reach.
        """
        (manual, _, due_s), usable = self._timed(), np.ones_like(self.problem.state.closed)
        if (allowed := self._manual_operations(period)) < len(manual):
            self.program.at_most(total(self.moved(switch, 1) for switch in manual), allowed)
            usable[manual] = allowed > 0
        for switch, time_s in due_s.items():
            if time_s > self.problem.periods.start_s[period]:
                self.program.at_most(self.moved(switch, 1), 0)
                usable[switch] = False
        return {HEALTHY, *self.area.forest_of(usable | self.problem.state.closed)}

    def _live_in(self, region: int, period: int) -> Sum:
        if period == NEVER or region == DARK:
            return constant(0)
        if region == HEALTHY or region in self.area.kept:
            return constant(1)
        if (period,) in self._means:
            return total(self._means[period,][arc] for arc in self.area.arcs_into[region])
        shares = self._shares([period])
        if len(shares) == 1:
            return self.live[next(iter(shares))][region]
        return total(self._product(self.live[step][region], share) for step, share in shares.items())

    def _product(self, one: Sum, other: Sum) -> Sum:
        if not one.terms:
            return other * one.constant
        product = self.program.variable(0, 1)
        self.program.at_most(product, one)
        self.program.at_most(product, other)
        self.program.at_most(one + other - 1, product)
        return product

    def _shares(self, periods: Sequence[int]) -> dict[int, Sum]:
        """By step that can hold in these periods: for which share of their time it does."""
        weights = self.problem.periods.hours[periods] / self.problem.periods.hours[periods].sum()
        shares = {step: Sum() for step in (0, *self.steps)}
        for step, share in shares.items():
            for period, weight in zip(periods, weights, strict=True):
                share.add(self.started[step][period], weight).add(self.started[step + 1][period], -weight)
        return {step: share for step, share in shares.items() if share.terms or share.constant > 1e-9}

    def mean_use(self, periods: Sequence[int]) -> dict[Arc, Sum]:
        """For which share of these periods each arc is live."""
        if (key := tuple(periods)) in self._means:
            return self._means[key]
        program, shares = self.program, self._shares(periods)
        mean = self._means[key] = {arc: Sum() for arc in self.area.arcs}
        for step, share in shares.items():
            uses = self.uses[step]
            for region, arcs in self.area.arcs_into.items():
                if not share.terms or not any(uses[arc].terms for arc in arcs):
                    for arc in arcs:
                        mean[arc].add(
                            *((share, uses[arc].constant) if share.terms else (uses[arc], share.constant))
                        )
                    continue
                products = [program.variable(0, 1) for _ in arcs]
                for arc, product in zip(arcs, products, strict=True):
                    program.at_most(product, uses[arc])
                    mean[arc].add(product)
                program.at_most(total(products), share)
                program.at_most(self.live[step][region] - total(products), 1 - share)
        return mean

    def ever_used(self, switch: int) -> Sum:
        """At least 1 if it is, in any step."""
        return total(uses[arc] for uses in self.uses for arc in self._arcs_of.get(switch, ()))

    def switching_seconds(self) -> Sum:
        seconds = self.problem.grid.switch_seconds
        return total(
            seconds[s] * self.moved(s, step) for s in self.area.switches.tolist() for step in self.steps
        )

    @contextmanager
    def fixed(self, steps: Sequence[Step]) -> Iterator[None]:
        """Steps that are not given repeat the last one. Step times stay free."""
        uses = self._uses_of(steps)
        self.program.bound(list(uses), list(uses.values()), list(uses.values()))
        try:
            yield
        finally:
            self.program.bound(list(uses), 0, 1)

    def exclude(self, steps: Sequence[Step]) -> None:
        """No longer a relaxation afterwards: this is for finding other solutions."""
        uses = self._uses_of(steps)
        self.program.row(
            {column: 1 if used else -1 for column, used in uses.items()}, high=sum(uses.values()) - 1
        )

    def _uses_of(self, steps: Sequence[Step]) -> dict[int, bool]:
        positions, loops = [self.problem.state.closed, *(step.closed for step in steps)], self.area.loops
        uses: dict[int, bool] = {}
        for step in self.steps:
            arcs = set(self.area.image_of(positions[min(step, len(steps))]).values())
            uses |= {use.column: arc in arcs for arc, use in self.uses[step].items() if not loops[arc.switch]}
        return uses

    def read(self, values: np.ndarray) -> list[Step]:
        steps = []
        for step in self.steps:
            period = sum(started.at(values) < 0.5 for started in self.started[step])
            arcs = [arc for arc, use in self.uses[step].items() if use.at(values) > 0.5]
            steps.append(Step(period, self.area.nearest_configuration(arcs)))
        return steps


def _fits(available_s: int, each_s: int) -> float:
    return available_s // each_s if each_s else math.inf
