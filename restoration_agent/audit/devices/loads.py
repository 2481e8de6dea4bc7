"""Supplied loads stay on, except to clear a violation, to hand an island over, or if the study allows it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from restoration_agent.audit.devices import islands
from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import NO_ISLAND, History
from restoration_agent.protocol.messages import Command


def check(history: History, broken_limits: Sequence[Finding]) -> Iterator[Finding]:
    rules = history.study.switching
    for command in history.commands:
        if command.action not in ("open", "stop") or command.status != "done":
            continue
        before, after = history.at(command.done_s - 1), history.at(command.done_s)
        lost = history.supplied[before] & ~history.supplied[after] & history.in_use[before]
        if not lost.any():
            continue
        since_s = command.issued_s - history.study.slot_s
        forced = any(one.start_s < command.done_s and one.end_s > since_s for one in broken_limits)
        for load in np.flatnonzero(lost & _cut_off(history, command, before)).tolist():
            back = np.flatnonzero(history.supplied[after:, load])
            back_s = int(history.start_s[after + back[0]]) if len(back) else history.record.end_s
            brief = back_s - command.done_s <= rules.remote_seconds and rules.transfer == "open"
            unit = int(history.island[before, history.load_zones[load]])
            if unit != NO_ISLAND and islands.is_handover(history, load, command.done_s, back_s):
                yield Finding("handover", *history.loads[load], command.done_s, back_s)
            elif forced and not brief:
                yield Finding("shed", *history.loads[load], command.done_s, back_s)
            elif unit != NO_ISLAND and islands.cannot_carry_on(history, unit, command):
                yield Finding("island_shed", *history.loads[load], command.done_s, back_s)
            elif rules.transfer == "closed":
                yield Finding("interruption", *history.loads[load], command.done_s, command.done_s + 1)


def _cut_off(history: History, command: Command, before: int) -> np.ndarray:
    """The loads that this command alone would put out: a fault may come in the same second."""
    target = (command.element, command.index)
    if command.action == "stop":
        stopped = [n for n, unit in enumerate(history.units) if (unit.element, unit.index) == target]
        return np.isin(history.island[before, history.load_zones], stopped)
    if command.element != "switch":
        return np.array([load == target for load in history.loads], bool)
    closed = history.closed[before].copy()
    closed[history.row(*target)] = False
    on_grid, island = history.fed(before, closed)
    return (~on_grid & (island == NO_ISLAND))[history.load_zones]
