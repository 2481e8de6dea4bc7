"""The equipment and its power flow as the state that other simulators get."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from restoration_agent.plant.equipment import Equipment
from restoration_agent.plant.flow import Measurements
from restoration_agent.protocol.messages import CommandReport, Curtailment, GridState, Happening
from restoration_agent.study.study import POWER_TABLES


def grid_state(
    equipment: Equipment, measured: Measurements, commands: list[CommandReport], log: list[Happening]
) -> GridState:
    switchgear, loads, buses = equipment.switchgear, equipment.loads["load"], equipment.loads["bus"]
    settings = {table: equipment.setting(table) for table in POWER_TABLES}
    flowing = {table: setting.flowing for table, setting in settings.items()}
    asked, offered = equipment.inputs.on_buses["load"], equipment.inputs.on_buses["sgen"]
    energised = equipment.live[buses.zones]
    waiting = equipment.bus_generators.waiting(equipment.live_since_s, equipment.time_s)
    demand_mw = np.maximum(equipment.own("load").flowing.real, 0) * equipment.topology.in_service[loads.zones]
    limits = [
        (table, row, p_mw)
        for table, generators in equipment.generators.items()
        for row, p_mw in sorted(generators.limit_mw.items())
    ]
    own = {table: equipment.own(table) for table in {table for table, _, _ in limits}}
    return GridState(
        time_s=equipment.time_s,
        converged=measured.converged,
        switch_closed=switchgear.closed.tolist(),
        load_closed=loads.closed.tolist(),
        load_resupplied_s=_listed(loads.resupplied_s, int),
        bus_energised=energised.tolist(),
        bus_reenergised_s=_listed(equipment.live_since_s[buses.zones], int),
        vm_pu=_listed(measured.vm_pu),
        loading_percent={table: _listed(values) for table, values in measured.loading_percent.items()},
        p_mw={table: power.real.tolist() for table, power in flowing.items()},
        q_mvar={table: power.imag.tolist() for table, power in flowing.items()},
        bus_p_mw=(asked - offered).real.tolist(),
        bus_q_mvar=(asked - offered).imag.tolist(),
        losses_mw=measured.losses_mw if measured.converged else None,
        faults=list(switchgear.faults.values()),
        locked=sorted(switchgear.out_of_bounds),
        dgs=[machine.report() for machine in equipment.machines],
        commands=commands,
        log=list(log),
        bus_load_closed=buses.closed.tolist(),
        bus_resupplied_s=_listed(buses.resupplied_s, int),
        bus_load_p_mw=asked.real.tolist(),
        bus_load_q_mvar=asked.imag.tolist(),
        bus_gen_p_mw=offered.real.tolist(),
        bus_gen_q_mvar=offered.imag.tolist(),
        bus_gen_connected=(energised & ~waiting).tolist(),
        overrides=equipment.inputs.overrides(),
        load_demand_mw=demand_mw.tolist(),
        locked_loads=sorted(loads.locked),
        locked_buses=sorted(buses.locked),
        tap_pos={table: _listed(positions) for table, positions in equipment.taps.positions.items()},
        tap_controller_due_s=[controller.due_s for controller in equipment.taps.controllers],
        curtailed=[
            Curtailment(element=table, index=int(equipment.study.net[table].index[row]), p_mw=p_mw)
            for table, row, p_mw in limits
        ],
        curtailed_mw=math.fsum(
            max(own[table].at(row).real - p_mw, 0) for table, row, p_mw in limits if settings[table].on[row]
        ),
        storages=[battery.report() for battery in equipment.batteries],
    )


def _listed(values: np.ndarray, kind: type = float) -> list[Any]:
    missing = np.isnan(values)
    listed = np.where(missing, 0, values).astype(kind).astype(object)
    listed[missing] = None
    return listed.tolist()
