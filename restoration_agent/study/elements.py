"""Resolve what a study says about single elements: loads, switches and failure rates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.study.schema import Selector, StudyFile
from restoration_agent.study.select import label, select
from restoration_agent.study.study import Reliability, Switching

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def column_of(
    net: pandapowerNet, element: str, tables: Sequence[Selector], title: str, key: str, default: Any
) -> np.ndarray:
    """One key of the [[title]] tables for each row of `element`. A later table overrides an earlier one."""
    values = np.full(len(net[element]), default)
    for number, table in enumerate(tables, 1):
        if getattr(table, key) is not None or key == "priority":
            chosen = select(net, element, table, f"[[{title}]] no. {number}")
            if getattr(table, key) is not None:
                values[chosen] = getattr(table, key)
    return values


def resolve_switching(net: pandapowerNet, spec: StudyFile) -> Switching:
    def switches(key: str) -> frozenset[int]:
        masks = (select(net, "switch", each, f"[switching] {key}") for each in getattr(spec.switching, key))
        return frozenset(int(index) for mask in masks for index in net.switch.index[mask])

    chosen: dict[str, Any] = {key: switches(key) for key in ("manual", "locked", "fuses", "synchronising")}
    for index in sorted(chosen["fuses"] & chosen["synchronising"]):
        raise InputError(f"[switching] synchronising: {label(net, 'switch', index)} is a fuse")
    return Switching(**spec.switching.model_dump(exclude=set(chosen)), **chosen)


def resolve_reliability(net: pandapowerNet, spec: StudyFile) -> Reliability:
    given = spec.reliability
    rates: dict[tuple[str, int], float] = {}
    for table, rate in (
        ("line", given.line_failures_per_km_year),
        ("trafo", given.trafo_failures_per_year),
        ("trafo3w", given.trafo_failures_per_year),
        ("bus", given.bus_failures_per_year),
    ):
        if rate is not None:
            rows = net[table][net[table].in_service]
            amount = rows.get("length_km", np.ones(len(rows))) * rows.get("parallel", 1)
            rates |= {(table, int(i)): rate * float(a) for i, a in zip(rows.index, amount, strict=True)}
    repair_hours: dict[tuple[str, int], float] = {}
    for table in ("line", "trafo", "trafo3w", "bus"):
        if (hours := getattr(given, f"{table.removesuffix('3w')}_repair_hours")) is not None:
            repair_hours |= {(table, int(i)): hours for i in net[table].index[net[table].in_service]}
    for number, entry in enumerate(given.rate, 1):
        chosen = select(net, entry.element, entry, f"[[reliability.rate]] no. {number}")
        for values, value in ((rates, entry.failures_per_year), (repair_hours, entry.repair_hours)):
            if value is not None:
                values |= {(entry.element, int(i)): value for i in net[entry.element].index[chosen]}

    default, customers = given.customers_per_load, None
    if default is not None or any(table.customers is not None for table in spec.load):
        customers = column_of(net, "load", spec.load, "load", "customers", 1 if default is None else default)
    return Reliability(rates, customers, given.momentary_seconds, repair_hours)
