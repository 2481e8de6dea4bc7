"""(26) to (29): generators. PV and wind are negative demand, with (29) for their reconnection."""

from __future__ import annotations

import math
from itertools import product

from pyomo.environ import ConcreteModel

from restoration_agent.planner.model.data import Data, family, live_in_period, running
from restoration_agent.planner.problem.problem import NEVER


def apparent_power(model: ConcreteModel, data: Data) -> None:
    """(26). A substation's limit is its transformer's, in (19)."""
    add = family(model, "apparent_power")
    for dg, period in product(data.dgs, data.periods):
        add(model.p_dg[dg, period] ** 2 + model.q_dg[dg, period] ** 2 <= data.grid.devices[dg].s_max_mva ** 2)


def energy(model: ConcreteModel, data: Data) -> None:
    """(27). The stock only falls, so it is enough that it lasts to the end."""
    add = family(model, "energy")
    for dg, fuel_mwh in enumerate(data.problem.state.energy_mwh.tolist()):
        if math.isfinite(fuel_mwh):
            add(
                sum(h * model.p_dg[dg, t] for t, h in enumerate(data.problem.periods.hours.tolist()))
                <= max(fuel_mwh, 0)
            )


def power_limits(model: ConcreteModel, data: Data) -> None:
    """(28), with the ratings in place of M."""
    add = family(model, "power_limits")
    for dg, period in product(data.dgs, data.periods):
        rating, ready = data.grid.devices[dg], running(model, data, int(data.grid.device_units[dg]), period)
        add(model.p_dg[dg, period] <= rating.controls[0].high * ready)
        add(model.q_dg[dg, period] <= rating.controls[-2].high * ready)
        add(model.q_dg[dg, period] >= -rating.controls[-1].high * ready)


def start_up(model: ConcreteModel, data: Data) -> None:
    """(29): able to feed once its bus has been live for its start-up time, across steps."""
    add = family(model, "start_up")
    for unit, period in product(data.waiting, data.periods):
        if not data.grid.loads.is_load[unit]:
            since, region = int(data.problem.live_by[unit, period]), int(data.area.region_of_unit[unit])
            add(model.on[unit, period] == (0 if since == NEVER else live_in_period(model, region, since)))


def voltage_control(model: ConcreteModel, data: Data) -> None:
    """Not in the paper: a pandapower `gen` holds its voltage with whatever reactive power that takes."""
    add, big = family(model, "voltage_control"), float(data.backbone.v_high.max())
    for unit, period in product(data.regulators, data.periods):
        on, v = running(model, data, unit, period), model.v[int(data.backbone.point_of_unit[unit]), period]
        for sign in (1, -1):
            add(sign * model.q_gen[unit, period] <= data.big_mva * on)
            add(sign * (v - float(data.grid.network.units.vm_set_pu[unit]) ** 2) <= big * (1 - on))
