"""What the sequencer is to reach, and the check of each state on the way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from restoration_agent.planner.network.limits import TOLERANCE
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.operating_points import Moment, OperatingPoints, weighted
from restoration_agent.planner.problem.problem import Problem, Schedule
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline


@dataclass(frozen=True, eq=False)
class Target:
    steps: Sequence[tuple[int, np.ndarray]]  # from which second, which switch positions
    starts_s: np.ndarray  # of the periods
    on: np.ndarray  # [unit, period]: the loads to have on
    dispatch: np.ndarray  # [device, period]: a first guess for any state in the period
    tap_steps: np.ndarray  # [unit, period]: where to move the agent's taps, and where controllers have theirs

    @classmethod
    def of(cls, problem: Problem, schedule: Schedule) -> Target:
        grid, starts_s = problem.grid, problem.periods.start_s
        tap_steps = np.repeat(problem.state.tap_steps[:, None], len(starts_s), axis=1)
        tap_steps[grid.device_units[grid.stepped]] -= schedule.dispatch[grid.stepped].real
        if grid.controllers.settings:
            points = problem.points(schedule.steps, schedule.on)
            tap_steps[grid.controllers.units] = points.controlled_taps(
                points.with_dispatch(schedule.dispatch)
            )[0]
        steps = [(int(starts_s[period]), closed) for period, closed in schedule.steps]
        return cls(steps, starts_s, schedule.on, schedule.dispatch, tap_steps)

    def period(self, time_s: int) -> int:
        return int(np.searchsorted(self.starts_s, time_s, side="right")) - 1


class SafetyCheck:
    """Is there a dispatch that keeps these moments within the limits? Stocks are settled later, for all.

    A `frugal` one allows no moment to take more from a stock than the target does in its period.
    """

    def __init__(self, grid: Grid, deadline: Deadline, frugal: bool = False) -> None:
        self.grid, self.deadline, self.frugal = grid, deadline, frugal
        self._known: dict[tuple, bool] = {}
        self._found: dict[int, np.ndarray] = {}  # by slot: the last dispatch that took a program to find

    def __call__(self, moments: Sequence[Moment], target: Target, excused: bool = False) -> bool:
        return all(
            self._safe(self._with_controllers(state, t, target), t, target, excused) for state, t in moments
        )

    def _with_controllers(self, state: State, time_s: int, target: Target) -> State:
        if not len(units := self.grid.controllers.units):
            return state
        tap_steps = state.tap_steps.copy()
        tap_steps[units] = target.tap_steps[units, target.period(time_s)]
        return replace(state, tap_steps=tap_steps)

    def violation(self, moment: Moment, target: Target) -> float:
        """How far it is outside the limits with the target's dispatch; only for comparing moments."""
        points = OperatingPoints.of(self.grid, [moment])
        excess = points.excess(points.with_dispatch(target.dispatch[:, [target.period(moment[1])]]))[:, 0]
        excess = weighted(self.grid.network, np.where(excess > TOLERANCE, np.minimum(excess, 1e3), 0))
        return float(excess.max() + excess.sum() / 10)

    def _safe(self, state: State, time_s: int, target: Target, excused: bool) -> bool:
        grid = self.grid
        touching = state.live[grid.network.switch_zones].any(axis=1)
        key = (
            (state.closed & touching).tobytes(),
            state.running(grid, time_s).tobytes(),
            grid.first_alike[time_s // grid.slot_s],
            state.back_since_s.tobytes() if grid.loads.cold_load.extra else b"",
            state.tap_steps.tobytes() if grid.network.tap_groups else b"",
            excused,
            self.frugal and target.period(time_s),
        )
        if key not in self._known:
            self.deadline.check()
            points = OperatingPoints.of(grid, [(state, time_s)], np.array([excused]))
            self._known[key] = self._dispatchable(points, target.dispatch[:, [target.period(time_s)]], state)
        return self._known[key]

    def _dispatchable(self, points: OperatingPoints, guess: np.ndarray, state: State) -> bool:
        slot = int(points.slots[0])
        for dispatch in (self._found.get(slot), guess) if points.free.any() else (guess,):
            if dispatch is not None and points.accepts(points.balanced(dispatch))[0]:
                return True
        if not points.free.any():
            return False
        hours = np.array([max(self.grid.switching.remote_seconds, 1) / 3600])
        program = InjectionProgram(points, self.deadline)
        energy_mwh = self._as_planned_mwh(state, guess, points, hours) if self.frugal else state.energy_mwh
        program.feed_each_point(hours, energy_mwh)
        if (values := program.solve_safely(any_safe=True)) is not None:
            self._found[slot] = program.dispatch(values)
        return values is not None

    def _as_planned_mwh(
        self, state: State, dispatch: np.ndarray, points: OperatingPoints, hours: np.ndarray
    ) -> np.ndarray:
        """By device: of a finite stock, only what this dispatch takes."""
        energy_mwh = state.energy_mwh.copy()
        for number in np.flatnonzero(np.isfinite(energy_mwh)).tolist():
            planned_mwh = self.grid.devices[number].drain_mw(dispatch[number], points.slots) @ hours
            energy_mwh[number] = np.clip(planned_mwh, 0, energy_mwh[number])
        return energy_mwh


def within_load_steps(grid: Grid, states: Sequence[State]) -> bool:
    """From each state to the next, no island gains more load than its forming unit can take at once."""
    for before, after in pairwise(states) if grid.formers else ():
        former = grid.former_of_zone(after.closed)[grid.network.zone_of_unit]
        slot = np.array([min(after.time_s, grid.end_s - 1) // grid.slot_s])
        drawn_mw = np.maximum(grid.demand_at(slot, after.back_since_s[:, None])[:, 0].real, 0)
        added_mw = drawn_mw * (after.supplied(grid) & ~before.supplied(grid) & (grid.restart_s == 0))
        if any(added_mw[former == s].sum() > grid.devices[d].max_step_mw for s, d in grid.formers.items()):
            return False
    return True
