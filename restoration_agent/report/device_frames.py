"""DGs, storages, taps, curtailment and islands of a run, as pandas frames."""

from __future__ import annotations

import numpy as np
import pandas as pd

from restoration_agent.audit.devices.curtailment import limits_mw
from restoration_agent.audit.devices.units import ready_s
from restoration_agent.audit.history import History
from restoration_agent.report import frames
from restoration_agent.study.select import names
from restoration_agent.study.study import Storage, Tap, TapController


def _stacked(history: History, parts: list[tuple], columns: list[str]) -> pd.DataFrame:
    """Each part has the values of one device's columns: one for all states, or one for each."""
    blocks = [pd.DataFrame({"time_s": history.start_s, **dict(zip(columns, p, strict=True))}) for p in parts]
    return pd.concat(blocks, ignore_index=True) if blocks else pd.DataFrame(columns=["time_s", *columns])


def unit_names(history: History) -> list[str]:
    """Units of different tables may share a name."""
    named = {table: names(history.study.net, table) for table in {unit.element for unit in history.units}}
    own = [named[unit.element][unit.index] for unit in history.units]
    return [
        f"{name} [{unit.element}]" if own.count(name) > 1 else name
        for name, unit in zip(own, history.units, strict=True)
    ]


def _reported(history: History, position: int, key: str) -> np.ndarray:
    return np.array([reports[position][key] for reports in history.reports])


def unit_states(history: History, position: int) -> list[str]:
    """In each state, the first of these that holds."""
    unit, live = history.units[position], history.live[:, history.unit_zones[position]]
    power_mva, second_mwh = history.power_mva(unit.element, unit.index), unit.p_max_mw / 3600
    starts = np.zeros(len(live), bool)
    for _, command in history.record.commands_by_sender:
        if (command.element, command.index, command.action) == (unit.element, unit.index, "form"):
            starts |= (command.issued_s <= history.start_s) & (history.start_s < command.done_s)
    conditions = {
        "failed": _reported(history, position, "failed"),
        "forming": history.forming[:, position],
        "dead": ~live & ~starts,
        "starting": history.start_s < ready_s(history, position),
    }
    if isinstance(unit, Storage):
        charge_mwh = _reported(history, position, "energy_mwh")
        conditions |= {"charging": power_mva.real > 0, "discharging": power_mva.real < 0}
        conditions |= {"running": power_mva != 0, "empty": charge_mwh * unit.efficiency < second_mwh}
        conditions["full"] = unit.energy_mwh - charge_mwh < second_mwh
    else:
        conditions["running"] = power_mva != 0
        conditions["empty"] = unit.energy_mwh - _reported(history, position, "energy_used_mwh") < second_mwh
    return np.select(list(conditions.values()), list(conditions), "ready").tolist()


def dgs(history: History) -> pd.DataFrame:
    """One row for each DG and state."""
    parts, named = [], unit_names(history)
    for n, dg in enumerate(history.study.dgs):
        power_mva, used_mwh = (
            history.power_mva(dg.element, dg.index),
            _reported(history, n, "energy_used_mwh"),
        )
        values = (power_mva.real, power_mva.imag, used_mwh, dg.energy_mwh - used_mwh)
        parts.append((dg.index, named[n], unit_states(history, n), *values, dg.element))
    columns = ["index", "name", "state", "p_mw", "q_mvar", "energy_used_mwh", "energy_left_mwh", "element"]
    return _stacked(history, parts, columns)


def storages(history: History) -> pd.DataFrame:
    """One row for each storage and state, in pandapower's sign."""
    parts, named = [], unit_names(history)
    for n, storage in enumerate(history.study.storages, len(history.study.dgs)):
        power_mva, charge_mwh = (
            history.power_mva("storage", storage.index),
            _reported(history, n, "energy_mwh"),
        )
        values = (power_mva.real, power_mva.imag, charge_mwh, 100 * charge_mwh / storage.energy_mwh)
        parts.append((storage.index, named[n], unit_states(history, n), *values))
    return _stacked(history, parts, ["index", "name", "state", "p_mw", "q_mvar", "energy_mwh", "soc_percent"])


