"""The third objective: of the safe set-points, those with the least losses, fuel and curtailment."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from restoration_agent.planner.programs.dispatch import LAST_DROP_MWH, Feed
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline, Sum
from restoration_agent.planner.sequence.timeline import Timeline, dispatch_program

LOSS_SEGMENTS = 24  # on each side of zero, for each square: the error is under a thousandth of its largest
SMALL_CHANGE = 0.05  # of a device's rating: not worth a command
KWH = 1000.0  # in MWh, small losses would drown in the solver's tolerance
SPILL_WEIGHT = 10.0  # a MWh curtailed, against one of losses or fuel: curtailment is for need alone
EFFORT_WEIGHT = 0.02  # a MVAh of any other control, where fuel counts: so that none is used for nothing


def economical(timeline: Timeline, fuel_weight: float, deadline: Deadline) -> Timeline:
    """A MWh of fuel counts like `fuel_weight` MWh of losses. From 1 on it never pays to trim them."""
    if fuel_weight < 1 or timeline.dispatch.any():
        timeline = _cheapest(timeline, fuel_weight, deadline)
    if fuel_weight:
        timeline = _left_alone(_steadied(timeline, backwards=True))
    return _steadied(timeline)


def on_own_profiles(timeline: Timeline) -> Timeline | None:
    """With every device as in the normal state, if their ratings, their stocks and the grid allow it."""
    grid, points = timeline.sequence.grid, timeline.points
    dispatch = _own(timeline)
    rated = all(
        d.within_ratings(fed, points.slots).all() for d, fed in zip(grid.devices, dispatch, strict=True)
    )
    own = replace(timeline, points=replace(points, left_alone=_untouched(timeline)), dispatch=dispatch)
    return _if_it_holds(own) if rated else None


def _own(timeline: Timeline) -> np.ndarray:
    devices, points = timeline.sequence.grid.devices, timeline.points
    return np.array([device.own[points.slots] for device in devices]).reshape(points.free.shape) * points.free


def _untouched(timeline: Timeline) -> np.ndarray:
    """By device: it has had no set-point and no trip."""
    alone = np.array([setpoint is None for setpoint in timeline.sequence.states[0].setpoints], bool)
    return alone & timeline.points.free.all(axis=1)


def _if_it_holds(timeline: Timeline) -> Timeline | None:
    timeline = replace(timeline, dispatch=timeline.points.balanced(timeline.dispatch))
    return timeline if timeline.keeps_stocks() and timeline.points.accepts(timeline.dispatch).all() else None


def _left_alone(timeline: Timeline) -> Timeline:
    """Devices that can go on as they are get no set-point: all of them, or one after the other."""
    grid, own = timeline.sequence.grid, _own(timeline)
    possible = _untouched(timeline) & grid.starts_on_order[grid.device_units]
    alone = np.zeros_like(possible)
    for more in (possible, *np.diag(possible)[possible]):
        if (more & ~alone).any():
            points = replace(timeline.points, left_alone=alone | more)
            trial = replace(timeline, points=points, dispatch=np.where(more[:, None], own, timeline.dispatch))
            if held := _if_it_holds(trial):
                timeline, alone = held, alone | more
    return timeline


def _cheapest(timeline: Timeline, fuel_weight: float, deadline: Deadline) -> Timeline:
    program, grid, hours = dispatch_program(timeline, deadline), timeline.sequence.grid, timeline.hours
    if not program.feeds:
        return timeline
    cost_kwh = _losses_kwh(program, timeline) if fuel_weight < 1 else Sum()
    for feed in program.feeds:
        for column, fed in zip(feed.columns, feed.fed_mva[:, 0].tolist(), strict=True):
            price = fuel_weight * (max(fed.real, 0) + EFFORT_WEIGHT * abs(fed))
            if grid.devices[feed.device].startup_s is None:
                price = SPILL_WEIGHT * abs(fed.real)
            cost_kwh.add(Sum({column: price}), KWH * hours[feed.points].sum())
    program.minimise(cost_kwh)
    if (values := program.solve_safely()) is None:
        return timeline
    cheaper = replace(timeline, dispatch=program.dispatch(values))
    # The losses are only a model, so with nothing else to gain the power flow has the last word.
    return cheaper if fuel_weight or cheaper.losses_mwh < timeline.losses_mwh else timeline


def _losses_kwh(program: InjectionProgram, timeline: Timeline) -> Sum:
    """They are taken as quadratic in the set-points, around the given ones."""
    grid, hours, losses_kwh = timeline.sequence.grid, timeline.hours, Sum()
    feeds: dict[int, list[Feed]] = {}
    for feed in program.feeds:
        if grid.devices[feed.device].startup_s is not None:
            feeds.setdefault(int(feed.points[0]), []).append(feed)
    for points, flow in timeline.points.flows(timeline.drawn, settled_only=True) if feeds else ():
        gradient, resistance = flow.loss_model(grid.device_units)
        for number, point in enumerate(points.tolist()):
            if point in feeds:
                devices = [feed.device for feed in feeds[point]]
                curvature = resistance[np.ix_(devices, devices)]
                slope = -gradient[devices, number] - 2 * curvature @ timeline.dispatch[devices, point]
                held = hours[feeds[point][0].points].sum()
                losses_kwh.add(_quadratic(program, feeds[point], slope, curvature), KWH * held)
    return losses_kwh


def _steadied(timeline: Timeline, backwards: bool = False) -> Timeline:
    """Keeps a safe set-point where the next would differ little; `backwards`, gives the next early."""
    grid, points, wished, hours = timeline.sequence.grid, timeline.points, timeline.dispatch, timeline.hours
    little = SMALL_CHANGE * np.array([d.size_mva * (d.startup_s is not None) for d in grid.devices])
    little[points.left_alone if points.left_alone is not None else []] = 0
    energy_mwh = np.maximum(timeline.sequence.states[0].energy_mwh - LAST_DROP_MWH, 0)
    spare_mwh = energy_mwh - [
        d.drain_mw(fed, points.slots) @ hours for d, fed in zip(grid.devices, wished, strict=True)
    ]
    dispatch, order = wished.copy(), np.arange(len(points))[:: -1 if backwards else 1]
    for neighbour, point in pairwise(order):
        change = dispatch[:, neighbour] - wished[:, point]
        keep = (np.abs(change) < little) & (change.real * hours[point] <= spare_mwh) & (change != 0)
        keep &= points.free[:, point]
        for kept in (keep, *np.diag(keep)[keep]) if keep.any() else ():
            trial, one = (
                np.where(kept, dispatch[:, neighbour], dispatch[:, point]),
                points.only(np.array([point])),
            )
            if (trial != dispatch[:, point]).any() and one.excess(
                one.with_dispatch(one.balanced(trial[:, None]))
            ).max() <= 1e-9:
                dispatch[:, point] = trial
        spare_mwh -= (dispatch[:, point] - wished[:, point]).real * hours[point]
    steadier = _if_it_holds(replace(timeline, dispatch=dispatch)) if (dispatch != wished).any() else None
    return steadier or timeline


def _quadratic(program: InjectionProgram, feeds: list[Feed], slope: np.ndarray, curvature: np.ndarray) -> Sum:
    """slope . x + x' curvature x for P and for Q, piecewise linear along the matrix's own axes."""
    ratings = np.array([program.grid.devices[feed.device].s_max_mva for feed in feeds])
    active = [Sum(feed.along(1)) for feed in feeds]
    reactive = [Sum(feed.along(1j)) for feed in feeds]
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
