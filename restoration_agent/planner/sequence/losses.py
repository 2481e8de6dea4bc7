"""The third objective: of the safe set-points, those with the least losses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from restoration_agent.planner.programs.injections import LAST_DROP_MWH, Feed, InjectionProgram
from restoration_agent.planner.programs.linear import Deadline, Sum
from restoration_agent.planner.sequence.timeline import Passage, dispatch_program

LOSS_SEGMENTS = 24  # on each side of zero, for each square in the losses
SMALL_CHANGE = 0.05  # of a DG's rating
KWH = 1000.0


def with_least_losses(passage: Passage, deadline: Deadline) -> Passage:
    """Losses are taken as quadratic in the set-points, around the given ones."""
    program, case = dispatch_program(passage, deadline), passage.course.case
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
    improved = _steadied(replace(passage, dispatch=program.dispatch(values)))
    return improved if improved.losses_mwh < passage.losses_mwh else passage


def _steadied(passage: Passage) -> Passage:
    """Keeps set-points in force where new ones would differ little, and the old ones are safe too."""
    case, frames, wished = passage.course.case, passage.frames, passage.dispatch
    fuel_mwh = np.maximum(passage.course.states[0].fuel_mwh - LAST_DROP_MWH, 0)
    spare_mwh, hours = fuel_mwh - wished.real @ passage.hours, passage.hours
    little = SMALL_CHANGE * np.array([dg.s_max_mva for dg in case.dgs])
    dispatch, numbers = wished.copy(), np.arange(len(frames))
    for frame in numbers[1:]:
        change = dispatch[:, frame - 1] - wished[:, frame]
        keep = (np.abs(change) < little) & (change.real * hours[frame] <= spare_mwh) & (change != 0)
        keep &= frames.on[case.dg_units, frame]
        one = frames.only(numbers == frame)
        for kept in (keep, *np.diag(keep)) if keep.any() else ():
            trial = np.where(kept, dispatch[:, frame - 1], dispatch[:, frame])
            if (trial != dispatch[:, frame]).any() and one.excess(
                one.with_dispatch(trial[:, None])
            ).max() <= 0:
                dispatch[:, frame] = trial
        spare_mwh -= (dispatch[:, frame] - wished[:, frame]).real * hours[frame]
    return replace(passage, dispatch=dispatch)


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
