"""How much of the grid a relaxation can afford to hold, and in which form."""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.chains import hubs_of
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.network.limits import HIGH_VOLTAGE, TOLERANCE, decode
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.problem.problem import Problem, Step

ROWS_PER_BRANCH, ROWS_PER_ARC = 8, 8  # in a compact snapshot, about; only the hubs' branches count
MOST_ROWS = 7000  # the first LP takes about 2 s then, and that grows with the square


def outline_for(problem: Problem, thorough: bool) -> Outline | None:
    """The whole scope; else the outage with the paths to its ties; else the outage alone; else None."""
    if not problem.grid.network.branches.symmetric:
        return None
    area = problem.area
    concerned = problem.loads.sheddable | (problem.waiting & ~problem.supplied)
    outage = {*area.region_of_unit[concerned].tolist(), *(set(range(area.count)) - area.initial.keys())}
    paths = outage | {arc.parent for arc in area.arcs if arc.child in outage} | {HEALTHY}
    for region, arc in reversed(area.initial.items()):
        if region in paths:
            paths.add(arc.parent)
    for near in (None, paths, outage - {HEALTHY}):
        outline = Outline(problem, True, None if near is None else ~np.isin(area.region_of_zone, list(near)))
        backbone = Backbone(problem, True, outline)
        branches = sum(len(backbone.pieces[hub].branches) for hub in hubs_of(backbone))
        if ROWS_PER_BRANCH * branches + ROWS_PER_ARC * len(outline.arcs) <= MOST_ROWS * (1 + thorough):
            return outline
    return None


def surplus_binds(problem: Problem, closed: np.ndarray) -> bool:
    """Whether generators, and not loads, break a limit once these switches are closed."""
    steps, network = [Step(0, closed)], problem.grid.network
    points = problem.points(steps, problem.reachable(steps), ~problem.loads.optional)
    excess = points.excess(points.drawn)
    broken = (excess > TOLERANCE) & np.isfinite(excess)
    too_high = broken[decode(network, np.arange(len(broken)))[0] == HIGH_VOLTAGE].any(axis=0)
    feeding = problem.demand[problem.waiting].real.sum(axis=0) < 0
    return bool((too_high | (broken.any(axis=0) & feeding)).any())
