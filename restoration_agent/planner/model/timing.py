"""(15) and (16): which step holds in which period, and the time that its switching takes."""

from __future__ import annotations

import math
from itertools import product
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, UnitInterval, Var, value

from restoration_agent.planner.model.data import Data
from restoration_agent.planner.model.terms import family, live_in_period


def _still_to_come(model: ConcreteModel, step: int, period: int) -> Any:
    return sum(model.k[period, earlier] for earlier in range(step))


def time_mapping(model: ConcreteModel, data: Data) -> None:
    """(15), with no M. A step starts with a period, after the step before; an unused one, at the end."""
    add, periods = family(model, "time_mapping"), data.problem.periods
    lengths_s = (periods.end_s - periods.start_s).tolist()
    for period in data.periods:
        add(sum(model.k[period, step] for step in data.all_steps) == 1)
    for period, step in product(data.periods, data.steps):
        to_come = _still_to_come(model, step, period)
        if period:
            add(to_come <= _still_to_come(model, step, period - 1))
        if step > 1:
            add(to_come >= (_still_to_come(model, step - 1, period - 1) if period else 1))
    for step in data.steps:
        waited_s = sum(lengths_s[period] * _still_to_come(model, step, period) for period in data.periods)
        add(model.start_s[step] == waited_s)
        model.follows.append((model.start_s[step], lambda waited_s=waited_s: value(waited_s)))
        for switch in data.switches:
            add(model.moved[switch, step] <= 1 - _still_to_come(model, step, data.periods[-1]))


def step_times(model: ConcreteModel, data: Data) -> None:
    """(16). Slow work is done before the step's first period, remote work by the end of that period."""
    add, problem, grid = family(model, "step_times"), data.problem, data.grid
    now_s, rules = problem.state.time_s, grid.switching
    manual = [switch for switch in data.switches if grid.manual[switch]]
    begun = [switch for switch in manual if switch in problem.due_s]
    later_s = np.diff(problem.periods.end_s).tolist()
    # Crews work ahead, so their operations add up over the steps. One that is under way needs no new crew.
    model.under_way = Var(begun, data.steps, within=UnitInterval, doc="switch step")
    for step in data.steps:
        start_s, so_far = model.start_s[step], range(1, step + 1)
        for switch in begun:
            moves = sum(model.moved[switch, s] for s in so_far)
            add(model.under_way[switch, step] <= moves)
            add((problem.soonest_s(switch) - now_s) * model.moved[switch, step] <= start_s)
            model.follows.append((model.under_way[switch, step], lambda moves=moves: min(value(moves), 1)))
        by_hand = sum(model.moved[switch, s] for switch, s in product(manual, so_far))
        by_hand -= sum(model.under_way[switch, step] for switch in begun)
        add(by_hand <= rules.crews * model.crew_rounds[step])
        add(rules.manual_seconds * model.crew_rounds[step] <= start_s)
        model.follows.append((model.crew_rounds[step], lambda n=by_hand: math.ceil(value(n) / rules.crews)))

        remote = sum(model.moved[switch, step] for switch in data.switches if not grid.manual[switch])
        for switch in data.formers:
            add((problem.soonest_s(switch) - now_s) * closing(model, switch, step) <= start_s)
            remote -= closing(
                model, switch, step
            )  # a unit starts by itself, and is stopped by remote control
        first_end_s = int(problem.periods.end_s[0]) - now_s
        first_end_s += sum(seconds * _still_to_come(model, step, t) for t, seconds in enumerate(later_s))
        add((model.start_s[step - 1] if step > 1 else 0) + rules.remote_seconds * remote <= first_end_s)


def closing(model: ConcreteModel, switch: int, step: int) -> Any:
    return (model.moved[switch, step] + model.closed[switch, step] - model.closed[switch, step - 1]) / 2


def status_by_period(model: ConcreteModel, data: Data) -> None:
    """The paper's terms X + 1 - K and X - 1 + K, stated once here for all of (17) to (29)."""
    add = family(model, "status_by_period")
    for arc, period, step in product(data.arcs, data.periods, data.all_steps):
        add(model.z_t[arc, period] <= model.z[arc, step] + 1 - model.k[period, step])
        add(model.z_t[arc, period] >= model.z[arc, step] - 1 + model.k[period, step])
    for region, period in product(data.regions, data.periods):
        add(model.x_t[region, period] == sum(model.z_t[arc, period] for arc in data.arcs_into[region]))
        if region in data.area.kept:
            add(model.x_t[region, period] == 1)
    # Implied by the steps, but not while K is a fraction.
    for switch, period in product(data.links, data.periods):
        for region in data.area.sides[switch].tolist():
            if region >= 0:
                add(supplying(model, data, switch, period) <= live_in_period(model, region, period))


def supplying(model: ConcreteModel, data: Data, switch: int, period: int) -> Any:
    """Y of the step that holds. A forming unit that no plan can stop has no arc."""
    return sum(model.z_t[arc, period] for arc in data.arcs_of[switch]) if switch in data.arcs_of else 1
