"""Between the planner's operations and the elements and actions that commands name."""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.state import Gear, Operation
from restoration_agent.protocol.messages import Action, Command, Element
from restoration_agent.study.select import label
from restoration_agent.study.study import Study


def element_of_unit(unit: int, grid: Grid, study: Study) -> tuple[Element, int]:
    table, row = str(grid.network.units.table[unit]), grid.network.units.row[unit]
    table = table.removesuffix("_gen")
    return table, int(study.net[table].index[row])  # type: ignore[return-value]


def unit_label(unit: int, grid: Grid, study: Study) -> str:
    element, index = element_of_unit(unit, grid, study)
    return "the demand on " * (element == "bus") + label(study.net, element, index)


def named(operation: Operation, grid: Grid, study: Study) -> tuple[Element, int, Action]:
    position, close = operation.position, operation.close
    if operation.gear is Gear.BREAKER:
        return *element_of_unit(position, grid, study), "close" if close else "open"
    if operation.gear is Gear.TAP:
        device = next(device for device in grid.devices if device.unit == position)
        return device.element, device.index, "tap_up" if close else "tap_down"
    if position in grid.formers:
        device = grid.devices[grid.formers[position]]
        return device.element, device.index, "form" if close else "stop"
    return (
        "switch",
        int(study.net.switch.index[grid.network.switches.row[position]]),
        "close" if close else "open",
    )


def operation_of(command: Command, grid: Grid, study: Study) -> Operation | None:
    """None for a set-point, and for what lies outside the grid in view."""
    if command.action in ("setpoint", "release"):
        return None
    close = command.action in ("close", "form", "tap_up")
    row, network = study.net[command.element].index.get_loc(command.index), grid.network
    if command.element == "switch":
        gear, positions = Gear.SWITCH, np.flatnonzero(network.switches.row == row)
    elif command.action in ("form", "stop"):
        gear, positions = Gear.SWITCH, np.flatnonzero(grid.forming)
    elif command.action in ("open", "close"):
        gear, positions = Gear.BREAKER, np.flatnonzero(grid.loads.is_load & (network.units.row == row))
    else:
        gear, positions = Gear.TAP, grid.device_units[grid.stepped]
    options = (Operation(position, close, gear) for position in positions.tolist())
    wanted = (command.element, command.index, command.action)
    return next((operation for operation in options if named(operation, grid, study) == wanted), None)
