"""Which commands there are, how long each takes, and whether a study's grid can take one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from restoration_agent.errors import InputError
from restoration_agent.protocol.messages import Command

if TYPE_CHECKING:
    from restoration_agent.study.study import DG, Storage, Study

BREAKER, TAP, UNIT = ("open", "close"), ("tap_up", "tap_down"), ("setpoint", "form", "stop")
ACTIONS: dict[str, tuple[str, ...]] = {
    "switch": BREAKER,
    "load": BREAKER,
    "sgen": (*UNIT, "release"),
    "gen": (*UNIT, "release"),
    "storage": UNIT,
    "bus": BREAKER,
    "trafo": TAP,
    "trafo3w": TAP,
}
AT_ONCE = ("setpoint", "release")
OPERATIONS = (*BREAKER, *TAP, "stop")  # these wait for the remote channel or a crew


def either(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last


def unit_of(study: Study, element: str, index: int) -> DG | Storage | None:
    """The dispatchable generator or storage, if the element is one."""
    units: tuple[DG | Storage, ...] = (*study.dgs, *study.storages)
    return next((unit for unit in units if (unit.element, unit.index) == (element, index)), None)


def takes_s(study: Study, element: str, index: int, action: str) -> int:
    """From the beginning of a command in the field to its effect."""
    if action == "form":
        unit = unit_of(study, element, index)
        return unit.startup_s if unit else 0
    if action == "stop":
        return study.switching.remote_seconds
    return 0 if action in AT_ONCE else study.switching.seconds_for(element, index)


def check_element(element: str) -> None:
    if element not in ACTIONS:
        raise InputError(f"the element must be {either(ACTIONS)}, not {element!r}")


def checked_command(command: Command, study: Study) -> Command:
    """With plain Python numbers. Raises InputError if the grid has no such element, or it no such action."""
    element, action, index = command.element, command.action, int(command.index)
    check_element(element)
    if action not in ACTIONS[element]:
        raise InputError(f"the action for a {element} must be {either(ACTIONS[element])}, not {action!r}")
    if index not in study.net[element].index:
        raise InputError(f"the grid has no {element} with index {index}")
    if need := lacking(study, element, index, action):
        raise InputError(f"{element} {index} {need}")
    p_mw = q_mvar = None
    if action == "setpoint":
        p_mw, q_mvar = float(math.nan if command.p_mw is None else command.p_mw), float(command.q_mvar or 0)
        if not (math.isfinite(p_mw) and math.isfinite(q_mvar)):
            raise InputError(f"the set-point of {element} {index} needs numbers for p_mw and q_mvar")
        if (element, index) in study.curtailable and (p_mw < 0 or q_mvar):
            raise InputError(
                f"the set-point of {element} {index} is a curtailment: it takes a p_mw of zero or more, "
                "and no q_mvar"
            )
    return Command(
        int(command.issued_s), int(command.done_s), element, index, action, p_mw, q_mvar, command.status
    )


def lacking(study: Study, element: str, index: int, action: str) -> str | None:
    """What the study would have to say for the element to take this action."""
    unit, curtailable = unit_of(study, element, index), (element, index) in study.curtailable
    if action in TAP and not any(tap.element == element and index in tap.indices for tap in study.taps):
        return "has no tap changer that may be moved; it needs a [[tap]] table"
    if action == "release" and not curtailable:
        return "cannot be curtailed; it needs a [[curtail]] table"
    if action == "setpoint" and not (unit or curtailable):
        table = "[[storage]]" if element == "storage" else "[[dg]] or [[curtail]]"
        return f"is not dispatchable; it needs a {table} table"
    if action in ("form", "stop") and not (unit and unit.grid_forming):
        return "cannot form an island; it needs grid_forming = true"
    return None
