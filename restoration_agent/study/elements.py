"""Resolve what a study says about single elements: loads, switches, DGs and failure rates."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.study.clock import seconds
from restoration_agent.study.schema import DGTable, Selector, StudyFile
from restoration_agent.study.select import label, select
from restoration_agent.study.study import DG, Reliability, Switching

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def load_column(net: pandapowerNet, spec: StudyFile, key: str, default: Any) -> np.ndarray:
    """One of the [[load]] keys for each load. A later table overrides an earlier one."""
    values = np.full(len(net.load), default)
    for number, table in enumerate(spec.load, 1):
        if getattr(table, key) is not None or key == "priority":
            chosen = select(net, "load", table, f"[[load]] no. {number}")
            if getattr(table, key) is not None:
                values[chosen] = getattr(table, key)
    return values


def resolve_switching(net: pandapowerNet, spec: StudyFile) -> Switching:
    def switches(selectors: list[Selector], key: str) -> frozenset[int]:
        masks = (select(net, "switch", selector, f"[switching] {key}") for selector in selectors)
        return frozenset(int(index) for mask in masks for index in net.switch.index[mask])

    return Switching(
        **spec.switching.model_dump(exclude={"manual", "locked"}),
        manual=switches(spec.switching.manual, "manual"),
        locked=switches(spec.switching.locked, "locked"),
    )


def resolve_dgs(net: pandapowerNet, spec: StudyFile) -> tuple[DG, ...]:
    dgs: dict[int, DG] = {}
    for number, table in enumerate(spec.dg, 1):
        where = f"[[dg]] no. {number}"
        chosen = net.sgen[select(net, "sgen", table, where)]
        usable = chosen.in_service.to_numpy(bool) & net.bus.in_service.loc[chosen.bus].to_numpy(bool)
        if not usable.any() or (table.id is not None and not usable.all()):
            raise InputError(f"{where}: {label(net, 'sgen', chosen.index[~usable][0])} is out of service")
        for index in map(int, chosen.index[usable]):
            if index in dgs:
                raise InputError(f"{where}: {label(net, 'sgen', index)} is already in an earlier [[dg]]")
            dgs[index] = _dg(net, index, table, where)
    return tuple(dgs.values())


def _dg(net: pandapowerNet, index: int, table: DGTable, where: str) -> DG:
    def own(*columns: str) -> float | None:
        values = (net.sgen.at[index, column] for column in columns if column in net.sgen)
        return next((float(v) for v in values if isinstance(v, float) and 0 < v < math.inf), None)

    p_max_mw = table.p_max_mw or table.s_max_mva or own("max_p_mw", "p_mw", "sn_mva")
    if p_max_mw is None:
        raise InputError(
            f"{where}: give p_max_mw, since {label(net, 'sgen', index)} has no rating in the grid"
        )
    s_max_mva = table.s_max_mva or max(p_max_mw, 0.0 if table.p_max_mw else own("sn_mva") or 0.0)
    return DG(
        index=index,
        p_max_mw=p_max_mw,
        s_max_mva=s_max_mva,
        q_min_mvar=-s_max_mva if table.q_min_mvar is None else table.q_min_mvar,
        q_max_mvar=s_max_mva if table.q_max_mvar is None else table.q_max_mvar,
        startup_s=seconds(table.startup_minutes),
        energy_mwh=table.energy_mwh,
    )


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
    for number, entry in enumerate(given.rate, 1):
        chosen = select(net, entry.element, entry, f"[[reliability.rate]] no. {number}")
        rates |= {(entry.element, int(i)): entry.failures_per_year for i in net[entry.element].index[chosen]}

    default = given.customers_per_load
    if default is None and all(table.customers is None for table in spec.load):
        return Reliability(rates)
    customers = load_column(net, spec, "customers", 1 if default is None else default)
    return Reliability(rates, customers, given.momentary_seconds)
