"""DG set-points for every moment of a course that keep it within the limits."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from restoration_agent.planner.problem.grid import Case
from restoration_agent.planner.problem.operating_points import Frames
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline, SolverFailure
from restoration_agent.planner.sequence.switching import Course


@dataclass(frozen=True, eq=False)
class Passage:
    """A course until `end_s`, with a dispatch [DG, moment] that the AC power flow has seen."""

    course: Course
    end_s: int
    times_s: np.ndarray
    frames: Frames
    dispatch: np.ndarray

    @property
    def hours(self) -> np.ndarray:
        return np.diff(self.times_s, append=self.end_s) / 3600

    @property
    def drawn(self) -> np.ndarray:
        return self.frames.with_dispatch(self.dispatch)

    @property
    def losses_mwh(self) -> float:
        hours = self.hours
        return float(sum(flow.losses_mw @ hours[frames] for frames, flow in self.frames.flows(self.drawn)))

    def state_at(self, time_s: int) -> State:
        hours = np.diff(np.minimum(np.append(self.times_s, self.end_s), time_s)) / 3600
        state = self.course.at(time_s)
        return replace(state, time_s=time_s, fuel_mwh=state.fuel_mwh - self.dispatch.real @ hours)

    def until(self, end_s: int) -> Passage:
        kept = self.times_s < end_s
        course = self.course.first(sum(state.time_s < end_s for state in self.course.states[1:]))
        return Passage(course, end_s, self.times_s[kept], self.frames.only(kept), self.dispatch[:, kept])


def idle(course: Course, end_s: int) -> Passage:
    """With every DG at zero, and nothing checked."""
    moments = course.moments(end_s)
    times_s = np.array([time_s for _, time_s in moments])
    dispatch = np.zeros((len(course.case.dgs), len(moments)), complex)
    return Passage(course, end_s, times_s, Frames.of(course.case, moments), dispatch)


def safe_passage(course: Course, end_s: int, deadline: Deadline) -> Passage | None:
    passage = idle(course, end_s)
    # A schedule that uses up all its fuel may leave no room for a margin.
    for margin in (0.25, 0.0):
        program = dispatch_program(passage, deadline, margin=margin)
        if (values := program.solve_safely()) is not None:
            return replace(passage, dispatch=program.dispatch(values))
        if not program.feeds:
            break
    return None


def least_unsafe_passage(course: Course, end_s: int, deadline: Deadline | None = None) -> Passage:
    passage = idle(course, end_s)
    program = dispatch_program(passage, deadline or Deadline(), elastic=True)
    with contextlib.suppress(SolverFailure):
        if program.feeds and (values := program.solve_safely()) is not None:
            return replace(passage, dispatch=program.dispatch(values))
    return passage


def dispatch_program(
    passage: Passage, deadline: Deadline, elastic: bool = False, margin: float = 0.25
) -> InjectionProgram:
    program = InjectionProgram(passage.frames, deadline, elastic, margin)
    program.feed_each_frame(passage.hours, passage.course.states[0].fuel_mwh)
    return program


def holding(case: Case, state: State) -> Passage:
    """No operation at all. Where that cannot be safe, the passage's case admits what it comes to."""
    course = Course(case, (state,))
    with contextlib.suppress(SolverFailure):
        if (passage := safe_passage(course, case.end_s, Deadline())) is not None:
            return passage
    passage = least_unsafe_passage(course, case.end_s)
    values = np.nan_to_num(passage.frames.readings(passage.drawn), nan=-np.inf, neginf=-np.inf)
    widened = replace(case, envelope=case.envelope.widened(values, passage.frames.slots))
    return replace(idle(Course(widened, (state,)), case.end_s), dispatch=passage.dispatch)


def with_own_dispatch(passage: Passage, own: np.ndarray) -> Passage | None:
    """With the DGs on their own profiles [DG, slot], if their ratings, their fuel and the grid allow it."""
    case, frames = passage.course.case, passage.frames
    dispatch = own[:, frames.slots] * frames.on[case.dg_units]
    for dg, power, fuel_mwh in zip(case.dgs, dispatch, passage.course.states[0].fuel_mwh, strict=True):
        within = (power.real >= 0) & (power.real <= dg.p_max_mw) & (np.abs(power) <= dg.s_max_mva)
        within &= (power.imag >= dg.q_min_mvar) & (power.imag <= dg.q_max_mvar)
        if not within.all() or power.real @ passage.hours > max(fuel_mwh, 0):
            return None
    return replace(passage, dispatch=dispatch) if frames.safe(frames.with_dispatch(dispatch)).all() else None
