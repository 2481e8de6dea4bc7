"""(17) and (18): loads."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Expression, NonNegativeReals, Var

from restoration_agent.planner.model.data import BEFORE, Data
from restoration_agent.planner.model.terms import all_of, family, live_in_period, running


def pickup_needs_supply(model: ConcreteModel, data: Data) -> None:
    """(17). A load without a breaker comes and goes with its bus."""
    add = family(model, "pickup_needs_supply")
    for unit, period in product(data.loads, data.periods):
        on, live = model.on[unit, period], live_in_period(model, data.region_of_unit[unit], period)
        add(on <= live if data.problem.loads.optional[unit] else on == live)


def no_interruption(model: ConcreteModel, data: Data) -> None:
    """(18), except where relief may shed. It is all that keeps a region live once a plan has reached it."""
    add = family(model, "no_interruption")
    for unit, period in product(data.loads, data.periods):
        if not data.problem.loads.may_go_off[unit, period] and (period or data.problem.supplied[unit]):
            add(model.on[unit, period] >= running(model, data, unit, period - 1))


def cold_load(model: ConcreteModel, data: Data) -> None:
    """Not in the paper: the share of its demand that a load draws when it has come back.

    A schedule must bear a return at the end of the period's switching. One in its first second would draw
    less later on, by up to `eased`, which is fixed at zero except for a bound.
    """
    add, periods, loads = family(model, "cold_load"), data.problem.periods, data.problem.loads
    cold = [unit for unit in data.loads if loads.comes_back_cold[unit]]
    model.eased = Var(cold, data.periods, within=NonNegativeReals, doc="unit period")
    model.eased.fix(0)
    model.share = Expression(cold, data.periods)
    slot_starts_s = periods.slots * data.grid.slot_s
    earliest = [data.grid.loads.cold_load.factor(slot_starts_s, start_s) for start_s in periods.start_s]
    for unit in cold:
        latest = [loads.cold_factor(unit, period) for period in data.periods]
        for period in data.periods:
            on_since = _on_since(model, data, unit, period)
            most, least = (_share(factors, period, on_since) for factors in (latest, earliest))
            model.share[unit, period] = most - model.eased[unit, period]
            add(model.share[unit, period] >= least)


def _on_since(model: ConcreteModel, data: Data, unit: int, period: int) -> dict[int, Any]:
    """By an earlier period, or BEFORE: whether it has been on from then to this one."""
    on_since, later = {period: model.on[unit, period]}, 1
    for since in reversed(range(BEFORE, period)):
        # Where it cannot go off, being on in one period implies the next.
        if data.problem.loads.may_go_off[unit, since + 1]:
            later = on_since[since + 1]
        on_since[since] = all_of(model, (running(model, data, unit, since), later))
    return on_since


def _share(factors: list[np.ndarray], period: int, on_since: dict[int, Any]) -> Any:
    """`factors` is [period of its return][period]. One that was never off draws its plain demand."""
    levels = [1.0, *(float(factors[since][period]) for since in range(period + 1)), 0.0]
    changes = ((since, levels[since + 1] - levels[since + 2]) for since in range(BEFORE, period + 1))
    return sum(change * on_since[since] for since, change in changes if abs(change) > 1e-9)


def drawn_share(model: ConcreteModel, data: Data, unit: int, period: int) -> Any:
    """Of its demand, for any unit: L or, with cold load, more."""
    return model.share[unit, period] if (unit, period) in model.share else running(model, data, unit, period)
