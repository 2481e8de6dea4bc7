"""Between schedules and the values of the model's variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, value

from restoration_agent.planner.model.data import Data
from restoration_agent.planner.model.generation import injected
from restoration_agent.planner.network.powerflow import Flow
from restoration_agent.planner.problem.problem import Schedule, Step


def decisions(model: ConcreteModel, data: Data) -> Schedule:
    """What the variables say. The power flow has not seen it."""
    problem, steps, on = data.problem, [], data.problem.on_anyway.copy()
    for step in data.steps:
        if held := [period for period in data.periods if model.k[period, step].value > 0.5]:
            closed = problem.state.closed.copy()
            closed[data.switches] = [model.closed[switch, step].value > 0.5 for switch in data.switches]
            steps.append(Step(held[0], closed))
    for index, variable in model.on.items():
        on[index] = variable.value > 0.5
    dispatch = np.zeros((len(data.devices), len(data.periods)), complex)
    for number, period in np.ndindex(*dispatch.shape):
        dispatch[number, period] = complex(*map(value, injected(model, data, number, period)))
    dispatch[data.grid.stepped] = dispatch[data.grid.stepped].round()
    return Schedule(tuple(steps), on, dispatch, problem.objective(on))


def assign(model: ConcreteModel, data: Data, schedule: Schedule) -> None:
    """Gives every variable its value under the schedule, those of the flow from the AC power flow."""
    problem = data.problem
    _configurations(model, data, schedule.steps)
    for index, variable in model.on.items():
        _set(variable, schedule.on[index])
    points, slots = problem.points(schedule.steps, schedule.on), problem.periods.slots
    dispatch = points.balanced(schedule.dispatch)
    for number, device in data.devices.items():
        for index, level in np.ndenumerate(device.levels(dispatch[number], slots)):
            _set(model.control[number, *index], round(level) if device.stepped else level)
    drawn = points.with_dispatch(dispatch)
    tap_steps = drawn.real.copy()
    tap_steps[data.grid.controllers.units] = points.controlled_taps(drawn)[1]
    for periods, flow in points.flows(drawn, settled_only=True):
        for case, period in enumerate(periods.tolist()):
            if period in data.flow_periods:
                _branch_flows(model, data, flow, case, period, tap_steps[:, period])
                _held_powers(model, data, flow, case, period, drawn[:, period])
    for variable, worked_out in model.follows:
        _set(variable, worked_out())
    for period in data.flow_periods:
        _switch_flows(model, data, period, points.circuits[period].closed)


def _set(variable: Any, number: Any) -> None:
    variable.set_value(float(number), skip_validation=True)


def _configurations(model: ConcreteModel, data: Data, steps: Sequence[Step]) -> None:
    positions = [data.problem.state.closed, *(step.closed for step in steps)]
    positions += positions[-1:] * (len(data.all_steps) - len(positions))
    for step in data.steps:
        closed, forest = positions[step], data.area.forest_of(positions[step])
        behind = Counter(forest.keys())
        for arc in reversed(forest.values()):
            behind[arc.parent] += behind[arc.child]
        for number, arc in data.arcs.items():
            _set(model.z[number, step], used := forest.get(arc.child) == arc)
            _set(model.psi[number, step], used * behind[arc.child])
        for switch, arcs in data.arcs_of.items():
            _set(model.y[switch, step], sum(model.z[arc, step].value for arc in arcs))
        for region in data.regions:
            _set(model.x[region, step], region in forest)
        for switch in data.switches:
            _set(model.closed[switch, step], closed[switch])
            _set(model.moved[switch, step], closed[switch] != positions[step - 1][switch])
    for period in data.periods:
        holds = sum(step.period <= period for step in steps)
        for step in data.all_steps:
            _set(model.k[period, step], step == holds)
        for number in data.arcs:
            _set(model.z_t[number, period], model.z[number, holds].value)
        for region, source in data.sources_of_regions(positions[holds]).items():
            _set(model.x_t[region, period], model.x[region, holds].value)
            for former in data.formers:
                _set(model.island[region, former, period], former == source)


def _branch_flows(
    model: ConcreteModel, data: Data, flow: Flow, case: int, period: int, tap_steps: np.ndarray
) -> None:
    circuit, v = data.circuit, np.zeros(data.circuit.count)
    v[circuit.point] = flow.vm_pu[:, case] ** 2
    for point in circuit.points:
        _set(model.v[point, period], v[point])
    position = {tap: circuit.position_of(tap, tap_steps[tap]) for tap in circuit.tap_positions}
    for tap, steps in circuit.tap_positions.items():
        for n in range(len(steps)):
            _set(model.tap[tap, n, period], n == position[tap])
    entering = (flow.voltage[flow.circuit.start, case] * flow.current[0, :, case].conj()).tolist()
    for branch, (start, end) in circuit.branch_ends.items():
        for n, (z, near, _, ratio) in enumerate(circuit.sections[branch]):
            index, used = (branch, n, period), n == position.get(circuit.tap_of.get(branch, -1), 0)
            power = (entering[branch] - near.conjugate() * v[start] / ratio) * used
            squared = abs(power) ** 2 * ratio / v[start] if v[start] else 0.0
            for variables, number in (
                (model.p, power.real),
                (model.q, power.imag),
                (model.f, squared),
                (model.p_lost, z.real * squared),
                (model.q_lost, z.imag * squared),
                (model.v_start, v[start] * used),
                (model.v_end, v[end] * used),
            ):
                if index in variables:
                    _set(variables[index], number)


def _held_powers(
    model: ConcreteModel, data: Data, flow: Flow, case: int, period: int, drawn: np.ndarray
) -> None:
    """Units on one busbar each give the least that they can, and then in turn what is lacking."""
    if not (holders := data.circuit.holders):
        return
    point_of, on = flow.circuit.point_of_unit, flow.on[:, case]
    lacking = -flow.demand.at(flow.voltage)[:, case].imag
    np.add.at(lacking, point_of, drawn.imag * ~data.grid.holds_voltage)
    ranges = {unit: np.multiply(data.ranges.held_mvar[unit], on[unit]) for unit in holders}
    for unit in holders:
        lacking[point_of[unit]] -= ranges[unit][0]
    for unit, (low, high) in ranges.items():
        more = np.clip(lacking[point_of[unit]], 0, high - low)
        lacking[point_of[unit]] -= more
        _set(model.q_held[unit, period], low + more)


def _switch_flows(model: ConcreteModel, data: Data, period: int, closed: np.ndarray) -> None:
    """The closed switches join points into trees. Leaf by leaf, each carries what its leaf lacks."""
    circuit, at = data.circuit, dict[int, set[int]]()
    for switch, ends in circuit.switch_ends.items():
        _set(model.p_switch[switch, period], 0)
        _set(model.q_switch[switch, period], 0)
        for point in ends if closed[switch] else ():
            at.setdefault(point, set()).add(switch)
    leaves = list(at)
    for point in leaves:
        if len(at[point]) == 1 and point not in circuit.sources:
            start, end = circuit.switch_ends[switch := at[point].pop()]
            for flows, balance in (
                (model.p_switch, model.active_power_balance),
                (model.q_switch, model.reactive_power_balance),
            ):
                _set(flows[switch, period], value(balance[point, period].body) * (1 if point == end else -1))
            at[start + end - point].remove(switch)
            leaves.append(start + end - point)
