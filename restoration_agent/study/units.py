"""Resolve the generators and storage that the agent may dispatch or curtail."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

from restoration_agent.errors import InputError
from restoration_agent.study.clock import seconds
from restoration_agent.study.schema import CurtailTable, DGTable, StorageTable, StudyFile, UnitTable
from restoration_agent.study.select import label, select_among
from restoration_agent.study.study import DG, Storage

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Unit = tuple[str, int]  # table and index


def resolve_dgs(net: pandapowerNet, spec: StudyFile, notes: list[str]) -> tuple[DG, ...]:
    """Puts standby units in service, with no power of their own."""
    dgs: dict[Unit, DG] = {}
    for number, table in enumerate(spec.dg, 1):
        where = f"[[dg]] no. {number}"
        for element, index in _or_standby(net, _generators(net, table, where), table, where, notes):
            if (element, index) in dgs:
                raise InputError(f"{where}: {label(net, element, index)} is already in an earlier [[dg]]")
            keys = _ratings(net, (element, index), table, where)
            keys["element"] = element
            standby = _stand_by(net, (element, index), notes)
            dgs[element, index] = DG(index=index, energy_mwh=table.energy_mwh, standby=standby, **keys)
    for unit in [unit for unit in dgs if _rating(net, unit, "min_p_mw")][:1]:
        notes.append(
            f"A DG may run at any power from zero, whatever its min_p_mw, such as {label(net, *unit)}."
        )
    return tuple(dgs.values())


def resolve_storages(net: pandapowerNet, spec: StudyFile, notes: list[str]) -> tuple[Storage, ...]:
    storages: dict[int, Storage] = {}
    for number, table in enumerate(spec.storage, 1):
        where = f"[[storage]] no. {number}"
        for unit in _or_standby(net, select_among(net, ["storage"], table, where), table, where, notes):
            if unit[1] in storages:
                raise InputError(f"{where}: {label(net, *unit)} is already in an earlier [[storage]]")
            storages[unit[1]] = _storage(net, unit, table, where)
            _stand_by(net, unit, notes)
    if any(_rating(net, ("storage", index), "min_e_mwh") for index in storages):
        notes.append(
            "The grid's min_e_mwh is not kept: storage may run empty. For a reserve, lower energy_mwh."
        )
    return tuple(storages.values())


def resolve_curtailable(net: pandapowerNet, spec: StudyFile, dgs: Sequence[DG]) -> tuple[Unit, ...]:
    """A pattern passes over DGs and what is out of service; an id of either is refused."""
    dispatchable, found = {(dg.element, dg.index) for dg in dgs}, set()
    for number, table in enumerate(spec.curtail, 1):
        where = f"[[curtail]] no. {number}"
        chosen = _generators(net, table, where)
        unfit = [unit for unit in chosen if unit in dispatchable or not _in_service(net, unit)]
        if unfit and (table.id is not None or (unfit == chosen and table.name != "*")):
            why = (
                "is a [[dg]], which the agent sets anyway"
                if unfit[0] in dispatchable
                else "is out of service"
            )
            raise InputError(f"{where}: {label(net, *unfit[0])} {why}")
        found |= set(chosen) - set(unfit)
    return tuple(sorted(found, key=lambda unit: (unit[0] == "gen", unit[1])))


def _generators(net: pandapowerNet, table: DGTable | CurtailTable, where: str) -> list[Unit]:
    chosen = select_among(net, [table.element] if table.element else ["sgen", "gen"], table, where)
    slack = [unit for unit in chosen if unit[0] == "gen" and net.gen.at[unit[1], "slack"]]
    if slack and (table.id is not None or slack == chosen):
        raise InputError(f"{where}: {label(net, *slack[0])} is a slack, so it stands for the external grid")
    return [unit for unit in chosen if unit not in slack]


def _bus_in_service(net: pandapowerNet, unit: Unit) -> bool:
    return bool(net.bus.at[net[unit[0]].at[unit[1], "bus"], "in_service"])


def _in_service(net: pandapowerNet, unit: Unit) -> bool:
    return bool(net[unit[0]].at[unit[1], "in_service"]) and _bus_in_service(net, unit)


def _or_standby(
    net: pandapowerNet, chosen: list[Unit], table: UnitTable, where: str, notes: list[str]
) -> list[Unit]:
    """What is out of service is a standby unit if its id is given, or if a pattern matches nothing else."""
    running = [unit for unit in chosen if _in_service(net, unit)]
    if table.id is None and running:
        if passed := [unit for unit in chosen if unit not in running]:
            notes.append(
                f"{where} passes over {len(passed)} out of service, such as {label(net, *passed[0])}; "
                "give the id to make one a standby unit."
            )
        return running
    for unit in chosen:
        if not _bus_in_service(net, unit):
            raise InputError(f"{where}: the bus of {label(net, *unit)} is out of service")
    return chosen


def _stand_by(net: pandapowerNet, unit: Unit, notes: list[str]) -> bool:
    frame, index = net[unit[0]], unit[1]
    if frame.at[index, "in_service"]:
        return False
    frame.at[index, "in_service"] = True
    frame.loc[index, frame.columns.intersection(["p_mw", "q_mvar"])] = 0.0
    frame.loc[index, frame.columns.intersection(["min_p_mw"])] = 0.0
    if "profile" in frame:
        frame.at[index, "profile"] = None
    notes.append(
        f"{label(net, *unit)} is out of service in the grid: it is a standby unit, idle until ordered."
    )
    return True


def _number(net: pandapowerNet, unit: Unit, column: str) -> float | None:
    value: Any = net[unit[0]].at[unit[1], column] if column in net[unit[0]] else None
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def _rating(net: pandapowerNet, unit: Unit, *columns: str) -> float | None:
    """The first of the columns that holds one. A storage's power has either sign."""
    values = (_number(net, unit, column) or 0.0 for column in columns)
    return next((abs(v) for v in values if v > 0 or (v < 0 and unit[0] == "storage")), None)


