"""DG set-points for every moment of a course: within all limits first, then with the least losses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from restoration_agent.planning.course import Course
from restoration_agent.solve.frames import Frames
from restoration_agent.solve.injections import Feed, InjectionProgram
from restoration_agent.solve.linear import Deadline, Sum
from restoration_agent.solve.state import State

LOSS_SEGMENTS = 12  # on each side of zero, for each square in the losses
KWH = 1000.0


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
        program = _program(passage, deadline, margin=margin)
        if (values := program.solve_safely()) is not None:
            return replace(passage, dispatch=program.dispatch(values))
        if not program.feeds:
            break
    return None


def least_unsafe_passage(course: Course, end_s: int, deadline: Deadline) -> Passage:
    passage = idle(course, end_s)
    program = _program(passage, deadline, elastic=True)
    values = program.solve_safely() if program.feeds else None
    return passage if values is None else replace(passage, dispatch=program.dispatch(values))


def _program(passage: Passage, deadline: Deadline, elastic: bool = False, margin: float = 0.25) -> InjectionProgram:
    program = InjectionProgram(passage.frames, deadline, elastic, margin)
    program.feed_each_frame(passage.hours, passage.course.states[0].fuel_mwh)
    return program


def with_least_losses(passage: Passage, deadline: Deadline) -> Passage:
    """The third objective. Losses are taken as quadratic in the set-points, around the given ones."""
    program, case = _program(passage, deadline), passage.course.case
    if not program.feeds:
        return passage
    feeds: dict[int, list[Feed]] = {}
    for feed in program.feeds:
        feeds.setdefault(feed.frames[0], []).append(feed)
    losses_kwh, hours = Sum(), passage.hours
    for frames, flow in passage.frames.flows(passage.drawn):
        gradient, resistance = flow.loss_model(case.dg_units)
        for number, frame in enumerate(frames.tolist()):
            if frame in feeds:
                dgs = [feed.dg for feed in feeds[frame]]
                curvature = resistance[np.ix_(dgs, dgs)]
                slope = -gradient[dgs, number] - 2 * curvature @ passage.dispatch[dgs, frame]
                losses_kwh.add(_quadratic(program, feeds[frame], slope, curvature), KWH * hours[frame])
    program.minimise(losses_kwh)
    values = program.solve_safely()
    if values is None:
        return passage
    improved = replace(passage, dispatch=program.dispatch(values))
    return improved if improved.losses_mwh < passage.losses_mwh else passage


def _quadratic(program: InjectionProgram, feeds: list[Feed], slope: np.ndarray, curvature: np.ndarray) -> Sum:
    """slope . x + x' curvature x for P and for Q, piecewise linear along the matrix's own axes."""
    ratings = np.array([program.case.dgs[feed.dg].s_max_mva for feed in feeds])
    active = [Sum({feed.p: 1.0}) for feed in feeds]
    reactive = [Sum({feed.q_out: 1.0, feed.q_in: -1.0}) for feed in feeds]
    weights, axes = np.linalg.eigh(curvature)
    result = Sum()
    for powers, slopes in ((active, slope.real), (reactive, slope.imag)):
        for power, value in zip(powers, slopes, strict=True):
            result.add(power, value)
        for weight, axis in zip(np.maximum(weights, 1e-9), axes.T, strict=True):
            width, along = np.abs(axis) @ ratings / LOSS_SEGMENTS, Sum()
            for power, value in zip(powers, axis, strict=True):
                along.add(power, value)
            for segment in range(LOSS_SEGMENTS):
                for sign in (1.0, -1.0):
                    column = program.column(0, width)
                    along.terms[column], result.terms[column] = -sign, weight * width * (2 * segment + 1)
            program.equal(along, 0)
    return result
