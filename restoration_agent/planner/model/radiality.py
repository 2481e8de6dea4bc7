"""(5) to (14): each step is a forest that hangs on the healthy grid. (10) is dropped."""

from __future__ import annotations

from itertools import product

import numpy as np
from pyomo.environ import ConcreteModel

from restoration_agent.planner.model.data import Data
from restoration_agent.planner.model.terms import family, live_in_step
from restoration_agent.planner.network.graph import components
from restoration_agent.planner.problem.area import HEALTHY


def orientation(model: ConcreteModel, data: Data) -> None:
    """(5) to (7). A tie has no arc towards the healthy grid."""
    add = family(model, "orientation")
    for (switch, arcs), step in product(data.arcs_of.items(), data.steps):
        add(sum(model.z[arc, step] for arc in arcs) == model.y[switch, step])


def one_parent(model: ConcreteModel, data: Data) -> None:
    """(8): a region with a supplied load stays live. By (9), its buses and branches share its X."""
    add = family(model, "one_parent")
    for region, step in product(data.regions, data.steps):
        add(model.x[region, step] == sum(model.z[arc, step] for arc in data.arcs_into[region]))
        if region in data.area.kept:
            add(model.x[region, step] == 1)


def no_isolated_loops(model: ConcreteModel, data: Data) -> None:
    """(11) to (13): each live region takes one unit of a flow that only ties and forming units give."""
    add, most = family(model, "no_isolated_loops"), _regions_behind(data)
    for step in data.steps:
        for number in data.arcs:
            add(model.psi[number, step] <= most[number] * model.z[number, step])
            add(model.psi[number, step] >= model.z[number, step])
        for region in data.regions:
            entering = sum(model.psi[n, step] for n in data.arcs_into[region])
            leaving = sum(model.psi[n, step] for n in data.arcs_from[region])
            add(entering == leaving + model.x[region, step])
        from_ties = sum(model.psi[n, step] for n in data.arcs_from[HEALTHY])
        add(from_ties == sum(model.x[region, step] for region in data.regions))


def _regions_behind(data: Data) -> dict[int, int]:
    """By arc: the M of (11). It supplies only regions that are joined other than through the healthy grid."""
    inner = np.array([(arc.parent, arc.child) for arc in data.area.arcs if arc.parent != HEALTHY], int)
    label = components(data.area.count, *inner.reshape(-1, 2).T)
    sizes = np.bincount(label)[label]
    return {number: int(sizes[arc.child]) - (arc.parent != HEALTHY) for number, arc in data.arcs.items()}


def switch_operations(model: ConcreteModel, data: Data) -> None:
    """(14): beside a live region a switch is closed only if it supplies; between dead ones, as it was."""
    add = family(model, "switch_operations")
    for switch, step in product(data.switches, data.steps):
        closed, before = model.closed[switch, step], model.closed[switch, step - 1]
        supplies = model.y[switch, step] if switch in data.arcs_of else 0
        sides = [live_in_step(model, region, step) for region in data.area.sides[switch].tolist()]
        if data.problem.state.closed[switch]:
            add(closed >= supplies)
            add(closed >= 1 - sum(sides))
            for live in sides:
                add(closed <= 1 - live + supplies)
        else:
            add(closed == supplies)
        add(model.moved[switch, step] >= closed - before)
        add(model.moved[switch, step] >= before - closed)
