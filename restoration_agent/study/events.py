"""Faults and other events, from the study file and from a table."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from restoration_agent.errors import InputError
from restoration_agent.study.clock import seconds
from restoration_agent.study.schema import EventTable, FaultTable, StudyFile
from restoration_agent.study.select import find, label
from restoration_agent.study.study import DG, Event, Fault

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Entry = tuple[str, FaultTable | EventTable]  # with where it was written


def resolve_events(
    net: pandapowerNet, spec: StudyFile, dgs: tuple[DG, ...], base_dir: Path
) -> tuple[tuple[Fault, ...], tuple[Event, ...]]:
    entries: list[Entry] = [(f"[[fault]] no. {n}", table) for n, table in enumerate(spec.fault, 1)]
    entries += [(f"[[event]] no. {n}", table) for n, table in enumerate(spec.event, 1)]
    faults: list[Fault] = []
    events: list[Event] = []
    for where, table in sorted(entries, key=lambda entry: entry[1].at_minutes):
        if seconds(table.at_minutes) >= seconds(spec.time.duration_minutes):
            raise InputError(
                f"{where}: at_minutes = {table.at_minutes:g} is not within the run "
                f"([time] duration_minutes = {spec.time.duration_minutes:g})"
            )
        if isinstance(table, FaultTable):
            faults.append(_fault(net, table, faults, where))
        else:
            events.append(_event(net, table, dgs, where))
    return tuple(faults), tuple(events)


def _fault(net: pandapowerNet, table: FaultTable, earlier: list[Fault], where: str) -> Fault:
    index, at_s = find(net, table.element, table.id, where), seconds(table.at_minutes)
    if not net[table.element].at[index, "in_service"]:
        raise InputError(f"{where}: {label(net, table.element, index)} is out of service")
    for other in earlier:
        unrepaired = other.repair_s is None or other.repair_s > at_s
        if (other.element, other.index) == (table.element, index) and unrepaired:
            raise InputError(f"{where}: {label(net, table.element, index)} is already faulted at that time")
    repair_s = None if table.repair_minutes is None else at_s + max(seconds(table.repair_minutes), 1)
    return Fault(table.element, index, at_s, repair_s)


def _event(net: pandapowerNet, table: EventTable, dgs: tuple[DG, ...], where: str) -> Event:
    element = _element_of(table.kind)
    index = find(net, element, table.id, where)
    if element == "sgen" and all(dg.index != index for dg in dgs):
        raise InputError(f"{where}: {label(net, 'sgen', index)} is not dispatchable; it needs a [[dg]] table")
    return Event(table.kind, index, seconds(table.at_minutes), table.extra_seconds or 0)


def _element_of(kind: str) -> str:
    return "sgen" if kind.startswith("dg_") else "switch"
