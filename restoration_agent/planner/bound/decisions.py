"""The discrete side of the relaxation: steps, their times, and pick-ups. Nothing is relaxed here but the
integrality of pick-ups inside a block."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import numpy as np

from restoration_agent.planner.network.network import components
from restoration_agent.planner.problem.area import DARK, HEALTHY, Arc
from restoration_agent.planner.problem.problem import NEVER, Problem, Step
from restoration_agent.planner.programs.linear import LinearProgram, Sum, total

MANY_OPERATIONS = 20
Window = tuple[int, int]  # the first and last period in which a step may start; `periods` means never


def constant(value: float) -> Sum:
    return Sum(None, float(value))


class Decisions:
    """Index 0 of the per-step lists is the state at the start."""

    def __init__(
        self, program: LinearProgram, problem: Problem, windows: Sequence[Window], timed: bool = True
    ) -> None:
        self.program, self.problem, self.area = program, problem, problem.area
        self.windows, self.steps = windows, range(1, len(windows) + 1)
        initial = set(self.area.initial.values())
        self.uses = [{arc: constant(arc in initial) for arc in self.area.arcs}]
        self.uses += [
            {arc: program.variable(0, 1, integer=True) for arc in self.area.arcs} for _ in self.steps
        ]
        self.live = [
            {region: total(uses[arc] for arc in arcs) for region, arcs in self.area.arcs_into.items()}
            for uses in self.uses
        ]
        self.started = [[constant(1)] * problem.periods.count, *(self._start(*window) for window in windows)]
        self.started.append([constant(0)] * problem.periods.count)
        self.live_in = cache(self._live_in)
        self.moved = cache(self._moved)
        self._position = cache(self._position_of)
        self._arcs_of: dict[int, list[Arc]] = {}
        for arc in self.area.arcs:
            self._arcs_of.setdefault(arc.switch, []).append(arc)
        for step in self.steps:
            self._radiality(step)
            if timed:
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
            program.at_most(live[region], 1)
            program.at_most(self.live[step - 1][region], live[region])
        for arcs in self._arcs_of.values():
            for region in {arc.parent for arc in arcs} - {HEALTHY}:
                program.at_most(total(uses[arc] for arc in arcs), live[region])
        inner = [arc for arc in area.arcs if arc.parent != HEALTHY]
        ends = np.array([(a.parent, a.child) for a in {arc.switch: arc for arc in inner}.values()], int)
        if has_cycle(area.count, ends.reshape(-1, 2)):
            flow = {arc: program.variable() for arc in area.arcs}
            for arc in area.arcs:
                program.at_most(flow[arc], area.count * uses[arc])
            for region in range(area.count):
                onward = total(flow[arc] for arc in area.arcs_from[region])
                program.equal(total(flow[arc] for arc in area.arcs_into[region]), onward + live[region])

    def _position_of(self, switch: int, step: int) -> Sum:
        was_closed = self.problem.state.closed[switch]
        if step == 0:
            return constant(was_closed)
        used = total(self.uses[step][arc] for arc in self._arcs_of.get(switch, ()))
        sides = set(self.area.sides[switch].tolist()) - {DARK}
        if not was_closed or HEALTHY in sides:
            return used
        touched = self.program.variable(0, 1)
        for region in sides:
            self.program.at_most(self.live[step][region], touched)
        self.program.at_most(touched, total(self.live[step][region] for region in sides))
        return used + (1 - touched)

    def _moved(self, switch: int, step: int) -> Sum:
        now, before = self._position(switch, step), self._position(switch, step - 1)
        if not before.terms:
            return before - now if before.constant else now
        moved = self.program.variable(0, 1)
        self.program.at_most(now - before, moved)
        self.program.at_most(before - now, moved)
        return moved

    def _step_time(self, step: int) -> None:
        """(16), as `Problem.earliest_period` states it, for each period in which the step may start."""
        problem, program, rules = self.problem, self.program, self.problem.grid.switching
        is_manual = problem.grid.manual[self.area.switches]
        due_s = {s: problem.due_s[s] for s in self.area.switches.tolist() if s in problem.due_s}
        manual = [switch for switch in self.area.switches[is_manual].tolist() if switch not in due_s]
        remote = self.area.switches[~is_manual].tolist()
        first, last = self.windows[step - 1]
        for period in range(first, min(last + 1, problem.periods.count)):
            started = self.started[step][period]
            if step > 1:
                program.at_most(started, self.started[step - 1][period - 1] if period else 0)
            for switch in (switch for switch in due_s if due_s[switch] > problem.periods.start_s[period]):
                program.at_most(self.moved(switch, step), 1 - started)
            # The step before began no earlier than `since`, unless it had begun by the period before that.
            for since in range(period if step > 1 else 1):
                earlier = self.started[step - 1][since - 1] if since else constant(0)
                if not earlier.terms and earlier.constant:
                    break
                rounds = _fits(
                    problem.periods.start_s[period] - problem.periods.start_s[since], rules.manual_seconds
                )
                remote_count = _fits(
                    problem.periods.end_s[period] - problem.periods.start_s[since], rules.remote_seconds
                )
                # Many short remote operations are hardly ever too many; leaving that row out only relaxes.
                for switches, allowed in ((manual, rounds * rules.crews), (remote, remote_count)):
                    if allowed < len(switches) and (switches is manual or allowed < MANY_OPERATIONS):
                        excuse = (len(switches) - allowed) * (1 - started + earlier)
                        program.at_most(total(self.moved(s, step) for s in switches), excuse + allowed)

    def limit_manual_work(self, period: int) -> None:
        """No more manual switches differ from the start than all steps up to this period can have moved."""
        problem, rules = self.problem, self.problem.grid.switching
        manual = [s for s in self.area.switches.tolist() if problem.grid.manual[s] and s not in problem.due_s]
        allowed = (
            _fits(problem.periods.start_s[period] - problem.periods.start_s[0], rules.manual_seconds)
            * rules.crews
        )
        if allowed < len(manual):
            self.program.at_most(total(self.moved(switch, 1) for switch in manual), allowed)

    def _live_in(self, region: int, period: int) -> Sum:
        if period == NEVER or region == DARK:
            return constant(0)
        if region == HEALTHY or region in self.area.initial:
            return constant(1)
        possible = self._possible_steps([period])
        if len(possible) == 1:
            return self.live[possible[0]][region]
        live = self.program.variable(0, 1)
        for step in possible:
            self.program.at_most(self.live[step][region] + self.started[step][period] - 1, live)
            self.program.at_most(live, self.live[step][region] + self.started[step + 1][period])
        return live

    def _share(self, step: int, periods: Sequence[int]) -> Sum:
        weights = self.problem.periods.hours[periods] / self.problem.periods.hours[periods].sum()
        share = Sum()
        for period, weight in zip(periods, weights, strict=True):
            share.add(self.started[step][period], weight).add(self.started[step + 1][period], -weight)
        return share

    def _possible_steps(self, periods: Sequence[int]) -> list[int]:
        shares = [self._share(step, periods) for step in (0, *self.steps)]
        return [step for step, share in enumerate(shares) if share.terms or share.constant > 1e-9]

    def mean_use(self, periods: Sequence[int]) -> dict[Arc, Sum]:
        """For which share of these periods each arc is live."""
        program, possible = self.program, self._possible_steps(periods)
        if len(possible) == 1:
            return self.uses[possible[0]]
        mean = {arc: Sum() for arc in self.area.arcs}
        for step in possible:
            share, uses = self._share(step, periods), self.uses[step]
            if step == 0 or not share.terms:
                for arc in mean:
                    mean[arc].add(
                        *((share, uses[arc].constant) if step == 0 else (uses[arc], share.constant))
                    )
                continue
            for region, arcs in self.area.arcs_into.items():
                products = [program.variable(0, 1) for _ in arcs]
                for arc, product in zip(arcs, products, strict=True):
                    program.at_most(product, uses[arc])
                    mean[arc].add(product)
                program.at_most(total(products), share)
                program.at_most(self.live[step][region] - total(products), 1 - share)
        return mean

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
        positions = [self.problem.state.closed, *(step.closed for step in steps)]
        uses: dict[int, bool] = {}
        for step in self.steps:
            arcs = set(self.area.forest_of(positions[min(step, len(steps))]).values())
            uses |= {use.column: arc in arcs for arc, use in self.uses[step].items()}
        return uses

    def read(self, values: np.ndarray) -> list[Step]:
        steps = []
        for step in self.steps:
            period = sum(started.at(values) < 0.5 for started in self.started[step])
            arcs = [arc for arc, use in self.uses[step].items() if use.at(values) > 0.5]
            steps.append(Step(period, self.area.positions(arcs)))
        return steps


def _fits(available_s: int, each_s: int) -> float:
    return available_s // each_s if each_s else math.inf


def has_cycle(count: int, edges: np.ndarray) -> bool:
    return len(edges) > count - len(np.unique(components(count, *edges.T)))
