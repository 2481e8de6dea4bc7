"""What stood in the way, for every MWh that a run did not supply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restoration_agent.audit.history import History
from restoration_agent.study.select import label

PAUSE_S = 5  # operations that follow more closely than this, and the link's delays, are one sequence
LIMITS = (
    "loading limit",
    "voltage limit",
    "power flow",
    "the rating",
    "forms its island",
)  # the planner's words


class Cause(NamedTuple):
    kind: str  # zone, tie, locked, limit, manual, remote, waiting, fuel or other
    what: str = ""
    buses: tuple[int, ...] = ()  # where a tie would reach the loads


class Causes:
    def __init__(self, history: History, obstacles: Mapping[int, str]) -> None:
        self._history, self._obstacles, study = history, obstacles, history.study
        self._net, self._topology, rules = study.net, history.topology, study.switching
        self._load_zones = history.load_zones
        self._dark = history.off
        self._operations = [c for c in history.commands if c.status == "done" and c.action != "setpoint"]
        self.switching_ends_s = self._end_of_first_sequence()
        closed, switches = history.closed[-1], self._net.switch.index
        self._locked = switches.isin(history.states[-1]["locked"])
        fuses = switches.isin(rules.fuses)
        fixed = self._locked | fuses
        tied_together = history.parts(closed & fixed)
        self._faulted = np.isin(tied_together, tied_together[history.fault_zones[-1]])
        clear = ~self._faulted[self._topology.sides].any(axis=1)
        self._part = history.parts(clear & (closed | ~fixed))
        self._has_path = self._fed(self._part)
        self._unlocked_has_path = self._fed(history.parts(clear & (closed | ~fuses)))
        self._by_part: dict[int, Cause] = {}

    def _fed(self, part: np.ndarray) -> np.ndarray:
        return np.isin(part, part[self._topology.has_source & ~self._faulted])

    def _end_of_first_sequence(self) -> int:
        study = self._history.study
        channels = (study.link.commands, study.link.states)
        pause_s = PAUSE_S + study.agent.command_delay_seconds
        pause_s += sum(channel.delay_seconds + channel.jitter_seconds for channel in channels)
        end_s = study.faults[0].at_s + study.agent.latency_seconds
        for command in sorted(self._operations, key=lambda command: command.issued_s):
            if command.issued_s <= end_s + pause_s:
                end_s = max(end_s, command.done_s)
        return end_s

    def reachable(self) -> bool:
        """Whether a load is dark at the end that some switching could connect."""
        return bool((self._dark[-1] & self._has_path[self._load_zones]).any())

    def of_the_run(self) -> list[tuple[Cause, int, float]]:
        """With the load's row and the MWh. A load that never came back has one cause for all its energy."""
        history, shares = self._history, []
        mwh = history.hours[:, None] * history.unsupplied_mw
        early = history.start_s < self.switching_ends_s
        repair_s = history.study.faults[0].repair_s
        repaired = history.at(repair_s) if repair_s and repair_s < history.study.duration_s else None
        before_repair = (
            None if repaired is None else Causes(_until(history, repaired), self._first_obstacles())
        )
        crews_work: dict[int, tuple[np.ndarray, list[tuple[Cause, set[int]]]]] = {}
        for row in np.flatnonzero(self._dark.any(axis=0)).tolist():
            if before_repair is not None and before_repair._dark[-1, row]:
                shares.append((before_repair.at_the_end(row), row, mwh[:, row].sum()))
            elif self._dark[-1, row]:
                shares.append((self.at_the_end(row), row, mwh[:, row].sum()))
            else:
                back = int(np.flatnonzero(self._dark[:, row])[-1]) + 1
                if back not in crews_work:
                    crews_work[back] = self._manual_operations(back)
                feeder, operated = crews_work[back]
                waited_for = [cause for cause, at in operated if feeder[self._load_zones[row]] in at]
                for cause in waited_for or [Cause("remote")]:
                    shares.append((cause, row, mwh[early, row].sum() / max(len(waited_for), 1)))
                shares.append((Cause("waiting"), row, mwh[~early, row].sum()))
        return shares

    def _first_obstacles(self) -> Mapping[int, str]:
        return self._history.record.plans[0].obstacles if self._history.record.plans else {}

    def _manual_operations(self, state: int) -> tuple[np.ndarray, list[tuple[Cause, set[int]]]]:
        """Each zone's feeder in this state, and the switches that crews had moved, with their feeders."""
        history, sides, operated = self._history, self._topology.sides, []
        feeder = history.parts(history.closed[state] & ~self._topology.has_source[sides].any(axis=1))
        for command in self._operations:
            manual = history.study.switching.is_manual(command.element, command.index)
            if manual and command.done_s <= min(history.start_s[state], self.switching_ends_s):
                at = feeder[sides[self._net.switch.index.get_loc(command.index)]]
                operated.append(
                    (Cause("manual", label(self._net, "switch", command.index)), set(at.tolist()))
                )
        return feeder, operated

    def at_the_end(self, row: int) -> Cause:
        zone = int(self._load_zones[row])
        if self._faulted[zone]:
            return Cause("zone")
        reason = self._obstacles.get(int(self._net.load.index[row]), "no command brings it back")
        reason = reason.partition(";")[0]
        if any(words in reason for words in LIMITS):  # also an island's, where no path leads
            return Cause("limit", reason)
        if self._has_path[zone]:
            return Cause("other", reason)
        if (part := int(self._part[zone])) not in self._by_part:
            self._by_part[part] = self._cut_off(self._part == part, self._unlocked_has_path[zone])
        return self._by_part[part]

    def _cut_off(self, inside: np.ndarray, by_a_lock: bool) -> Cause:
        net, sides = self._net, self._topology.sides
        if by_a_lock:
            border = self._topology.around(inside) & self._locked & ~self._faulted[sides].any(axis=1)
            direct = border & self._has_path[sides].any(axis=1)
            return Cause(
                "locked", label(net, "switch", net.switch.index[direct if direct.any() else border][0])
            )
        kv = net.bus.vn_kv[inside[self._topology.zones["bus"]]]
        return Cause("tie", "", tuple(kv.index[kv == kv.max()].tolist()))


def _until(history: History, state: int) -> History:
    """The run as it was before this state."""
    record = replace(
        history.record, states=history.states[: max(state, 1)], end_s=int(history.start_s[state])
    )
    return History(history.study, record)
