"""(2) to (4)."""

from __future__ import annotations

from itertools import pairwise, product

from pyomo.environ import ConcreteModel, Expression

from restoration_agent.planner.model.data import Data
from restoration_agent.planner.model.generation import injected
from restoration_agent.planner.model.terms import at_least, live_in_period
from restoration_agent.planner.sequence.setpoints import SPILL_WEIGHT


def reliability(model: ConcreteModel, data: Data) -> None:
    """(2), in weighted MWh."""
    problem, pairs = data.problem, product(data.loads, data.periods)
    out_of_reach = problem.objective(problem.on_anyway | problem.waiting[:, None])
    dark = sum(float(problem.loads.weighted_mwh[unit, t]) * (1 - model.on[unit, t]) for unit, t in pairs)
    model.reliability = Expression(expr=out_of_reach + dark)


def switching(model: ConcreteModel, data: Data) -> None:
    """(3), in seconds: changes from step to step, load breakers, and the steps of taps."""
    grid, remote = data.grid, []
    for unit in data.optional:
        opened = 1
        if data.problem.state.connected[unit]:
            region = data.region_of_unit[unit]
            opened = at_least(
                model, (live_in_period(model, region, t) - model.on[unit, t] for t in data.periods)
            )
            remote.append(opened)
        remote.append(at_least(model, [opened + model.on[unit, data.periods[-1]] - 1]))
    for number, device in data.devices.items():
        steps = [injected(model, data, number, period)[0] for period in data.periods if device.stepped]
        remote += [at_least(model, [now - before, before - now]) for before, now in pairwise([0, *steps])]
    pairs = product(data.switches, data.steps)
    lines = sum(int(grid.switch_seconds[switch]) * model.moved[switch, step] for switch, step in pairs)
    model.switching = Expression(expr=lines + grid.switching.remote_seconds * sum(remote))


def operation(model: ConcreteModel, data: Data) -> None:
    """(4), in MWh: the losses and, with the prices that the set-points have, fuel and curtailment."""
    periods, lossy = data.problem.periods, data.grid.network.branches.lossy
    hours = periods.hours.tolist()
    model.losses = Expression(
        expr=sum(
            data.circuit.sections[branch][position].z.real * hours[period] * f
            for (branch, position, period), f in model.f.items()
            if lossy[branch]
        )
    )
    fuel_mwh, spilled_mwh = [], []
    for (number, index, period), level in model.control.items():
        device = data.devices[number]
        fed_mwh = complex(device.controls[index].fed(periods.slots[period])).real * hours[period]
        if device.startup_s is not None:
            fuel_mwh.append(max(fed_mwh, 0) * level)
        elif not device.stepped:
            spilled_mwh.append(abs(fed_mwh) * level)
    model.fuel = Expression(expr=sum(fuel_mwh))
    model.operation = Expression(
        expr=model.losses + data.fuel_weight * model.fuel + SPILL_WEIGHT * sum(spilled_mwh)
    )
