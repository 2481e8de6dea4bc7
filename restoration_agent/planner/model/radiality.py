"""(5) to (14): each step is a forest that hangs on the healthy grid. (10) is dropped."""

from __future__ import annotations

from itertools import product

from pyomo.environ import ConcreteModel

from restoration_agent.planner.model.data import Data, family, live_in_step
from restoration_agent.planner.problem.area import HEALTHY


def orientation(model: ConcreteModel, data: Data) -> None:
    """(5) to (7). A tie has no arc towards the healthy grid."""
    add = family(model, "orientation")
    for (switch, arcs), step in product(data.arcs_of.items(), data.steps):
        add(sum(model.z[arc, step] for arc in arcs) == model.y[switch, step])


def one_parent(model: ConcreteModel, data: Data) -> None:
    """(8). By (9), a region's buses and unswitched branches share its X."""
    add = family(model, "one_parent")
    for region, step in product(data.regions, data.steps):
        add(
            model.x[region, step]
            == sum(model.z[n, step] for n, arc in data.arcs.items() if arc.child == region)
        )


def no_islands(model: ConcreteModel, data: Data) -> None:
    """(11) to (13): each live region takes one unit of a flow that only ties can give."""
    add, arcs = family(model, "no_islands"), data.arcs.items()
    for step in data.steps:
        for number in data.arcs:
            add(model.psi[number, step] <= len(data.regions) * model.z[number, step])
        for region in data.regions:
            entering = sum(model.psi[n, step] for n, arc in arcs if arc.child == region)
            leaving = sum(model.psi[n, step] for n, arc in arcs if arc.parent == region)
            add(entering == leaving + model.x[region, step])
        from_ties = sum(model.psi[n, step] for n, arc in arcs if arc.parent == HEALTHY)
        add(from_ties == sum(model.x[region, step] for region in data.regions))


def switch_operations(model: ConcreteModel, data: Data) -> None:
    """(14): beside a live region a switch is closed only if it supplies; between dead ones it stays."""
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
