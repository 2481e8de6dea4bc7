"""Refuse, by name, what is wrong with a grid or cannot be modelled."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from restoration_agent.errors import InputError
from restoration_agent.study.select import labels

if TYPE_CHECKING:
    from pandapower import pandapowerNet

MAX_BUSES = 50_000
SWITCHED_TABLE = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    **dict.fromkeys(("load", "sgen", "gen", "storage", "shunt", "ext_grid", "switch"), ("bus",)),
}
UNSUPPORTED = (
    *("motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward", "svc", "ssc", "tcsc", "dcline"),
    *("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc", "line_dc", "source_dc", "load_dc"),
)
WINDINGS = ("hv", "mv", "lv")
POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "max_i_ka", "df", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "df", "parallel"),
    "trafo3w": tuple(name.format(side) for name in ("sn_{}_mva", "vn_{}_kv") for side in WINDINGS),
    "impedance": ("sn_mva",),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
}
FINITE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": tuple(f"{name}_{side}_percent" for name in ("vk", "vkr") for side in WINDINGS),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ext_grid": ("va_degree",),
    "gen": ("p_mw", "scaling"),
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
}


def inspect_grid(net: pandapowerNet) -> None:
    if len(net.bus) > MAX_BUSES:
        raise InputError(f"the grid has {len(net.bus)} buses; the limit is {MAX_BUSES}")
    for table in ("bus", *BUS_COLUMNS):
        _check_table(net, table)
    for table in UNSUPPORTED:
        if table in net and len(net[table]):
            _refuse(
                net, table, net[table].in_service.astype(bool), "cannot be modelled; replace or disable it"
            )
    _check_switches(net)
    line = net.line
    _refuse(
        net, "line", (line.r_ohm_per_km == 0) & (line.x_ohm_per_km == 0), "has no impedance; use a bus switch"
    )
    _refuse(net, "line", line.r_ohm_per_km < 0, "has a negative r_ohm_per_km")
    _refuse(net, "line", line.from_bus == line.to_bus, "starts and ends at the same bus")
    _refuse(
        net, "trafo", net.trafo.vkr_percent > net.trafo.vk_percent.abs(), "has vkr_percent above vk_percent"
    )
    sources = pd.concat(
        [net.ext_grid.bus[net.ext_grid.in_service], net.gen.bus[net.gen.in_service & net.gen.slack]]
    )
    if not net.bus.in_service.loc[sources].any():
        raise InputError("the grid has no ext_grid in service")


def _refuse(net: pandapowerNet, table: str, wrong: pd.Series | np.ndarray, problem: str) -> None:
    if np.any(wrong):
        raise InputError(f"{labels(net, table, net[table].index[np.asarray(wrong)])} {problem}")


def _check_table(net: pandapowerNet, table: str) -> None:
    frame = net.get(table)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"the grid's {table} table is damaged")
    if not len(frame):
        return
    if not pd.api.types.is_integer_dtype(frame.index) or frame.index.has_duplicates or frame.index.min() < 0:
        raise InputError(f"the indices of the {table} table must be distinct whole numbers from 0 up")
    flags = (
        ("closed",) if table == "switch" else ("in_service", "slack") if table == "gen" else ("in_service",)
    )
    numbers = (*POSITIVE.get(table, ()), *FINITE.get(table, ()))
    for column in (*flags, *numbers, *BUS_COLUMNS.get(table, ())):
        if column not in frame:
            raise InputError(f"the {table} table has no column {column!r}")
    for column in flags:
        _refuse(
            net, table, ~frame[column].isin([True, False]), f"has a {column} that is neither true nor false"
        )
        frame[column] = frame[column].astype(bool)
    for column in numbers:
        values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
        unrated = (values == np.inf) & (column == "max_i_ka")
        _refuse(net, table, ~np.isfinite(values) & ~unrated, f"has no number (NaN) for {column}")
        if column in POSITIVE.get(table, ()):
            _refuse(net, table, values <= 0, f"has a {column} that is negative or zero")
        if column != "parallel":
            frame[column] = values
    for column in BUS_COLUMNS.get(table, ()):
        _refuse(
            net, table, ~frame[column].isin(net.bus.index), f"has a {column} that is not in the bus table"
        )


def _check_switches(net: pandapowerNet) -> None:
    switch = net.switch
    _refuse(net, "switch", ~switch.et.isin(SWITCHED_TABLE), "has an et other than b, l, t and t3")
    for kind, table in SWITCHED_TABLE.items():
        here = switch.et == kind
        _refuse(
            net,
            "switch",
            here & ~switch.element.isin(net[table].index),
            f"is on a {table} that does not exist",
        )
        if table != "bus":
            ends = net[table][list(BUS_COLUMNS[table])].reindex(switch.element).to_numpy()
            elsewhere = (ends != switch.bus.to_numpy()[:, None]).all(axis=1)
            _refuse(net, "switch", here & elsewhere, f"is at a bus where its {table} does not end")
