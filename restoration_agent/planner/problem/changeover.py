"""The seconds around a period's start, which the slots do not see.

In them the loads of the period before meet the new demand, and a DG that is due is not quite ready.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.problem import Problem

# When a step's switching is done: just after its period begins, or just before.
Changeover = Literal["after", "before"]


class Guarded(NamedTuple):
    """A point for each period, and then those of the changeovers."""

    points: OperatingPoints
    hours: np.ndarray
    status_of: np.ndarray  # by point: the period whose loads are on in it
    demand_of: np.ndarray  # and the one whose demand they have


def late_starts(problem: Problem, points: OperatingPoints) -> list[int]:
    """Those of `Problem.late_dg_periods` at whose start these points count on a further DG."""
    running = points.on[problem.grid.starts_on_order]
    return [p for p in problem.late_dg_periods if (running[:, p] & ~running[:, p - 1]).any()]


def guarded(
    problem: Problem,
    points: OperatingPoints,
    starts: Iterable[int],
    changeover: Changeover = "after",
    drawing: np.ndarray | None = None,
) -> Guarded:
    """With the changeovers into the periods `starts`. `drawing` is as it was for `Problem.points`."""
    grid, periods = problem.grid, np.arange(problem.periods.count)
    extra = []  # the periods of its switch positions, its loads and its demand
    for start in starts:
        early = changeover == "before" and points.circuits[start - 1] is not points.circuits[start]
        extra += [(start - 1 + early, start - 1, start), *[(start, start - 1, start - 1)] * early]
    if not extra:
        return Guarded(points, problem.periods.hours, periods, periods)
    switched, status, demand = np.array(extra, int).T
    on = points.on[:, switched] & (grid.loads.is_load[:, None] | points.on[:, status])
    drawn = problem.demand[:, demand] * problem.loads.drawn_share(points.on, problem.supplied)[:, switched]
    drawn = drawn * (on if drawing is None else on & drawing[:, None]) + problem.state.tap_steps[:, None]
    on, demand_of = np.hstack([points.on, on]), np.append(periods, demand)
    circuits = [*points.circuits, *(points.circuits[period] for period in switched)]
    drawn = np.hstack([points.drawn, drawn])
    return Guarded(
        OperatingPoints(grid, circuits, points.times_s[demand_of], on, drawn, on[grid.device_units]),
        np.append(problem.periods.hours, np.full(len(extra), grid.switching.remote_seconds / 3600)),
        np.append(periods, status),
        demand_of,
    )
