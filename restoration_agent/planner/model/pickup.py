"""(17) and (18): loads."""

from __future__ import annotations

from itertools import product
from typing import Any

from pyomo.environ import ConcreteModel

from restoration_agent.planner.model.data import Data, family, live_in_period, running


def pickup_needs_supply(model: ConcreteModel, data: Data) -> None:
    """(17). A load without a breaker comes back with its bus."""
    add = family(model, "pickup_needs_supply")
    for unit, period in product(data.waiting, data.periods):
        if data.grid.loads.is_load[unit]:
            on, live = (
                model.on[unit, period],
                live_in_period(model, int(data.area.region_of_unit[unit]), period),
            )
            add(on <= live if data.problem.loads.optional[unit] else on == live)


def no_interruption(model: ConcreteModel, data: Data) -> None:
    """(18), for loads and for regions."""
    add = family(model, "no_interruption")
    for unit, period in product(data.optional, data.periods[1:]):
        add(model.on[unit, period - 1] <= model.on[unit, period])
    for region, step in product(data.regions, data.steps):
        add(model.x[region, step - 1] <= model.x[region, step])


def drawing(model: ConcreteModel, data: Data, unit: int, period: int) -> Any:
    """The share of its demand that a unit draws: L or, with cold load, more."""
    problem = data.problem
    if not (data.grid.loads.cold_load.extra and problem.waiting[unit] and data.grid.loads.is_load[unit]):
        return running(model, data, unit, period)
    on = [0, *(model.on[unit, earlier] for earlier in range(period + 1))]
    return sum(
        float(problem.loads.cold_factor(unit, t)[period]) * (on[t + 1] - on[t]) for t in range(period + 1)
    )
