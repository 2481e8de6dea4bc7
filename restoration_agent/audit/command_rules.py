"""The rules for what the agent does: who may be interrupted, what may be operated, how generators run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import History
from restoration_agent.protocol.messages import Command
from restoration_agent.study.study import GENERATOR_TABLES, Study

TOLERANCE_MW = 1e-6


def _instant(kind: str, command: Command, value: float | None = None, limit: float | None = None) -> Finding:
    return Finding(kind, command.element, command.index, command.done_s, command.done_s + 1, value, limit)


def interruptions(history: History, broken_limits: Sequence[Finding]) -> Iterator[Finding]:
    """A load that goes off within a slot of a violation is shed as the last resort; any other is a breach."""
    study, topology = history.study, history.topology
    zones = topology.zones_at_buses("load")
    for command in history.commands:
        if (command.action, command.status) != ("open", "done"):
            continue
        before, after = history.at(command.done_s - 1), history.at(command.done_s)
        row = study.net[command.element].index.get_loc(command.index)
        cut_off = np.arange(len(zones)) == row
        if command.element == "switch":
            closed = history.closed[before] & (np.arange(len(study.net.switch)) != row)
            cut_off = ~topology.live(closed, topology.marked(history.fault_zones[before]))[zones]
        since_s = command.issued_s - study.slot_s
        forced = any(one.start_s < command.done_s and one.end_s > since_s for one in broken_limits)
        lost = (
            cut_off
            & history.supplied[before]
            & ~history.supplied[after]
            & study.net.load.in_service.to_numpy(bool)
        )
        for load in np.flatnonzero(lost):
            back = np.flatnonzero(history.supplied[after:, load])
            back_s = int(history.start_s[after + back[0]]) if len(back) else history.record.end_s
            brief = back_s - command.done_s <= study.switching.remote_seconds
            index = int(study.net.load.index[load])
            if forced and not (brief and study.switching.transfer == "open"):
                yield Finding("shed", "load", index, command.done_s, back_s)
            elif study.switching.transfer == "closed":
                yield Finding("interruption", "load", index, command.done_s, command.done_s + 1)


def permissions(history: History) -> Iterator[Finding]:
    study = history.study
    for command in history.commands:
        if (
            command.element == "switch"
            and command.index in history.states[history.at(command.issued_s)]["locked"]
        ):
            yield _instant("locked", command)
        if (
            command.element == "load"
            and not study.load_has_breaker[study.net.load.index.get_loc(command.index)]
        ):
            yield _instant("no_breaker", command)


def timing(study: Study, commands: Sequence[Command]) -> Iterator[Finding]:
    """For commands from a file: is each one's `done_s` possible? The grid keeps to the rules by itself."""
    rules, ends_s = study.switching, set()
    free_s = {False: [0], True: [0] * rules.crews}
    for command in sorted(commands, key=lambda command: command.issued_s):
        if command.action == "setpoint" or command.status != "done":
            continue
        crews = free_s[rules.is_manual(command.element, command.index)]
        earliest_s = max(command.issued_s + study.agent.command_delay_seconds, min(crews))
        earliest_s += rules.seconds_for(command.element, command.index)
        while earliest_s in ends_s:
            earliest_s += 1
        ends_s.add(earliest_s)
        crews[crews.index(min(crews))] = earliest_s
        if command.done_s < earliest_s:
            yield _instant("timing", command, command.done_s, earliest_s)


def generators(history: History) -> Iterator[Finding]:
    study = history.study
    for table in GENERATOR_TABLES:
        feeding = np.array([state["p_mw"][table] for state in history.states], float) != 0
        for number, row in zip(
            *np.nonzero(feeding & ~history.live[:, history.topology.zones_at_buses(table)]), strict=True
        ):
            span = int(history.start_s[number]), int(history.end_s[number])
            yield Finding("island", table, int(study.net[table].index[row]), *span)
    for position, dg in enumerate(study.dgs):
        row = study.net.sgen.index.get_loc(dg.index)
        live = history.live[:, history.topology.zones_at_buses("sgen")[row]]
        ready_s = np.maximum.accumulate(np.where(live, -math.inf, history.end_s + dg.startup_s))
        for command in history.commands:
            if (command.element, command.index) == ("sgen", dg.index) and (command.p_mw or command.q_mvar):
                p_mw, q_mvar = command.p_mw or 0.0, command.q_mvar or 0.0
                beyond = (-p_mw, p_mw - dg.p_max_mw, q_mvar - dg.q_max_mvar, dg.q_min_mvar - q_mvar)
                if max(*beyond, math.hypot(p_mw, q_mvar) - dg.s_max_mva) > TOLERANCE_MW:
                    yield _instant("dg_rating", command)
                # One that trips while the set-point is on its way is nobody's mistake.
                early = (
                    ready_s[history.at(time_s)] > command.done_s
                    for time_s in (command.issued_s, command.done_s)
                )
                if all(early) and command.status != "cancelled":
                    yield _instant("dg_not_ready", command)
        p_mw_by_state = np.array([state["p_mw"]["sgen"][row] for state in history.states])
        used_mwh = np.cumsum(np.maximum(p_mw_by_state, 0) * history.hours)
        for number, state in enumerate(history.states):
            span, setpoint = (
                (int(history.start_s[number]), int(history.end_s[number])),
                state["dgs"][position]["setpoint"],
            )
            asked_mw = setpoint[0] if setpoint else 0.0
            if p_mw_by_state[number] > TOLERANCE_MW and span[0] < ready_s[number]:
                yield Finding("dg_not_ready", "sgen", dg.index, *span)
            if (
                asked_mw > p_mw_by_state[number] + TOLERANCE_MW
                or used_mwh[number] > dg.energy_mwh + TOLERANCE_MW
            ):
                yield Finding("dg_fuel", "sgen", dg.index, *span)
