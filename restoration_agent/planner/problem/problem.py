"""The paper's problem on time slots, and its solutions. docs/formulation.md states its rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.area import DARK, HEALTHY, Area
from restoration_agent.planner.problem.devices.loads import LoadDecisions
from restoration_agent.planner.problem.grid import DEAD, NO_FORMER, Grid
from restoration_agent.planner.problem.operating_points import OperatingPoints, weighted
from restoration_agent.planner.problem.periods import Periods
from restoration_agent.planner.problem.state import State

MANUAL_ROUNDS_MARKED = 4  # so many ends of manual work get a period boundary; each costs every program rows
LARGE_ARCS = 60  # beyond it, one round of a relaxation takes seconds
NEVER = -1
EQUAL_MWH = 1e-6  # a watt hour: objectives that differ by less are the same


def relative_gap(objective: float, bound: float) -> float:
    return (objective - bound) / objective if objective - bound > EQUAL_MWH else 0.0


class Step(NamedTuple):
    period: int  # from which it holds
    closed: np.ndarray


def steps_key(steps: Sequence[Step]) -> tuple:
    return tuple((period, closed.tobytes()) for period, closed in steps)


@dataclass(frozen=True, eq=False)
class Schedule:
    steps: tuple[Step, ...]
    on: np.ndarray  # [unit, period]: supplied or, for a generator, able to feed
    dispatch: np.ndarray  # complex [device, period], fed in
    objective: float  # F^re in weighted MWh

    @property
    def key(self) -> tuple:
        return self.on.tobytes(), steps_key(self.steps)


class Relief(NamedTuple):
    """Where and when limits are broken with no operation."""

    zones: np.ndarray  # the feeders concerned, on which load may be moved in either scope
    sheddable: np.ndarray  # by unit
    slots: np.ndarray  # in which loads may be shed
    worst_slot: int
    fee_mwh: float  # a tie-break for each load that is shed, since each prolongs the violation
    by_switches: bool  # parts of those feeders may be put out with their loads


class Problem:
    """Energy not supplied counts until `counted_until_s`; the limits hold until `grid.end_s`.

    With `whole_grid` every switch may move; else only those in and around the outage, and for relief.
    Both have the same periods, so a schedule of the second is one of the first.
    """

    def __init__(
        self,
        grid: Grid,
        state: State,
        counted_until_s: int | None = None,
        relief: Relief | None = None,
        whole_grid: bool = False,
    ) -> None:
        self.grid, self.state, self.relief, self.whole_grid = grid, state, relief, whole_grid
        self.max_steps = grid.switching.max_steps
        self.counted_until_s = min(grid.end_s, counted_until_s or grid.end_s)
        self.supplied, self.due_s = state.supplied(grid), state.due_s()
        sheddable = np.zeros_like(self.supplied) if relief is None else relief.sheddable
        self.area = self._area()
        self.periods = Periods(state.time_s, grid.end_s, grid.slot_s, self.counted_until_s, self._marks())
        self._initial_former = grid.former_of_zone(state.closed)[grid.network.zone_of_unit]
        # Units whose status depends on the plan: those that could come back, and those that could go off.
        region = self.area.region_of_unit
        could_return = ~self.supplied & (region != DARK) & (state.connected | grid.loads.has_breaker)
        may_be_dropped = np.isin(region, list(self.area.initial.keys() - self.area.kept))
        restarts_at_handover = (self._initial_former >= 0) & (grid.restart_s > 0)
        may_go_off = (sheddable & grid.loads.has_breaker) | may_be_dropped | restarts_at_handover
        self.waiting = could_return | (self.supplied & may_go_off)
        self.loads = LoadDecisions(
            grid.loads,
            self.periods,
            self.waiting,
            self.waiting & self.supplied & grid.loads.is_load,
            np.zeros(self.periods.count, bool) if relief is None else relief.slots[self.periods.slots],
            int((could_return & grid.loads.is_load).sum()) * grid.switching.remote_seconds,
        )
        since_s = np.where(self.supplied, state.back_since_s, np.nan)
        self.demand = grid.demand_at(self.periods.slots, since_s[:, None])

    @cached_property
    def over_the_whole_grid(self) -> Problem:
        return Problem(self.grid, self.state, self.counted_until_s, self.relief, whole_grid=True)

    @property
    def is_large(self) -> bool:
        return len(self.area.arcs) > LARGE_ARCS

    def _area(self) -> Area:
        grid, relief = self.grid, self.relief
        rerouted = np.full(grid.network.zone_count, self.whole_grid) | (relief is not None and relief.zones)
        return Area(grid, self.state, None, rerouted, relief.zones if relief and relief.by_switches else None)

    def _marks(self) -> set[int]:
        """Where slow work can end, and where a unit that starts on an order can then be ready."""
        grid, now_s = self.grid, self.state.time_s
        movable = grid.operable if grid.switching.scope == "grid" else self.area.switches
        manual = min(int(grid.manual[movable].sum()), MANUAL_ROUNDS_MARKED * grid.switching.crews)
        live_s = {now_s + grid.manual_work_s(count) for count in range(manual + 1)} | set(self.due_s.values())
        live_s.update(
            (now_s + grid.switch_seconds[self.area.switches][grid.forming[self.area.switches]]).tolist()
        )
        dark = grid.starts_on_order & ~self.supplied & (self.area.region_of_unit != DARK)
        ready_s = {time_s + startup_s for time_s in live_s for startup_s in grid.restart_s[dark].tolist()}
        starting_s = np.nan_to_num(self.state.ready_s(grid)[grid.starts_on_order & self.supplied])
        return live_s | ready_s | set(starting_s.astype(int).tolist())

    @cached_property
    def unavoidable(self) -> float:
        """F^re of the loads that no switching can reach, and of those that must wait for slow switching."""
        grid, area, periods = self.grid, self.area, self.periods
        slow = grid.manual | grid.forming
        reached = [HEALTHY, *area.forest_of(~slow | self.state.closed)]
        late = self.waiting & ~np.isin(area.region_of_unit, reached)
        closing = [s for s in area.switches[slow[area.switches]].tolist() if not self.state.closed[s]]
        soonest_s = min((self.soonest_s(switch) for switch in closing), default=0)
        weighted_mwh = self.loads.weighted_mwh
        never_mwh = weighted_mwh[~self.supplied & ~self.waiting].sum()
        return float(never_mwh + weighted_mwh[late, : periods.first_from(soonest_s)].sum())

    def soonest_s(self, switch: int) -> int:
        """When its closing can be done."""
        return self.due_s.get(switch, self.state.time_s + int(self.grid.switch_seconds[switch]))

    @cached_property
    def live_since_by_s(self) -> np.ndarray:
        """[unit, period]: since when its bus must be live for it to run in the period. (29)

        A DG must be ready when the period starts. Other generators count in the period of their return.
        """
        by_s = np.where(self.grid.starts_on_order[:, None], self.periods.start_s, self.periods.end_s - 1)
        return by_s - self.grid.restart_s[:, None]

    @cached_property
    def _runs_untouched(self) -> np.ndarray:
        ready_s = self.state.ready_s(self.grid) - self.grid.restart_s
        return self.supplied[:, None] & ~(ready_s[:, None] > self.live_since_by_s)

    @cached_property
    def live_by(self) -> np.ndarray:
        """[unit, period]: the period in which a waiting unit's bus must be live for it to run, or NEVER.

        That is also enough, unless the unit is supplied at the start, or forms or shares an island.
        """
        since = np.searchsorted(self.periods.start_s, self.live_since_by_s, side="right") - 1
        return np.where(self._runs_untouched, np.arange(self.periods.count), since)

    @cached_property
    def on_anyway(self) -> np.ndarray:
        """[unit, period]: the units that are not waiting, and run."""
        return self._runs_untouched & ~self.waiting[:, None]

    @cached_property
    def dgs_ready_period(self) -> int:
        """The period by which all DGs that are off now can be ready; 0 if none need wait, or none can."""
        units = self.grid.starts_on_order
        ready = np.where(self.waiting[units, None], self.live_by[units] != NEVER, self.on_anyway[units])
        return int(ready.argmax(axis=1).max(initial=0))

    @cached_property
    def late_dg_periods(self) -> list[int]:
        """Those that begin with a new demand, and with a DG that is due if its bus was live at once.

        It never is, so the search keeps their first seconds safe without it. Not on a small grid: there the
        best on slots comes first, and there is time for others if it has no safe order.
        """
        grid, slots = self.grid, np.array(self.grid.first_alike)[self.periods.slots]
        dark = grid.starts_on_order & self.waiting & ~self.supplied
        dark[grid.network.formers.unit] = False
        spare_s = self.live_since_by_s[dark, 1:] - self.state.time_s
        late = ((spare_s >= 0) & (spare_s < grid.switching.remote_seconds)).any(axis=0)
        periods = (1 + np.flatnonzero(late & (slots[1:] != slots[:-1]) & ~self.loads.relief[1:])).tolist()
        widens = bool(periods) and grid.switching.scope == "grid" and not self.whole_grid
        return periods if (self.over_the_whole_grid if widens else self).is_large else []

    @cached_property
    def turning_period(self) -> int:
        """The period by which, besides, a first manual operation can be done."""
        by_hand = self.grid.manual[self.area.switches].any()
        period = self.periods.first_from(self.state.time_s + self.grid.manual_work_s(1)) * by_hand
        return max(self.dgs_ready_period, int(period) if period < self.periods.count else 0)

    def earliest_period(self, earlier: Sequence[Step], closed: np.ndarray) -> int:
        """(16): the first period in which a step can follow these; the number of periods if there is none."""
        grid, periods, now_s = self.grid, self.periods, self.state.time_s
        positions = np.array([self.state.closed, *(step.closed for step in earlier), closed])
        moves = positions[1:] != positions[:-1]
        by_hand = moves.sum(axis=0) * grid.manual
        begun = [switch for switch in self.due_s if by_hand[switch]]
        starting = np.flatnonzero(moves[-1] & grid.forming & closed).tolist()
        manual_end_s = now_s + grid.manual_work_s(int(by_hand.sum()) - len(begun))
        since_s = int(periods.start_s[earlier[-1].period]) if earlier else now_s
        remote = int((moves[-1] & ~grid.manual).sum()) - len(starting)
        return max(
            earlier[-1].period + 1 if earlier else 0,
            periods.first_from(max([manual_end_s, *map(self.soonest_s, begun + starting)])),
            int(np.searchsorted(periods.end_s, since_s + remote * grid.switching.remote_seconds)),
        )

    def timed(self, wishes: Sequence[Step]) -> tuple[Step, ...]:
        """The steps that change something, each as soon after its wished period as the switching allows."""
        steps: list[Step] = []
        for period, closed in wishes:
            if (closed != (steps[-1] if steps else self.state).closed).any():
                period = int(max(period, self.earliest_period(steps, closed)))
                steps += [Step(period, closed)] * (period < self.periods.count)
        return tuple(steps[: self.max_steps])

    def allows(self, steps: Sequence[Step]) -> bool:
        """Is each step radial, with nothing moved that may not be, and no load put out or off the grid?"""
        grid, area, before = self.grid, self.area, self.state.closed
        bound_to_its_bus = grid.loads.is_load & ~self.loads.optional & self.state.connected
        loaded, live = set(area.region_of_unit[bound_to_its_bus].tolist()), set(area.initial)
        for period, closed in steps:
            forest = area.forest_of(closed)
            lost = (live - forest.keys()) & loaded
            radial = area.with_loops_as(closed).positions(forest.values())
            if not area.kept <= forest.keys() or (closed != radial).any():
                return False
            if lost and not (lost <= area.initial.keys() and self.loads.relief[period]):
                return False
            if (
                grid.formers
                and (grid.former_of_zone(closed)[grid.former_of_zone(before) == NO_FORMER] >= 0).any()
            ):
                return False
            before, live = closed, set(forest)
        return True

    def positions(self, steps: Sequence[Step]) -> list[np.ndarray]:
        """The switch positions in each period."""
        closed = [self.state.closed] * self.periods.count
        for step in steps:
            closed[step.period :] = [step.closed] * (self.periods.count - step.period)
        return closed

    def reachable(self, steps: Sequence[Step]) -> np.ndarray:
        """[unit, period]: what can run under these steps. A change of source is a short interruption."""
        grid, before = self.grid, self._initial_former
        on = self._runs_untouched | (self.waiting & ~self.supplied & (before != DEAD))[:, None]
        loads = grid.loads
        for period, closed in steps:
            former = grid.former_of_zone(closed)[grid.network.zone_of_unit]
            changed = self.waiting & (former != before)
            since_s = np.where(former == DEAD, np.inf, self.periods.start_s[period])[changed, None]
            on[changed, period:] = since_s <= self.live_since_by_s[changed, period:]
            for switch in np.flatnonzero(closed & grid.forming).tolist():
                device = grid.devices[grid.formers[switch]]
                on[device.unit, period:] = True
                heaviest_mw = self.demand[:, period].real * (1 + loads.cold_extra)
                on[
                    changed & (former == switch) & self.loads.optional & (heaviest_mw > device.max_step_mw)
                ] = False
            before = former
        return on

    def points(
        self, steps: Sequence[Step], on: np.ndarray, drawing: np.ndarray | None = None
    ) -> OperatingPoints:
        """One for each period. Of the units that are `on`, only those marked `drawing` get their demand."""
        drawn = self.demand * self.loads.drawn_share(
            on if drawing is None else on & drawing[:, None], self.supplied
        )
        circuits = [self.grid.circuit(closed) for closed in self.positions(steps)]
        drawn += self.state.tap_steps[:, None]
        return OperatingPoints(
            self.grid, circuits, self.periods.start_s, on, drawn, on[self.grid.device_units]
        )

    def stress(self, steps: Sequence[Step]) -> np.ndarray:
        """By period: how far a limit is broken with all on that can be. A feeder has its own peak."""
        points = self.points(steps, self.reachable(steps))
        return np.maximum(weighted(self.grid.network, points.excess(points.drawn)).max(axis=0), 0)

    def objective(self, on: np.ndarray) -> float:
        return float(self.loads.weighted_mwh[~on].sum())

    def line_switching_seconds(self, steps: Sequence[Step]) -> int:
        positions = np.array([self.state.closed, *(step.closed for step in steps)])
        return int((positions[1:] != positions[:-1]).sum(axis=0) @ self.grid.switch_seconds)

    def switching_seconds(self, schedule: Schedule) -> int:
        """F^sw: line switches by their changes from step to step, and load breakers."""
        opened = self.state.connected & (self.reachable(schedule.steps) & ~schedule.on).any(axis=1)
        closed_again = (opened | ~self.state.connected) & schedule.on[:, -1]
        breakers = int(opened.sum() + closed_again.sum())
        return self.line_switching_seconds(schedule.steps) + breakers * self.grid.switching.remote_seconds
