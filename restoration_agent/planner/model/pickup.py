"""(17) and (18): loads."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel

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


def drawn_shares(model: ConcreteModel, data: Data, unit: int) -> list[Any]:
    """By period, the share of its demand that a unit draws: L or, with cold load, more."""
    loads = data.problem.loads
    if not loads.comes_back_cold[unit]:
        return [running(model, data, unit, period) for period in data.periods]
    # [since, period]: its share if it has been on since then. The first row is for one that was never off.
    factors = np.array([np.ones(len(data.periods)), *(loads.cold_factor(unit, t) for t in data.periods)])
    shares = []
    for period in data.periods:
        share, on_since = float(factors[period + 1, period]) * model.on[unit, period], [period]
        for since in reversed(range(BEFORE, period)):
            # Where it cannot go off, being on in one period implies the next.
            on_since = [since, *on_since[not loads.may_go_off[unit, since + 1] :]]
            if abs(change := float(factors[since + 1, period] - factors[since + 2, period])) > 1e-9:
                share += change * all_of(model, (running(model, data, unit, t) for t in on_since))
        shares.append(share)
    return shares