def tap_positions(history: History) -> pd.DataFrame:
    groups: tuple[Tap | TapController, ...] = (*history.study.taps, *history.study.tap_controllers)
    moving = sorted({(group.element, index) for group in groups for index in group.indices})
    rows = [(element, history.row(element, index)) for element, index in moving]
    values = [[state["tap_pos"][element][row] for element, row in rows] for state in history.states]
    columns = pd.MultiIndex.from_tuples(moving, names=["element", "index"])
    return pd.DataFrame(np.array(values, float), frames.times(history), columns)


def curtailment(history: History) -> pd.DataFrame:
    """One row for each generator that was ever limited, and each state. The limit is NaN while it is free."""
    limits, parts = limits_mw(history), []
    named = {table: names(history.study.net, table) for table in {table for table, _ in limits}}
    for (element, index), limit_mw in sorted(limits.items()):
        values = (
            np.where(np.isinf(limit_mw), np.nan, limit_mw),
            history.power_mva(element, index).real,
            np.maximum(_offered_mw(history, element, index) - limit_mw, 0),
        )
        parts.append((element, index, named[element][index], *values))
    return _stacked(history, parts, ["element", "index", "name", "limit_mw", "p_mw", "curtailed_mw"])


def _offered_mw(history: History, element: str, index: int) -> np.ndarray:
    """What a generator would feed with no limit: nothing while it is dark or waits to reconnect."""
    study, row, bus = history.study, history.row(element, index), history.bus_row(element, index)
    own_mw = study.actual.p_mw[element][history.slot, row] * study.net[element].scaling.iat[row]
    for number, state in enumerate(history.states):
        for override in state["overrides"]:
            if (override["element"], override["index"]) == (element, index):
                own_mw[number] = own_mw[number] if override["p_mw"] is None else override["p_mw"]
                own_mw[number] *= override["in_service"]
    since_s = np.array([state["bus_reenergised_s"][bus] for state in history.states], float)
    waiting = history.start_s < since_s + study.switching.reconnect_seconds
    return own_mw * (history.live[:, history.zone_at(element, index)] & ~waiting)


def islands(history: History) -> pd.DataFrame:
    """`buses` and `loads` count all that it ever held; `peak_mw` is its highest demand."""
    rows, named = [], unit_names(history)
    for n, unit in enumerate(history.units):
        for forming, start_s, end_s in frames.runs(history, history.forming[:, n].tolist()):
            if forming:
                during = (history.start_s >= start_s) & (history.start_s < end_s)
                zones = history.island[during] == n
                held = zones[:, history.load_zones] & (history.supplied & history.in_use)[during]
                demand_mw = (history.demand_mw[during] * held).sum(axis=1)
                sizes = (zones[:, history.topology.zones["bus"]].any(axis=0).sum(), held.any(axis=0).sum())
                figures = (*sizes, demand_mw.max(), history.hours[during] @ demand_mw)
                rows.append(
                    (unit.element, unit.index, named[n], start_s, end_s, *figures, _ending(history, n, end_s))
                )
    columns = ["element", "index", "name", "start_s", "end_s", "buses", "loads", "peak_mw", "supplied_mwh"]
    return pd.DataFrame(rows, columns=[*columns, "ending"])


def _ending(history: History, position: int, end_s: int) -> str:
    unit = history.units[position]
    if end_s >= history.record.end_s:
        return "lasts to the end"
    for entry in history.log:
        if (entry["time_s"], entry["element"], entry["index"]) == (end_s, unit.element, unit.index):
            if entry["kind"] == "out_of_sync":
                return "tripped: joined without synchronising"
            if entry["kind"] in ("island_trip", "dg_trip"):
                return f"tripped: {entry.get('reason', 'the unit failed')}"
    if history.live[history.at(end_s), history.unit_zones[position]]:
        return "synchronised"
    stop = (unit.element, unit.index, "stop", end_s)
    orders = history.record.commands_by_sender
    return (
        "stopped"
        if any((c.element, c.index, c.action, c.done_s) == stop for _, c in orders)
        else "tripped: a fault"
    )
