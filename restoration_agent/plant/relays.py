"""The equipment's power flow, and what acts on it: the islands' protection and the tap controllers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from restoration_agent.plant.equipment import Equipment
from restoration_agent.plant.flow import Columns, Measurements, PowerFlow, StandIn
from restoration_agent.plant.units import Unit
from restoration_agent.study.study import POWER_TABLES


def columns(equipment: Equipment) -> Columns:
    """What belongs in pandapower's tables."""
    switchgear = equipment.switchgear
    feeding = equipment.topology.grids_in_service & ~switchgear.faulted[equipment.topology.grid_zones]
    found = {("switch", "closed"): switchgear.closed, ("ext_grid", "in_service"): feeding}
    for table in POWER_TABLES:
        power, found[table, "scaling"], found[table, "in_service"] = equipment.setting(table)
        found[table, "p_mw"] = power.real
        if table != "gen":
            found[table, "q_mvar"] = power.imag
    return found | {(table, "tap_pos"): equipment.taps.positions[table] for table in equipment.taps.moving}


def solve(equipment: Equipment, flow: PowerFlow, alone: Unit | None = None) -> Measurements:
    """Of the whole grid, or of one unit's island."""
    tables, formers = columns(equipment), equipment.formers
    stand_ins = _stand_ins(equipment, tables, [alone] if alone else formers)
    for unit in formers:
        # Its balance is a result. Written back, it would call for another power flow.
        tables[unit.element, "in_service"][unit.row] = False
        for column in ("p_mw", "q_mvar", "scaling"):
            if (unit.element, column) in tables:
                tables[unit.element, column][unit.row] = column == "scaling"
    if alone:
        tables["ext_grid", "in_service"][:] = False
        tables["gen", "in_service"] &= ~equipment.study.net.gen.slack.to_numpy(bool)
    # pandapower finds the dead buses itself, also where a user has switched in the net.
    asked, waiting = equipment.inputs.on_buses, equipment.bus_generators.waiting
    on_buses = {
        "load": asked["load"] * equipment.cold_factor("bus") * equipment.loads["bus"].closed,
        "sgen": asked["sgen"] * ~waiting(equipment.live_since_s, equipment.time_s),
    }
    return flow.run(tables, on_buses, stand_ins, bool(equipment.live.any()))


def _stand_ins(equipment: Equipment, tables: Columns, formers: Sequence[Unit]) -> list[StandIn]:
    """pandapower has no sgen or storage that holds a voltage, and no gen that does not."""
    found = [StandIn(u.element, u.index, u.bus, u.FEEDING, vm_pu=u.rating.vm_pu) for u in formers]
    if gens := [unit for unit in equipment.machines if unit.element == "gen" and not unit.forming]:
        own, flowing = equipment.own("gen"), equipment.setting("gen").flowing
        for unit in gens:
            if not unit.holds_voltage(own.at(unit.row)):
                tables["gen", "in_service"][unit.row] = False
                found.append(StandIn("gen", unit.index, unit.bus, unit.FEEDING, complex(flowing[unit.row])))
    return found


def are_armed(equipment: Equipment) -> bool:
    return bool(equipment.taps.controllers or equipment.formers)


def act(equipment: Equipment, flow: PowerFlow) -> None:
    def voltages() -> np.ndarray:
        return solve(equipment, flow).vm_pu

    _protect_islands(equipment, flow)
    moved = equipment.taps.control(equipment.time_s, voltages, equipment.switchgear.closed, equipment.live)
    for controller in moved:
        equipment.note("tap", controller.element, controller.indices[0])
    if moved:
        _protect_islands(equipment, flow)


def _protect_islands(equipment: Equipment, flow: PowerFlow) -> None:
    if not equipment.formers:
        return
    whole, reasons = solve(equipment, flow), {}
    for unit in equipment.formers:
        # One part that collapses leaves all without a result, so each island is then tried alone.
        measured = whole if whole.converged else solve(equipment, flow, alone=unit)
        unit.balance = measured.balances.get((unit.element, unit.index), 0j)
        if reason := unit.overload() if measured.converged else "its island's voltage collapses":
            reasons[unit] = reason
    if reasons:
        equipment.trip(reasons)
