"""The variables, with the paper's symbols."""

from __future__ import annotations

from pyomo.environ import Binary, ConcreteModel, NonNegativeIntegers, NonNegativeReals, UnitInterval, Var

from restoration_agent.planner.model.data import Data


def configuration_variables(model: ConcreteModel, data: Data) -> None:
    model.y = Var(data.links, data.all_steps, within=Binary)  # Y: the switch supplies a region
    model.z = Var(list(data.arcs), data.steps, within=UnitInterval)  # Z: in this direction
    model.x = Var(data.regions, data.all_steps, within=Binary)  # X: the region is live
    model.psi = Var(list(data.arcs), data.steps, within=NonNegativeReals)  # Psi: regions fed through the arc
    model.closed = Var(data.switches, data.all_steps, within=UnitInterval)
    model.moved = Var(data.switches, data.steps, within=UnitInterval)  # S: operated in this step
    model.start_s = Var(data.steps, bounds=(data.problem.periods.start_s[0], data.grid.end_s))  # T
    model.crew_rounds = Var(data.steps, within=NonNegativeIntegers)
    initial = {arc.switch for arc in data.area.initial.values()}
    for switch in data.links:
        model.y[switch, 0].fix(int(switch in initial))
    for switch in data.switches:
        model.closed[switch, 0].fix(int(data.problem.state.closed[switch]))
    for region in data.regions:
        model.x[region, 0].fix(int(region in data.area.initial))


def period_variables(model: ConcreteModel, data: Data) -> None:
    periods = data.periods
    model.k = Var(periods, data.all_steps, within=Binary)  # K: the step holds in the period
    model.x_t = Var(data.regions, periods, within=UnitInterval)  # X and Y of the step that holds
    model.y_t = Var(data.links, periods, within=UnitInterval)
    model.on = Var(data.waiting, periods, within=Binary)  # L, also for generators: able to feed
    model.breaker_opened = Var(data.optional, within=UnitInterval)
    model.breaker_closed = Var(data.optional, within=UnitInterval)
    model.v = Var(data.points, periods, within=NonNegativeReals)  # V: squared voltage
    model.f = Var(data.branches, periods, within=NonNegativeReals)  # F: squared current
    model.p, model.q = Var(data.branches, periods), Var(data.branches, periods)
    model.p_switch, model.q_switch = Var(data.links, periods), Var(data.links, periods)
    model.p_dg, model.q_dg = Var(data.dgs, periods, within=NonNegativeReals), Var(data.dgs, periods)
    model.q_gen = Var(data.regulators, periods)
