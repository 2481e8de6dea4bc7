"""The third objective: of the safe set-points, those with the least losses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from restoration_agent.planner.programs.injections import LAST_DROP_MWH, Feed, InjectionProgram
from restoration_agent.planner.programs.linear import Deadline, Sum
from restoration_agent.planner.sequence.timeline import Timeline, dispatch_program

LOSS_SEGMENTS = 24  # on each side of zero, for each square in the losses
SMALL_CHANGE = 0.05  # of a DG's rating
KWH = 1000.0


def with_least_losses(timeline: Timeline, deadline: Deadline) -> Timeline:
    """Losses are taken as quadratic in the set-points, around the given ones."""
    program, grid = dispatch_program(timeline, deadline), timeline.sequence.grid
    if not program.feeds:
        return timeline
    feeds: dict[int, list[Feed]] = {}
    for feed in program.feeds:
        feeds.setdefault(feed.points[0], []).append(feed)
    losses_kwh, hours = Sum(), timeline.hours
    for points, flow in timeline.points.flows(timeline.drawn):
        gradient, resistance = flow.loss_model(grid.dg_units)
        for number, point in enumerate(points.tolist()):
            if point in feeds:
                dgs = [feed.dg for feed in feeds[point]]
                curvature = resistance[np.ix_(dgs, dgs)]
                slope = -gradient[dgs, number] - 2 * curvature @ timeline.dispatch[dgs, point]
                losses_kwh.add(_quadratic(program, feeds[point], slope, curvature), KWH * hours[point])
    program.minimise(losses_kwh)
    values = program.solve_safely()
    if values is None:
        return timeline
    improved = _steadied(replace(timeline, dispatch=program.dispatch(values)))
    return improved if improved.losses_mwh < timeline.losses_mwh else timeline


def _steadied(timeline: Timeline) -> Timeline:
    """Keeps set-points in force where new ones would differ little, and the old ones are safe too."""
    grid, points, wished = timeline.sequence.grid, timeline.points, timeline.dispatch
    fuel_mwh = np.maximum(timeline.sequence.states[0].fuel_mwh - LAST_DROP_MWH, 0)
    spare_mwh, hours = fuel_mwh - wished.real @ timeline.hours, timeline.hours
    little = SMALL_CHANGE * np.array([dg.s_max_mva for dg in grid.dgs])
    dispatch, numbers = wished.copy(), np.arange(len(points))
    for point in numbers[1:]:
        change = dispatch[:, point - 1] - wished[:, point]
        keep = (np.abs(change) < little) & (change.real * hours[point] <= spare_mwh) & (change != 0)
        keep &= points.on[grid.dg_units, point]
        one = points.only(numbers == point)
        for kept in (keep, *np.diag(keep)) if keep.any() else ():
            trial = np.where(kept, dispatch[:, point - 1], dispatch[:, point])
            if (trial != dispatch[:, point]).any() and one.excess(
                one.with_dispatch(trial[:, None])
            ).max() <= 0:
                dispatch[:, point] = trial
        spare_mwh -= (dispatch[:, point] - wished[:, point]).real * hours[point]
    return replace(timeline, dispatch=dispatch)


def _quadratic(program: InjectionProgram, feeds: list[Feed], slope: np.ndarray, curvature: np.ndarray) -> Sum:
    """slope . x + x' curvature x for P and for Q, piecewise linear along the matrix's own axes."""
    ratings = np.array([program.grid.dgs[feed.dg].s_max_mva for feed in feeds])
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
