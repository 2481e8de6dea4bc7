"""Faults and other events, from the study file and from a table."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from restoration_agent.errors import InputError
from restoration_agent.study.clock import seconds
from restoration_agent.study.files import blamed_on
from restoration_agent.study.schema import EventTable, FaultTable, StudyFile
from restoration_agent.study.select import Untyped, cell_text, find, find_among, label, parse_index
from restoration_agent.study.study import DG, GENERATOR_TABLES, Event, Fault, Storage, element_of
from restoration_agent.study.tables import key, read_table
from restoration_agent.study.validate import suggestion, validate

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Entry = tuple[str, FaultTable | EventTable]  # with where it was written


def resolve_events(
    net: pandapowerNet, spec: StudyFile, units: Sequence[DG | Storage], base_dir: Path
) -> tuple[tuple[Fault, ...], tuple[Event, ...]]:
    entries: list[Entry] = [(f"[[fault]] no. {n}", table) for n, table in enumerate(spec.fault, 1)]
    entries += [(f"[[event]] no. {n}", table) for n, table in enumerate(spec.event, 1)]
    if spec.disturbance.events is not None:
        entries += _read_events(base_dir / spec.disturbance.events, spec)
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
            events.append(_event(net, table, units, where))
    return tuple(faults), tuple(events)


def _read_events(path: Path, spec: StudyFile) -> list[Entry]:
    """A row has the keys of an [[event]] or, with the kind "fault", those of a [[fault]]."""
    entries: list[Entry] = []
    with blamed_on(path):
        table = read_table(path, ("kind",), spec.csv)
        # Other columns are the user's own notes; one that looks like a typo stays, and is refused below.
        known = {*FaultTable.model_fields, *EventTable.model_fields}
        columns = {
            key(title): n
            for n, title in enumerate(table.header)
            if suggestion(key(title), known) or key(title).endswith(("_minutes", "_seconds", "_s", "time"))
        }
        if table.find("at_minutes") is None:
            raise InputError("there is no column 'at_minutes'")
        for row in table.rows:
            line, cells = row
            keys = {name: n for name, n in columns.items() if cells[n] != ""}
            data = {
                name: table.number(row, n) if name.endswith(("_minutes", "_seconds")) else key(cells[n])
                for name, n in keys.items()
            }
            if "id" in keys:
                data["id"] = cell_text(cells[keys["id"]])
            model: type[FaultTable | EventTable] = FaultTable if data.get("kind") == "fault" else EventTable
            if model is FaultTable:
                del data["kind"]
            elif data.get("element") not in GENERATOR_TABLES or element_of(str(data.get("kind"))) == "switch":
                data.pop("element", None)
            try:
                entry = validate(model, data)
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
            entries.append((f"{path}, line {line}", entry.model_copy(update={"id": Untyped(entry.id)})))
    return entries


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


def _event(net: pandapowerNet, table: EventTable, units: Sequence[DG | Storage], where: str) -> Event:
    if element_of(table.kind) == "switch":
        element, index = "switch", find(net, "switch", table.id, where)
    else:
        # The tables with a dispatchable unit come first, so that an index means such a unit if it can.
        known = {(unit.element, unit.index) for unit in units}
        tables = sorted(GENERATOR_TABLES, key=lambda name: (name, parse_index(table.id)) not in known)
        element, index = find_among(net, [table.element] if table.element else tables, table.id, where)
        if (element, index) not in known:
            needed = "[[storage]]" if element == "storage" else "[[dg]]"
            raise InputError(
                f"{where}: {label(net, element, index)} is not dispatchable; it needs a {needed} table"
            )
    return Event(table.kind, index, seconds(table.at_minutes), table.extra_seconds or 0, element)
