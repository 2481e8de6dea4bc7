"""The variables, with the paper's symbols. A variable's `doc` says what its indices are."""

from __future__ import annotations

from itertools import product
from typing import Any

from pyomo.environ import (
    Binary,
    ConcreteModel,
    ConstraintList,
    NonNegativeIntegers,
    NonNegativeReals,
    UnitInterval,
    Var,
    VarList,
)

from restoration_agent.planner.model.data import Data


def _var(doc: str, *indices: Any, **keys: Any) -> Var:
    return Var(*map(list, indices), doc=doc, initialize=0, **keys)


def configuration_variables(model: ConcreteModel, data: Data) -> None:
    steps, horizon_s = data.all_steps, data.grid.end_s - data.problem.state.time_s
    model.y = _var("switch step", data.links, steps, within=Binary)  # Y: the switch supplies a region
    model.z = _var("arc step", data.arcs, steps, within=UnitInterval)  # Z: in this direction
    model.x = _var("region step", data.regions, steps, within=Binary)  # X: the region is live
    model.psi = _var(
        "arc step", data.arcs, data.steps, within=NonNegativeReals
    )  # Psi: regions fed through it
    model.closed = _var("switch step", data.switches, steps, within=UnitInterval)
    model.moved = _var("switch step", data.switches, data.steps, within=UnitInterval)  # S: operated
    model.start_s = _var("step", data.steps, bounds=(0, horizon_s))  # T, from the plan's start
    model.crew_rounds = _var("step", data.steps, within=NonNegativeIntegers)  # up to and with this step
    initial = set(data.area.initial.values())
    for number, arc in data.arcs.items():
        model.z[number, 0].fix(int(arc in initial))
    for switch, arcs in data.arcs_of.items():
        model.y[switch, 0].fix(sum(model.z[arc, 0].value for arc in arcs))
    for switch in data.switches:
        model.closed[switch, 0].fix(int(data.problem.state.closed[switch]))
    for region in data.regions:
        model.x[region, 0].fix(int(region in data.area.initial))


def period_variables(model: ConcreteModel, data: Data) -> None:
    periods = data.periods
    model.k = _var("period step", periods, data.all_steps, within=Binary)  # K: the step holds in the period
    model.x_t = _var("region period", data.regions, periods, within=UnitInterval)  # X of the step that holds
    model.z_t = _var("arc period", data.arcs, periods, within=UnitInterval)
    model.island = _var("region switch period", data.regions, data.formers, periods, within=UnitInterval)
    model.on = _var("unit period", data.waiting, periods, within=Binary)  # L; for a generator, able to feed
    model.control = _var(
        "control period", data.controls, periods, within=NonNegativeReals
    )  # P and Q injected
    for (number, control, _), variable in model.control.items():
        variable.setub(float(data.devices[number].controls[control].high))
        if data.devices[number].stepped:
            variable.domain = NonNegativeIntegers
    model.direction = VarList(within=Binary)  # which of two opposite controls is in use


def flow_variables(model: ConcreteModel, data: Data) -> None:
    circuit, ranges, periods = data.circuit, data.ranges, data.flow_periods
    sections = [(branch, n) for branch, some in circuit.sections.items() for n in range(len(some))]
    tapped = [(branch, n) for branch, n in sections if branch in circuit.tap_of]
    positions = [(tap, n) for tap, steps in circuit.tap_positions.items() for n in range(len(steps))]
    model.tap = _var("position period", positions, periods, within=Binary)  # the tap is at this position
    model.v = _var("point period", circuit.points, periods, within=NonNegativeReals)  # V: squared voltage
    for (point, period), variable in model.v.items():
        variable.setub(float(ranges.v_high[point, period]))
    model.f = _var("section period", sections, periods, within=NonNegativeReals)  # F: squared current
    model.p, model.q = (_var("section period", sections, periods) for _ in "pq")
    model.v_start, model.v_end = (_var("section period", tapped, periods, bounds=(0, None)) for _ in range(2))
    negligible = [(*s, t) for s, t in product(sections, periods) if ranges.is_negligible(s[0], t)]
    model.p_lost, model.q_lost = (_var("section period", negligible) for _ in "pq")
    model.p_switch, model.q_switch = (_var("switch period", circuit.switch_ends, periods) for _ in "pq")
    model.q_held = _var("unit period", circuit.holders, periods)  # fed to hold a voltage
    model.at_q_limit = VarList(within=Binary)


def helper_variables(model: ConcreteModel, data: Data) -> None:
    """Those of `terms`. `follows` lists each variable whose value follows from earlier ones, and how."""
    model.product, model.products = VarList(within=UnitInterval), ConstraintList()
    model.term, model.terms = VarList(), ConstraintList()
    model.operations, model.operation_counts = VarList(within=NonNegativeReals), ConstraintList()
    model.follows = []
