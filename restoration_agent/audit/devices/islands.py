"""An island has one grid-forming unit, which starts on a dead bus, keeps to its ratings and does not trip."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from restoration_agent.audit.devices import units
from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import History
from restoration_agent.protocol.commands import AT_ONCE, takes_s
from restoration_agent.protocol.messages import Command
from restoration_agent.study.study import Powers, Storage

TOLERANCE_SHARE = 1e-4  # of the rating, as the unit's own protection has it
SURPRISES = ("fault", "open", "close", "dg_trip")  # log entries that are not the agent's doing


def check(history: History) -> Iterator[Finding]:
    for position, unit in enumerate(history.units):
        if unit.grid_forming:
            yield from _starts(history, position)
            yield from _states(history, position)
            yield from _trips(history, position)


def _starts(history: History, position: int) -> Iterator[Finding]:
    unit, zone = history.units[position], history.unit_zones[position]
    for command in history.commands_to(unit.element, unit.index, "form"):
        # A bus that turns unfit while the unit starts is nobody's mistake.
        numbers = (history.at(command.issued_s - history.round_trip_s), history.at(command.done_s))
        unfit = (history.live[n, zone] or _faulted(history, n, zone) for n in numbers)
        if command.status == "failed" and all(unfit):
            yield Finding.on(command, "form_refused")


def _faulted(history: History, number: int, zone: int) -> bool:
    part = history.parts(history.closed[number])
    return part[zone] in part[history.fault_zones[number]]


def _states(history: History, position: int) -> Iterator[Finding]:
    unit = history.units[position]
    power_mva = history.power_mva(unit.element, unit.index)
    tolerance_mva = units.TOLERANCE_MW + TOLERANCE_SHARE * unit.s_max_mva
    for number in np.flatnonzero(history.forming[:, position]).tolist():
        if history.island[number, history.unit_zones[position]] != position:
            yield Finding("two_sources", unit.element, unit.index, *history.span(number))
        if units.beyond_ratings_mva(unit, power_mva[number]) > tolerance_mva:
            yield Finding("dg_rating", unit.element, unit.index, *history.span(number))


def _trips(history: History, position: int) -> Iterator[Finding]:
    unit = history.units[position]
    for entry in history.log:
        kind, time_s = entry["kind"], entry["time_s"]
        own = (entry["element"], entry["index"]) == (unit.element, unit.index)
        if not own or kind not in ("island_trip", "out_of_sync"):
            continue
        if kind == "out_of_sync":
            ours, remark = history.agent_closes(time_s), ""
        else:
            surprised = any(e["time_s"] == time_s and e["kind"] in SURPRISES for e in history.log)
            number = history.at(time_s)
            disabled = not history.in_service(unit.element)[number, history.row(unit.element, unit.index)]
            ours = not (surprised or disabled) and history.ordered_by_agent(number, unit, "form")
            remark = entry.get("reason", "")
        yield Finding(kind, unit.element, unit.index, time_s, time_s + 1, inherited=not ours, remark=remark)


def is_handover(history: History, load: int, off_s: int, back_s: int) -> bool:
    """This load of an island is back, from another source, as soon as the operations in between allow.

    One more operation, and the link's time for each, are granted. The run may end in the middle of it.
    """
    study, sources = history.study, history.island[:, history.load_zones[load]]
    between = [c for c in history.commands if off_s < c.done_s <= back_s and c.action not in AT_ONCE]
    if back_s < history.record.end_s:
        moves = sources[history.at(back_s)] != sources[history.at(off_s - 1)]
    else:
        moves = any(command.done_s == back_s for command in between)
    waits_s = history.round_trip_s + study.agent.command_delay_seconds
    busy_s = sum(takes_s(study, c.element, c.index, c.action) + waits_s for c in between)
    return bool(moves) and back_s - off_s <= busy_s + study.switching.remote_seconds + waits_s


def cannot_carry_on(history: History, position: int, command: Command) -> bool:
    """As the island was, its unit would run empty before the end, or pass its rating within a slot."""
    study, unit, number = history.study, history.units[position], history.at(command.done_s - 1)
    report, power_mva = history.reports[number][position], history.power_mva(unit.element, unit.index)[number]
    if isinstance(unit, Storage):
        sign, left_mwh = -1, report["energy_mwh"] * unit.efficiency
    else:
        sign, left_mwh = 1, unit.energy_mwh - report["energy_used_mwh"]
    start_s = int(history.start_s[number])
    slots = np.arange(history.slot[number], len(study.actual.p_mw["load"]))
    edges_s = np.append(
        np.maximum(slots * study.slot_s, start_s), max(study.duration_s, history.record.end_s)
    )
    for powers in (study.forecast, study.actual):
        later_mva = power_mva + sign * _rise_mva(history, position, number, powers)
        needed_mwh = np.maximum(sign * later_mva.real, 0) @ np.diff(edges_s) / 3600
        soon_mva = later_mva[edges_s[:-1] <= command.done_s + study.slot_s]
        if needed_mwh > left_mwh or any(units.beyond_ratings_mva(unit, mva) > 0 for mva in soon_mva):
            return True
    return False


def _rise_mva(history: History, position: int, number: int, powers: Powers) -> np.ndarray:
    """For this state's slot and those after it: by how much the island's profiles ask for more than now."""
    state, net, slot = history.states[number], history.study.net, history.slot[number]
    drawn_mva = np.zeros(len(powers.p_mw["load"]) - slot, complex)
    for table, sign in (("load", 1), ("sgen", -1), ("gen", -1)):
        inside = history.island[number, history.topology.zones_at_buses(table)] == position
        inside &= (
            history.supplied[number, : len(inside)]
            if table == "load"
            else np.array(state["p_mw"][table]) != 0
        )
        inside[[history.row(table, dg.index) for dg in history.study.dgs if dg.element == table]] = False
        profile_mva = powers.p_mw[table][slot:] + 1j * powers.q_mvar[table][slot:]
        drawn_mva += sign * profile_mva @ (net[table].scaling.to_numpy(float) * inside)
    return drawn_mva - drawn_mva[0]
