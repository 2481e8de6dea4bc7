"""What DGs and storages share: a start-up time, and ratings."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import History
from restoration_agent.study.study import DG, Storage

TOLERANCE_MW = 1e-6


def beyond_ratings_mva(unit: DG | Storage, power_mva: complex) -> float:
    p_mw, q_mvar = power_mva.real, power_mva.imag
    p_min_mw = -unit.p_max_mw if isinstance(unit, Storage) else 0.0
    return max(
        p_min_mw - p_mw,
        p_mw - unit.p_max_mw,
        unit.q_min_mvar - q_mvar,
        q_mvar - unit.q_max_mvar,
        abs(power_mva) - unit.s_max_mva,
    )


def ready_s(history: History, position: int) -> np.ndarray:
    """For each state: from when the unit may run. One that has formed an island is up."""
    live, found, time_s = history.live[:, history.unit_zones[position]], [], -math.inf
    for number, forming in enumerate(history.forming[:, position]):
        if forming:
            time_s = -math.inf
        elif not live[number]:
            time_s = history.end_s[number] + history.units[position].startup_s
        found.append(time_s)
    return np.array(found)


def asked_mw(history: History, position: int) -> np.ndarray:
    """For each state: the set-point's P, or zero while none counts."""
    reports = (row[position] for row in history.reports)
    return np.array([r["setpoint"][0] if r["setpoint"] and not r["forming"] else 0.0 for r in reports])


def check(history: History, position: int) -> Iterator[Finding]:
    unit, from_s = history.units[position], ready_s(history, position)
    for command in history.commands_to(unit.element, unit.index, "setpoint"):
        if not (power_mva := complex(command.p_mw or 0, command.q_mvar or 0)):
            continue
        if beyond_ratings_mva(unit, power_mva) > TOLERANCE_MW:
            yield Finding.on(command, "dg_rating")
        # One that trips while the set-point is on its way is nobody's mistake.
        times_s = (command.issued_s - history.round_trip_s, command.issued_s, command.done_s)
        if command.status != "cancelled" and all(from_s[history.at(s)] > command.done_s for s in times_s):
            yield Finding.on(command, "dg_not_ready")
    running = np.abs(history.power_mva(unit.element, unit.index).real) > TOLERANCE_MW
    for number in np.flatnonzero(running & (history.start_s < from_s)).tolist():
        yield Finding("dg_not_ready", unit.element, unit.index, *history.span(number))


def exhausted(history: History, position: int, kind: str, states: np.ndarray) -> Iterator[Finding]:
    """The agent answers only for its own set-points."""
    unit = history.units[position]
    for number in np.flatnonzero(states).tolist():
        ours = history.ordered_by_agent(
            number, unit, "form" if history.forming[number, position] else "setpoint"
        )
        yield Finding(kind, unit.element, unit.index, *history.span(number), inherited=not ours)