def _ratings(net: pandapowerNet, unit: Unit, table: DGTable | StorageTable, where: str) -> dict[str, Any]:
    """The study's values, else the grid's. A storage's own p_mw is an operating point, so it comes last."""
    columns = (
        ("max_p_mw", "min_p_mw", "sn_mva", "p_mw") if unit[0] == "storage" else ("max_p_mw", "p_mw", "sn_mva")
    )
    p_max_mw = table.p_max_mw or table.s_max_mva or _rating(net, unit, *columns)
    if p_max_mw is None:
        raise InputError(f"{where}: give p_max_mw, since {label(net, *unit)} has no rating in the grid")
    s_max_mva = table.s_max_mva or max(
        p_max_mw, 0.0 if table.p_max_mw else _rating(net, unit, "sn_mva") or 0.0
    )
    q_min_mvar, q_max_mvar = -s_max_mva, s_max_mva
    if unit[0] == "gen" or (unit[0] == "sgen" and net.user_pf_options.get("enforce_q_lims")):
        own_min, own_max = _number(net, unit, "min_q_mvar"), _number(net, unit, "max_q_mvar")
        q_min_mvar = q_min_mvar if own_min is None else min(max(own_min, q_min_mvar), 0.0)
        q_max_mvar = q_max_mvar if own_max is None else max(min(own_max, q_max_mvar), 0.0)
    return {
        "p_max_mw": p_max_mw,
        "s_max_mva": s_max_mva,
        "q_min_mvar": q_min_mvar if table.q_min_mvar is None else table.q_min_mvar,
        "q_max_mvar": q_max_mvar if table.q_max_mvar is None else table.q_max_mvar,
        "startup_s": seconds(table.startup_minutes),
        "grid_forming": table.grid_forming,
        "max_step_mw": table.max_step_mw or (p_max_mw if table.grid_forming else math.inf),
        "vm_pu": table.vm_pu or 1.0,
    }


def _storage(net: pandapowerNet, unit: Unit, table: StorageTable, where: str) -> Storage:
    ratings, name = _ratings(net, unit, table, where), label(net, *unit)
    energy_mwh = table.energy_mwh or _number(net, unit, "max_e_mwh")
    if energy_mwh is None or energy_mwh <= 0:
        raise InputError(f"{where}: give energy_mwh, since {name} has no max_e_mwh in the grid")
    soc_percent = _number(net, unit, "soc_percent") if table.soc_percent is None else table.soc_percent
    if soc_percent is None:
        raise InputError(f"{where}: give soc_percent, since {name} has none in the grid")
    if not 0 <= soc_percent <= 100:
        raise InputError(f"{where}: {name} has a soc_percent of {soc_percent:g}; give one from 0 to 100")
    return Storage(
        index=unit[1],
        energy_mwh=energy_mwh,
        initial_mwh=energy_mwh * soc_percent / 100,
        efficiency=table.efficiency,
        **ratings,
    )
