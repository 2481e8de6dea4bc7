"""The rules for every state of the grid: limits, radiality, isolation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from restoration_agent.audit.findings import Finding, merged
from restoration_agent.audit.history import History
from restoration_agent.plant.excess import Gauges
from restoration_agent.study.study import Channel


def limits(history: History) -> Iterator[Finding]:
    gauges = Gauges(history.study)
    for number, state in enumerate(history.states):
        span = history.span(number)
        if not state["converged"]:
            yield Finding(
                "no_power_flow", "", 0, *span, inherited=not history.unaided(number).measure().converged
            )
            continue
        values, allowed = gauges.of_state(state), gauges.allowed(state, history.study.actual)
        broken = np.flatnonzero(values > allowed + gauges.tolerance)
        if len(broken):
            unaided = history.unaided(number).measure()
            inherited = (values <= gauges.of(unaided) + gauges.tolerance) | (not unaided.converged)
            for n in broken:
                yield Finding(
                    *gauges.gauges[n],
                    *span,
                    abs(float(values[n])),
                    abs(float(allowed[n])),
                    bool(inherited[n]),
                )


def _looping_ties(history: History, closed: np.ndarray, live: np.ndarray) -> list[int]:
    """The closed ties whose sides are also joined another way, or both reach a source without them."""
    topology, found = history.topology, []
    for tie in np.flatnonzero(closed & ~topology.normally_closed & live[topology.sides[:, 0]]).tolist():
        part = history.parts(closed & (np.arange(len(closed)) != tie))
        sides = part[topology.sides[tie]]
        if sides[0] == sides[1] or np.isin(sides, part[topology.has_source]).all():
            found.append(tie)
    return found


def radiality(history: History) -> Iterator[Finding]:
    rules, indices = history.study.switching, history.study.net.switch.index
    allowed_s = rules.remote_seconds if rules.transfer == "closed" else 0
    operated = any(entry["kind"] == "close" for entry in history.log)
    spans, ties = [], []
    for number, closed in enumerate(history.closed):
        if (
            not number
            or (closed != history.closed[number - 1]).any()
            or (history.live[number] != history.live[number - 1]).any()
        ):
            ties = _looping_ties(history, closed, history.live[number])
        for tie in ties:
            unaided = history.unaided(number) if operated else None
            inherited = unaided is not None and tie in _looping_ties(history, unaided.closed, unaided.live)
            span = history.span(number)
            spans.append(Finding("loop", "switch", int(indices[tie]), *span, inherited=inherited))
    link = history.study.link
    delayed = allowed_s and not link.commands == link.states == Channel()
    remark = "the link may have delayed the opening" if delayed else ""
    for loop in merged(spans):
        if (lasting_s := loop.end_s - loop.start_s) > allowed_s:
            start_s = loop.start_s + allowed_s
            yield replace(loop, start_s=start_s, value=lasting_s, limit=allowed_s, remark=remark)


def isolation(history: History) -> Iterator[Finding]:
    for number, state in enumerate(history.states):
        span = history.span(number)
        for fault, zone in zip(state["faults"], history.fault_zones[number], strict=True):
            if history.live[number, zone]:
                yield Finding("fault_energised", fault["element"], fault["index"], *span)
    reaction_s = history.study.agent.command_delay_seconds + history.round_trip_s
    for entry in history.log:
        if entry["kind"] == "closed_onto_fault":
            time_s = entry["time_s"]
            # A fault that came too late for the closing to be called off.
            faults = history.states[history.at(time_s)]["faults"]
            unstoppable = any(0 < time_s - fault["at_s"] <= reaction_s for fault in faults)
            inherited = unstoppable or not history.agent_closes(time_s)
            yield Finding(entry["kind"], "switch", entry["index"], time_s, time_s + 1, inherited=inherited)
