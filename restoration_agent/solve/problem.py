"""The paper's problem on time slots, and its solutions. docs/formulation.md states its rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from restoration_agent.solve.area import DARK, Area
from restoration_agent.solve.case import Case
from restoration_agent.solve.state import State

MANUAL_ROUNDS_MARKED = 4  # so many ends of manual work get a period boundary of their own
NEVER = -1


class Step(NamedTuple):
    period: int  # from which it holds
    closed: np.ndarray


@dataclass(frozen=True, eq=False)
class Schedule:
    steps: tuple[Step, ...]
    on: np.ndarray  # [unit, period]: supplied or, for a generator, able to feed
    dispatch: np.ndarray  # complex [DG, period], fed in
    objective: float  # F^re in weighted MWh


class Problem:
    """Periods are the slots, split where a DG can first be ready or manual work can end.

    Energy not supplied counts until `counted_until_s`; the limits hold until `case.end_s`.
    """

    def __init__(self, case: Case, state: State, counted_until_s: int | None = None) -> None:
        self.case, self.state = case, state
        self.area = Area(case, state)
        self.max_steps = case.switching.max_steps
        self.counted_until_s = min(case.end_s, counted_until_s or case.end_s)
        self.manual_due_s = {c.under_way.position: c.due_s for c in state.crews if c.under_way is not None}
        self.start_s = self._period_starts()
        self.end_s = np.append(self.start_s[1:], case.end_s)
        self.periods = len(self.start_s)
        self.slots = self.start_s // case.slot_s
        self.hours = (self.end_s - self.start_s) / 3600
        self.weighted_mwh = case.weighted_mw[:, self.slots] * self.hours * (self.start_s < self.counted_until_s)
        self.supplied = state.supplied(case)
        # Units that are off now and could come back; among them, the loads that may wait behind a breaker.
        self.waiting = ~self.supplied & (self.area.region_of_unit != DARK) & (state.connected | case.has_breaker)
        self.optional = self.waiting & case.has_breaker
        self.demand = case.demand_at(self.slots, np.where(self.supplied, state.back_since_s, np.nan)[:, None])

    def _period_starts(self) -> np.ndarray:
        case, now_s = self.case, self.state.time_s
        marks = {now_s, self.counted_until_s, *case.slot_starts_s(now_s, case.end_s), *self.manual_due_s.values()}
        for unit in case.dg_units:
            if self.state.supplied(case)[unit]:
                marks.add(int(np.nan_to_num(self.state.back_since_s[unit] + case.restart_s[unit])))
            elif self.area.region_of_unit[unit] != DARK:
                marks.add(now_s + int(case.restart_s[unit]))
        manual = int(case.manual[self.area.switches].sum())
        rounds = range(1, min(manual, MANUAL_ROUNDS_MARKED * case.switching.crews) + 1)
        marks.update(now_s + case.manual_work_s(operations) for operations in rounds)
        return np.array(sorted(mark for mark in marks if now_s <= mark < case.end_s))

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
        deadline_s[self.case.dg_units] = self.start_s
        return deadline_s - self.case.restart_s[:, None]

    @cached_property
    def live_by(self) -> np.ndarray:
        """[unit, period]: the period from which a waiting unit's bus must be live, or NEVER."""
        return np.searchsorted(self.start_s, self._deadline_s, side="right") - 1

    @cached_property
    def on_anyway(self) -> np.ndarray:
        """[unit, period]: the units that run without any switching."""
        return self.supplied[:, None] & ~(self.state.back_since_s[:, None] > self._deadline_s)

    def cold_factor(self, unit: int, picked_up: int) -> np.ndarray:
        """By period, for a unit that comes back in period `picked_up`: at the worst, in its last second."""
        factor = np.ones(self.periods)
        if self.case.cold_load.extra and self.case.is_load[unit]:
            factor = self.case.cold_load.factor(self.slots * self.case.slot_s, self.end_s[picked_up])
        return factor * (np.arange(self.periods) >= picked_up)

    def earliest_period(self, previous: Step | None, closed: np.ndarray) -> int:
        """(16): the first period in which a step can hold; `periods` if there is none."""
        before, since_s = self.state.closed, self.state.time_s
        if previous is not None:
            before, since_s = previous.closed, int(self.start_s[previous.period])
        moved = np.flatnonzero(before != closed)
        manual = moved[self.case.manual[moved]].tolist()
        due_s = [self.manual_due_s[switch] for switch in manual if switch in self.manual_due_s]
        manual_end_s = max([since_s + self.case.manual_work_s(len(manual) - len(due_s)), *due_s])
        remote_end_s = since_s + (len(moved) - len(manual)) * self.case.switching.remote_seconds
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

    def positions(self, steps: Sequence[Step]) -> list[np.ndarray]:
        """The switch positions in each period."""
        closed = [self.state.closed] * self.periods
        for step in steps:
            closed[step.period :] = [step.closed] * (self.periods - step.period)
        return closed

    def reachable(self, steps: Sequence[Step]) -> np.ndarray:
        """[unit, period]: what runs under these steps if no breaker stays open."""
        live = np.array([self.case.circuit(closed).live_units for closed in self.positions(steps)]).T
        was_live = np.take_along_axis(live, np.maximum(self.live_by, 0), axis=1) & (self.live_by != NEVER)
        return self.on_anyway | (self.waiting[:, None] & was_live)

    def objective(self, on: np.ndarray) -> float:
        return float(self.weighted_mwh[~on].sum())

    def switching_seconds(self, schedule: Schedule) -> int:
        """F^sw: line switches by their changes from step to step, and load breakers."""
        positions = np.array([self.state.closed, *(step.closed for step in schedule.steps)])
        seconds = (positions[1:] != positions[:-1]).sum(axis=0) @ self.case.switch_seconds
        opened = self.state.connected & (self.reachable(schedule.steps) & ~schedule.on).any(axis=1)
        closed_again = (opened | ~self.state.connected) & schedule.on[:, -1]
        return int(seconds + (opened.sum() + closed_again.sum()) * self.case.switching.remote_seconds)
