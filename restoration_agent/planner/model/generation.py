"""(26) to (29), for all that the agent may set. PV and wind are negative demand, and follow (29)."""

from __future__ import annotations

import math
from itertools import combinations, product
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, value

from restoration_agent.planner.model.data import BEFORE, Data
from restoration_agent.planner.model.terms import all_of, family, named, running, supplied_from
from restoration_agent.planner.model.timing import supplying

AT_LIMIT_MVAR = 1e-7


def injected(model: ConcreteModel, data: Data, number: int, period: int) -> tuple[Any, Any]:
    """P and Q of a device's dispatch."""
    slot = data.problem.periods.slots[period]
    fed = [complex(control.fed(slot)) for control in data.devices[number].controls]
    levels = [model.control[number, control, period] for control in range(len(fed))]
    return (
        sum(mva.real * level for mva, level in zip(fed, levels, strict=True) if mva.real),
        sum(mva.imag * level for mva, level in zip(fed, levels, strict=True) if mva.imag),
    )


def apparent_power(model: ConcreteModel, data: Data) -> None:
    """(26). A substation's limit is its transformer's, in (19)."""
    add = family(model, "apparent_power")
    for (number, device), period in product(data.devices.items(), data.periods):
        if 0 < device.s_max_mva < math.inf:
            p, q = (named(model, power) for power in injected(model, data, number, period))
            add(p**2 + q**2 <= float(device.s_max_mva) ** 2)


def energy(model: ConcreteModel, data: Data) -> None:
    """(27), for each of a device's stocks. One that only falls need only last to the end."""
    add, problem = family(model, "energy"), data.problem
    for number, device in data.devices.items():
        for stock in device.stocks(float(problem.state.energy_mwh[number]), relaxed=True):
            used_mwh = 0
            for period, hours in enumerate(problem.periods.hours.tolist()):
                rates = enumerate(stock.rates_mw)
                used_mwh = used_mwh + sum(
                    hours * mw * model.control[number, c, period] for c, mw in rates if mw
                )
                if stock.refills or period == data.periods[-1]:
                    add(used_mwh <= float(stock.room_mwh))


def power_limits(model: ConcreteModel, data: Data) -> None:
    """(28), with each control's range in place of M."""
    add = family(model, "power_limits")
    for (number, index), period in product(data.controls, data.periods):
        device, level = data.devices[number], model.control[number, index, period]
        control, ready = device.controls[index], running(model, data, device.unit, period)
        add(level <= float(control.high) * ready)
        if control.low:
            add(level >= float(control.low) * ready)


def one_direction(model: ConcreteModel, data: Data) -> None:
    """Not in the paper: no set-point uses two opposite controls at once, which could waste a stock."""
    add = family(model, "one_direction")
    for number, device in data.devices.items():
        stocks = device.stocks(float(data.problem.state.energy_mwh[number]), relaxed=True)
        for (i, one), (j, other) in combinations(enumerate(device.controls), 2):
            wasteful = any(stock.rates_mw[i] + stock.rates_mw[j] for stock in stocks)
            for period in data.periods if wasteful and np.all(one.fed_mva == -other.fed_mva) else ():
                first, level = model.direction.add(), model.control[number, i, period]
                add(level <= float(one.high) * first)
                add(model.control[number, j, period] <= float(other.high) * (1 - first))
                model.follows.append((first, lambda level=level: int(level.value > 0)))


def start_up(model: ConcreteModel, data: Data) -> None:
    """(29): able to feed once one source has supplied its bus for its start-up time, or while it forms."""
    add, problem, grid = family(model, "start_up"), data.problem, data.grid
    untouched = problem.reachable(())
    live_since = np.searchsorted(problem.periods.start_s, problem.live_since_by_s, side="right") - 1
    forms = {grid.devices[grid.formers[switch]].unit: switch for switch in data.formers}
    throughout: dict[tuple[int, int, int, int], Any] = {}
    for unit in data.waiting:
        if grid.loads.is_load[unit]:
            continue
        region = data.region_of_unit[unit]
        for period, since in enumerate(live_since[unit].tolist()):
            ready = supplying(model, data, forms[unit], period) if unit in forms else 0
            for source in data.sources if since != BEFORE or untouched[unit, period] else ():
                if source != forms.get(unit):
                    if (key := (region, source, since, period)) not in throughout:
                        window = range(since, period + 1)
                        throughout[key] = all_of(
                            model, (supplied_from(model, data, *key[:2], t) for t in window)
                        )
                    ready = ready + throughout[key]
            add(model.on[unit, period] == ready)


def voltage_control(model: ConcreteModel, data: Data) -> None:
    """Not in the paper: a `gen` or an extended ward holds its voltage, until its Q reaches a limit."""
    add, units, ranges = family(model, "voltage_control"), data.grid.network.units, data.ranges
    for unit, period in product(data.circuit.holders, data.flow_periods):
        point, (low, high) = data.circuit.point_of_unit[unit], ranges.held_mvar[unit]
        on, q, v_set = (
            running(model, data, unit, period),
            model.q_held[unit, period],
            units.vm_set_pu[unit] ** 2,
        )
        add(q >= low * on)
        add(q <= high * on)
        # At its upper limit the voltage may sag, at its lower one it may rise.
        for sign, limit, big in (
            (1, float(units.q_max_mvar[unit]), v_set),
            (-1, float(units.q_min_mvar[unit]), max(ranges.v_high[point, period] - v_set, 0)),
        ):
            saturated = 0
            if low <= limit <= high:
                saturated = model.at_q_limit.add()
                add(saturated <= on)
                add(sign * (limit * on - q) <= (high - low) * (1 - saturated))
                model.follows.append(
                    (saturated, lambda q=q, at=limit, on=on: value(on) * (abs(q.value - at) < AT_LIMIT_MVAR))
                )
            add(sign * (float(v_set) - model.v[point, period]) <= float(big) * (1 - on + saturated))
