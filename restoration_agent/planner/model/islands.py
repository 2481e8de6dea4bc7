"""Not in the paper: islands. A grid-forming unit is a source that gives nothing, behind a switch of its own.

So (5) to (14) draw the island's border, (22) sets its voltage, and (23) and (24) leave the unit its balance.
"""

from __future__ import annotations

from itertools import product

from pyomo.environ import ConcreteModel

from restoration_agent.planner.model.data import BEFORE, Data
from restoration_agent.planner.model.terms import family, supplied_from
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.problem.grid import NO_FORMER


def island_borders(model: ConcreteModel, data: Data) -> None:
    """A region has the source of its parent."""
    add = family(model, "island_borders")
    for (number, arc), former, period in product(data.arcs.items(), data.formers, data.periods):
        parent = (
            int(arc.switch == former) if arc.parent == HEALTHY else model.island[arc.parent, former, period]
        )
        child, used = model.island[arc.child, former, period], model.z_t[number, period]
        add(child - parent <= 1 - used)
        add(parent - child <= 1 - used)
    for region, period in product(data.regions if data.formers else (), data.periods):
        add(supplied_from(model, data, region, NO_FORMER, period) >= 0)


def no_islanding(model: ConcreteModel, data: Data) -> None:
    """No region goes from the grid to an island."""
    add = family(model, "no_islanding")
    for region, period in product(data.regions if data.formers else (), data.periods):
        in_an_island = sum(model.island[region, former, period] for former in data.formers)
        add(in_an_island <= 1 - supplied_from(model, data, region, NO_FORMER, period - 1))


def load_steps(model: ConcreteModel, data: Data) -> None:
    """A load is on in an island only if it has been there at a time when the unit could take it, cold."""
    add, grid = family(model, "load_steps"), data.grid
    for unit, former in product(data.optional, data.formers):
        region = data.region_of_unit[unit]
        step_mw = data.problem.demand[unit].real * (1 + grid.loads.cold_extra[unit])
        light = (step_mw <= grid.devices[grid.formers[former]].max_step_mw).tolist()
        for period in data.periods:
            if not light[period]:
                chances = [BEFORE, *(earlier for earlier in range(period) if light[earlier])]
                had_a_chance = sum(supplied_from(model, data, region, former, t) for t in chances)
                add(model.on[unit, period] + model.island[region, former, period] <= 1 + had_a_chance)
