"""What may be operated: no fuse, nothing locked, and no breaker that is not there."""

from __future__ import annotations

from collections.abc import Iterator

from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import History
from restoration_agent.protocol.commands import BREAKER
from restoration_agent.protocol.messages import Command


def check(history: History) -> Iterator[Finding]:
    study = history.study
    has_breaker = {"load": study.load_has_breaker, "bus": study.bus_has_breaker}
    for command in history.commands:
        if command.action not in BREAKER:
            continue
        element, index = command.element, command.index
        if element == "switch" and index in study.switching.fuses:
            yield Finding.on(command, "fuse")
        elif all(_locked(history, command, command.issued_s - age_s) for age_s in (0, history.round_trip_s)):
            yield Finding.on(command, "locked")
        if element in has_breaker and not has_breaker[element][history.row(element, index)]:
            yield Finding.on(command, "no_breaker")


def _locked(history: History, command: Command, time_s: int) -> bool:
    state = history.states[history.at(time_s)]
    locked = {"switch": state["locked"], "load": state["locked_loads"], "bus": state["locked_buses"]}
    return command.index in locked[command.element]
