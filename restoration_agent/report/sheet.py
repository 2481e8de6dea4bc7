"""The switching sheet: commands in clock times, the grid's own names and an operator's words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from restoration_agent.protocol.commands import AT_ONCE, TAP
from restoration_agent.protocol.messages import Command
from restoration_agent.protocol.plan import Plan
from restoration_agent.report.frames import clock_text
from restoration_agent.study.select import names
from restoration_agent.study.study import Study

COLUMNS = [
    *("issued", "done", "action", "element", "name", "index", "by", "p_mw", "q_mvar", "status"),
    *("instruction", "purpose"),
]
BREAKERS = {"switch": "switch", "load": "load breaker", "bus": "load breaker at bus"}
PHRASES = {
    "release": "lift the limit on {name}",
    "form": "start {name} to form an island",
    "stop": "stop {name}, which ends its island",
    "tap_up": "raise the tap position of {name} by one",
    "tap_down": "lower the tap position of {name} by one",
}


def sheet_frame(study: Study, commands: Sequence[Command], plans: Sequence[Plan]) -> pd.DataFrame:
    """In the order in which they take effect."""
    named = _names(study, commands)
    rows = [
        (
            *(clock_text(study, command.issued_s), clock_text(study, command.done_s)),
            *(command.action, command.element, named[command.element][command.index], command.index),
            "crew" if study.switching.is_manual(command.element, command.index) else "remote",
            *(command.p_mw, command.q_mvar, command.status),
            *(_instruction(study, command, named), _purpose(command, plans)),
        )
        for command in sorted(commands, key=lambda command: (command.done_s, command.action in AT_ONCE))
    ]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"p_mw": float, "q_mvar": float})


def instructions(study: Study, commands: Sequence[Command]) -> list[str]:
    named = _names(study, commands)
    return [_instruction(study, command, named) for command in commands]


def _names(study: Study, commands: Sequence[Command]) -> dict[str, pd.Series]:
    return {table: names(study.net, table) for table in {command.element for command in commands}}


def _instruction(study: Study, command: Command, named: Mapping[str, pd.Series]) -> str:
    element, index, action = command.element, command.index, command.action
    name, p_mw, q_mvar = named[element][index], command.p_mw or 0.0, command.q_mvar or 0.0
    if action in TAP:
        groups = (tap.indices for tap in study.taps if tap.element == element and index in tap.indices)
        name = " and ".join(named[element][list(next(groups, (index,)))])
    if action in PHRASES:
        return PHRASES[action].format(name=name)
    if action != "setpoint":
        return f"{action} {BREAKERS[element]} {name.removeprefix(f'{element} ')}"
    if (element, index) in study.curtailable:
        return f"limit {name} to {p_mw:.3f} MW"
    if element != "storage":
        return f"set {name} to {p_mw:.3f} MW, {q_mvar:.3f} Mvar"
    parts = [f"{'charge' if p_mw > 0 else 'discharge'} {abs(p_mw):.3f} MW"] * bool(p_mw)
    parts += [f"{'draw' if q_mvar > 0 else 'feed'} {abs(q_mvar):.3f} Mvar"] * bool(q_mvar)
    return f"set {name} to {' and '.join(parts) or 'idle'}"


def _purpose(command: Command, plans: Sequence[Plan]) -> str:
    """From the plan in force when it was issued. A slow switch or link may have moved its times."""
    if command.action in AT_ONCE:
        return ""
    what = (command.element, command.index, command.action)
    for plan in reversed(plans):
        alike = [other for other in plan.commands if (other.element, other.index, other.action) == what]
        if alike and plan.made_s <= command.issued_s:
            planned = min(alike, key=lambda other: abs(other.issued_s - command.issued_s))
            return plan.purposes.get(planned.done_s, "")
    return ""
