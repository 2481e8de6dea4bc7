"""DG set-points for every moment of a sequence that keep it within the limits."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline, SolverFailure
from restoration_agent.planner.sequence.switching import SwitchingSequence


@dataclass(frozen=True, eq=False)
class Timeline:
    """A sequence until `end_s`, with a dispatch [DG, moment] that the AC power flow has seen."""

    sequence: SwitchingSequence
    end_s: int
    times_s: np.ndarray
    points: OperatingPoints
    dispatch: np.ndarray

    @property
    def hours(self) -> np.ndarray:
        return np.diff(self.times_s, append=self.end_s) / 3600

    @property
    def drawn(self) -> np.ndarray:
        return self.points.with_dispatch(self.dispatch)

    @property
    def losses_mwh(self) -> float:
        hours = self.hours
        return float(sum(flow.losses_mw @ hours[points] for points, flow in self.points.flows(self.drawn)))

    def state_at(self, time_s: int) -> State:
        hours = np.diff(np.minimum(np.append(self.times_s, self.end_s), time_s)) / 3600
        state = self.sequence.at(time_s)
        return replace(state, time_s=time_s, fuel_mwh=state.fuel_mwh - self.dispatch.real @ hours)

    def until(self, end_s: int) -> Timeline:
        kept = self.times_s < end_s
        sequence = self.sequence.first(sum(state.time_s < end_s for state in self.sequence.states[1:]))
        return Timeline(sequence, end_s, self.times_s[kept], self.points.only(kept), self.dispatch[:, kept])


def idle(sequence: SwitchingSequence, end_s: int) -> Timeline:
    """With every DG at zero, and nothing checked."""
    moments = sequence.moments(end_s)
    times_s = np.array([time_s for _, time_s in moments])
    dispatch = np.zeros((len(sequence.grid.dgs), len(moments)), complex)
    return Timeline(sequence, end_s, times_s, OperatingPoints.of(sequence.grid, moments), dispatch)


def safe_timeline(sequence: SwitchingSequence, end_s: int, deadline: Deadline) -> Timeline | None:
    timeline = idle(sequence, end_s)
    # A schedule that uses up all its fuel may leave no room for a margin.
    for margin in (0.25, 0.0):
        program = dispatch_program(timeline, deadline, margin=margin)
        if (values := program.solve_safely()) is not None:
            return replace(timeline, dispatch=program.dispatch(values))
        if not program.feeds:
            break
    return None


def least_unsafe_timeline(
    sequence: SwitchingSequence, end_s: int, deadline: Deadline | None = None
) -> Timeline:
    timeline = idle(sequence, end_s)
    program = dispatch_program(timeline, deadline or Deadline(), elastic=True)
    with contextlib.suppress(SolverFailure):
        if program.feeds and (values := program.solve_safely()) is not None:
            return replace(timeline, dispatch=program.dispatch(values))
    return timeline


def dispatch_program(
    timeline: Timeline, deadline: Deadline, elastic: bool = False, margin: float = 0.25
) -> InjectionProgram:
    program = InjectionProgram(timeline.points, deadline, elastic, margin)
    program.feed_each_point(timeline.hours, timeline.sequence.states[0].fuel_mwh)
    return program


def holding(grid: Grid, state: State) -> Timeline:
    """No operation at all. Where that cannot be safe, the timeline's grid admits what it comes to."""
    sequence = SwitchingSequence(grid, (state,))
    with contextlib.suppress(SolverFailure):
        if (timeline := safe_timeline(sequence, grid.end_s, Deadline())) is not None:
            return timeline
    timeline = least_unsafe_timeline(sequence, grid.end_s)
    values = np.nan_to_num(timeline.points.readings(timeline.drawn), nan=-np.inf, neginf=-np.inf)
    widened = replace(grid, envelope=grid.envelope.widened(values, timeline.points.slots))
    return replace(idle(SwitchingSequence(widened, (state,)), grid.end_s), dispatch=timeline.dispatch)


def with_own_dispatch(timeline: Timeline, own: np.ndarray) -> Timeline | None:
    """With the DGs on their own profiles [DG, slot], if their ratings, their fuel and the grid allow it."""
    grid, points = timeline.sequence.grid, timeline.points
    dispatch = own[:, points.slots] * points.on[grid.dg_units]
    for dg, power, fuel_mwh in zip(grid.dgs, dispatch, timeline.sequence.states[0].fuel_mwh, strict=True):
        within = (power.real >= 0) & (power.real <= dg.p_max_mw) & (np.abs(power) <= dg.s_max_mva)
        within &= (power.imag >= dg.q_min_mvar) & (power.imag <= dg.q_max_mvar)
        if not within.all() or power.real @ timeline.hours > max(fuel_mwh, 0):
            return None
    return replace(timeline, dispatch=dispatch) if points.safe(points.with_dispatch(dispatch)).all() else None
