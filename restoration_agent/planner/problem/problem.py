"""The paper's problem on time slots, and its solutions. docs/formulation.md states its rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.area import DARK, HEALTHY, Area
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.state import State

MANUAL_ROUNDS_MARKED = 4  # so many ends of manual work get a period boundary of their own
NEVER = -1
LARGE_ARCS = 60


class Step(NamedTuple):
    period: int  # from which it holds
    closed: np.ndarray


@dataclass(frozen=True, eq=False)
class Schedule:
    steps: tuple[Step, ...]
    on: np.ndarray  # [unit, period]: supplied or, for a generator, able to feed
    dispatch: np.ndarray  # complex [DG, period], fed in
    objective: float  # F^re in weighted MWh

    @property
    def key(self) -> tuple:
        return self.on.tobytes(), steps_key(self.steps)


def steps_key(steps: Sequence[Step]) -> tuple:
    return tuple((period, closed.tobytes()) for period, closed in steps)


class Problem:
    """Periods are the slots, split where a DG can first be ready or manual work can end.

    Energy not supplied counts until `counted_until_s`; the limits hold until `grid.end_s`.
    With `lateness_s`, generators come back that much later, to allow for the switching that energises them.
    """

    def __init__(
        self, grid: Grid, state: State, counted_until_s: int | None = None, lateness_s: int = 0
    ) -> None:
        self.grid, self.state, self.lateness_s = grid, state, lateness_s
        self.area = Area(grid, state)
        self.max_steps = grid.switching.max_steps
        self.restart_s = grid.restart_s + lateness_s * (~state.supplied(grid) & ~grid.is_load)
        self.counted_until_s = min(grid.end_s, counted_until_s or grid.end_s)
        self.manual_due_s = {c.under_way.position: c.due_s for c in state.crews if c.under_way is not None}
        self.start_s = self._period_starts()
        self.end_s = np.append(self.start_s[1:], grid.end_s)
        self.periods = len(self.start_s)
        self.slots = self.start_s // grid.slot_s
        self.hours = (self.end_s - self.start_s) / 3600
        self.weighted_mwh = (
            grid.weighted_mw[:, self.slots] * self.hours * (self.start_s < self.counted_until_s)
        )
        self.supplied = state.supplied(grid)
        # Units that are off now and could come back; among them, the loads that may wait behind a breaker.
        self.waiting = (
            ~self.supplied & (self.area.region_of_unit != DARK) & (state.connected | grid.has_breaker)
        )
        self.optional = self.waiting & grid.has_breaker
        self.demand = grid.demand_at(self.slots, np.where(self.supplied, state.back_since_s, np.nan)[:, None])

    def _period_starts(self) -> np.ndarray:
        grid, now_s = self.grid, self.state.time_s
        marks = {
            now_s,
            self.counted_until_s,
            *grid.slot_starts_s(now_s, grid.end_s),
            *self.manual_due_s.values(),
        }
        for unit in grid.dg_units:
            if self.state.supplied(grid)[unit]:
                marks.add(int(np.nan_to_num(self.state.back_since_s[unit] + grid.restart_s[unit])))
            elif self.area.region_of_unit[unit] != DARK:
                marks.add(now_s + int(self.restart_s[unit]))
        if self.lateness_s:
            marks.update((now_s + self.restart_s[~self.state.supplied(grid)]).tolist())
        manual = int(grid.manual[self.area.switches].sum())
        rounds = range(1, min(manual, MANUAL_ROUNDS_MARKED * grid.switching.crews) + 1)
        marks.update(now_s + grid.manual_work_s(operations) for operations in rounds)
        return np.array(sorted(mark for mark in marks if now_s <= mark < grid.end_s))

    @property
    def is_large(self) -> bool:
        """Too large for its relaxation to be solved again and again."""
        return len(self.area.arcs) > LARGE_ARCS

    @cached_property
    def unavoidable(self) -> float:
        """F^re of the loads that no switching can reach."""
        return float(self.weighted_mwh[~self.supplied & ~self.waiting].sum())

    @cached_property
    def _deadline_s(self) -> np.ndarray:
        """[unit, period]: since when its bus must be live for it to run in the period.

        A DG must be ready when the period starts. Other generators count in the period of their return.
        """
        deadline_s = np.repeat(self.end_s[None, :] - 1, len(self.supplied), axis=0)
        deadline_s[self.grid.dg_units] = self.start_s
        return deadline_s - self.restart_s[:, None]

    @cached_property
    def live_by(self) -> np.ndarray:
        """[unit, period]: the period from which a waiting unit's bus must be live, or NEVER."""
        return np.searchsorted(self.start_s, self._deadline_s, side="right") - 1

    @cached_property
    def on_anyway(self) -> np.ndarray:
        """[unit, period]: the units that run without any switching."""
        return self.supplied[:, None] & ~(self.state.back_since_s[:, None] > self._deadline_s)

    @cached_property
    def dgs_ready_period(self) -> int:
        """The period by which all DGs that are off now can be ready; 0 if none need wait, or none can."""
        units = self.grid.dg_units
        ready = np.where(self.waiting[units, None], self.live_by[units] != NEVER, self.on_anyway[units])
        return int(ready.argmax(axis=1).max(initial=0))

    @cached_property
    def turning_period(self) -> int:
        """The period by which, besides, a first manual operation can be done."""
        by_hand = self.grid.manual[self.area.switches].any()
        period = int(np.searchsorted(self.start_s, self.state.time_s + self.grid.manual_work_s(1))) * by_hand
        return max(self.dgs_ready_period, int(period) if period < self.periods else 0)

    def cold_factor(self, unit: int, picked_up: int) -> np.ndarray:
        """By period, for a unit that comes back in period `picked_up`: at the worst, in its last second."""
        factor = np.ones(self.periods)
        if self.grid.cold_load.extra and self.grid.is_load[unit]:
            factor = self.grid.cold_load.factor(self.slots * self.grid.slot_s, self.end_s[picked_up])
        return factor * (np.arange(self.periods) >= picked_up)

    def earliest_period(self, previous: Step | None, closed: np.ndarray) -> int:
        """(16): the first period in which a step can hold; `periods` if there is none."""
        before, since_s = self.state.closed, self.state.time_s
        if previous is not None:
            before, since_s = previous.closed, int(self.start_s[previous.period])
        moved = np.flatnonzero(before != closed)
        manual = moved[self.grid.manual[moved]].tolist()
        due_s = [self.manual_due_s[switch] for switch in manual if switch in self.manual_due_s]
        manual_end_s = max([since_s + self.grid.manual_work_s(len(manual) - len(due_s)), *due_s])
        remote_end_s = since_s + (len(moved) - len(manual)) * self.grid.switching.remote_seconds
        return max(
            0 if previous is None else previous.period + 1,
            int(np.searchsorted(self.start_s, manual_end_s)),
            int(np.searchsorted(self.end_s, remote_end_s)),
        )

    def timed(self, wishes: Sequence[Step]) -> tuple[Step, ...]:
        """The steps that change something, each as soon after its wished period as the switching allows."""
        steps: list[Step] = []
        for period, closed in wishes:
            previous = steps[-1] if steps else None
            period = max(period, self.earliest_period(previous, closed))
            if period < self.periods and (closed != (previous or self.state).closed).any():
                steps.append(Step(period, closed))
        return tuple(steps[: self.max_steps])

    def allows(self, steps: Sequence[Step]) -> bool:
        """Is each step radial, with nothing moved that may not be, and nothing dead again?"""
        area, live = self.area, set(self.area.initial)
        for _, closed in steps:
            forest = area.forest_of(closed)
            if not live <= forest.keys() or (closed != area.positions(forest.values())).any():
                return False
            live = set(forest)
        return True

    def positions(self, steps: Sequence[Step]) -> list[np.ndarray]:
        """The switch positions in each period."""
        closed = [self.state.closed] * self.periods
        for step in steps:
            closed[step.period :] = [step.closed] * (self.periods - step.period)
        return closed

    def reachable(self, steps: Sequence[Step]) -> np.ndarray:
        """[unit, period]: what runs under these steps if no breaker stays open."""
        live = np.array([self._live_units(closed) for _, closed in (Step(0, self.state.closed), *steps)])
        live = live[np.searchsorted([step.period for step in steps], np.arange(self.periods), "right")].T
        was_live = np.take_along_axis(live, np.maximum(self.live_by, 0), axis=1) & (self.live_by != NEVER)
        return self.on_anyway | (self.waiting[:, None] & was_live)

    def _live_units(self, closed: np.ndarray) -> np.ndarray:
        return np.isin(self.area.region_of_unit, [HEALTHY, *self.area.forest_of(closed)])

    def points(
        self, steps: Sequence[Step], on: np.ndarray, drawing: np.ndarray | None = None
    ) -> OperatingPoints:
        """One for each period. Of the units that are `on`, only those marked `drawing` get their demand."""
        drawing = on if drawing is None else on & drawing[:, None]
        drawn = self.demand * drawing
        for unit in np.flatnonzero(self.waiting & drawing[:, -1]).tolist():
            drawn[unit] *= self.cold_factor(unit, int(on[unit].argmax()))
        return OperatingPoints(
            self.grid, [self.grid.circuit(closed) for closed in self.positions(steps)], self.slots, on, drawn
        )

    def objective(self, on: np.ndarray) -> float:
        return float(self.weighted_mwh[~on].sum())

    def line_switching_seconds(self, steps: Sequence[Step]) -> int:
        positions = np.array([self.state.closed, *(step.closed for step in steps)])
        return int((positions[1:] != positions[:-1]).sum(axis=0) @ self.grid.switch_seconds)

    def switching_seconds(self, schedule: Schedule) -> int:
        """F^sw: line switches by their changes from step to step, and load breakers."""
        opened = self.state.connected & (self.reachable(schedule.steps) & ~schedule.on).any(axis=1)
        closed_again = (opened | ~self.state.connected) & schedule.on[:, -1]
        breakers = int(opened.sum() + closed_again.sum())
        return self.line_switching_seconds(schedule.steps) + breakers * self.grid.switching.remote_seconds
