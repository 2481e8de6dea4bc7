"""(2) to (4)."""

from __future__ import annotations

from itertools import product

from pyomo.environ import ConcreteModel, Expression

from restoration_agent.planner.model.data import Data, family, live_in_period


def reliability(model: ConcreteModel, data: Data) -> None:
    """(2), in weighted MWh."""
    weighted_mwh, pairs = data.problem.loads.weighted_mwh, product(data.waiting, data.periods)
    avoidable = sum(float(weighted_mwh[unit, t]) * (1 - model.on[unit, t]) for unit, t in pairs)
    model.reliability = Expression(expr=data.problem.unavoidable + avoidable)


def switching(model: ConcreteModel, data: Data) -> None:
    """(3), in seconds: changes from step to step, and load breakers."""
    add, grid = family(model, "breaker_operations"), data.grid
    for unit in data.optional:
        opened, was_open = model.breaker_opened[unit], not data.problem.state.connected[unit]
        for period in () if was_open else data.periods:
            add(
                opened
                >= live_in_period(model, int(data.area.region_of_unit[unit]), period) - model.on[unit, period]
            )
        add(model.breaker_closed[unit] >= (1 if was_open else opened) + model.on[unit, data.periods[-1]] - 1)
    lines = sum(
        int(grid.switch_seconds[s]) * model.moved[s, step] for s, step in product(data.switches, data.steps)
    )
    breakers = sum(model.breaker_opened[unit] + model.breaker_closed[unit] for unit in data.optional)
    model.switching = Expression(expr=lines + grid.switching.remote_seconds * breakers)


def losses(model: ConcreteModel, data: Data) -> None:
    """(4), in MWh."""
    resistance, hours = data.grid.network.branches.impedance.real, data.problem.periods.hours
    pairs = product(data.branches, data.periods)
    model.losses = Expression(expr=sum(float(resistance[b] * hours[t]) * model.f[b, t] for b, t in pairs))
