"""Refuse, by name, what is wrong with a grid or cannot be modelled."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from restoration_agent.errors import InputError
from restoration_agent.study.select import labels

if TYPE_CHECKING:
    from pandapower import pandapowerNet

MAX_BUSES = 50_000
SWITCHED_TABLE = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    **dict.fromkeys(("load", "sgen", "gen", "storage", "shunt", "ext_grid", "switch"), ("bus",)),
    **dict.fromkeys(("motor", "ward", "xward", *ASYMMETRIC), ("bus",)),
}
# With what can stand in for each.
UNSUPPORTED = {
    **dict.fromkeys(("svc", "ssc"), "a gen with p_mw = 0, or a shunt"),
    "tcsc": "an impedance",
    **dict.fromkeys(
        (
            "dcline",
            "vsc",
            "vsc_stacked",
            "vsc_bipolar",
            "b2b_vsc",
            "bi_vsc",
            "line_dc",
            "source_dc",
            "load_dc",
        ),
        "a load or generator at each AC terminal",
    ),
}
WINDINGS = ("hv", "mv", "lv")
WARD = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("max_i_ka", "df", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "df", "parallel"),
    "trafo3w": tuple(name.format(side) for name in ("sn_{}_mva", "vn_{}_kv") for side in WINDINGS),
    "impedance": ("sn_mva",),
    "motor": ("cos_phi", "efficiency_percent"),
    **dict.fromkeys(("ext_grid", "gen", "xward"), ("vm_pu",)),
}
FINITE = {
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": tuple(f"{name}_{side}_percent" for name in ("vk", "vkr") for side in WINDINGS),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ext_grid": ("va_degree",),
    "gen": ("p_mw", "scaling"),
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
    "ward": WARD,
    "xward": (*WARD, "r_ohm", "x_ohm"),
    "load": (
        "p_mw",
        "q_mvar",
        "scaling",
        *(f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq"),
    ),
    **dict.fromkeys(("sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    **dict.fromkeys(ASYMMETRIC, ("scaling", *(n.format(p) for n in ("p_{}_mw", "q_{}_mvar") for p in "abc"))),
}


def inspect_tables(net: pandapowerNet) -> None:
    """That they are tables at all, and of a size that can be studied."""
    for table in ("bus", *BUS_COLUMNS):
        if not isinstance(net.get(table), pd.DataFrame):
            raise InputError(f"the grid's {table} table is damaged")
    if len(net.bus) > MAX_BUSES:
        raise InputError(f"the grid has {len(net.bus)} buses; the limit is {MAX_BUSES}")
    for key in ("sn_mva", "f_hz"):
        if not isinstance(net.get(key), Real) or not 0 < net[key] < np.inf:
            raise InputError(f"the grid's {key} must be a positive number, not {net.get(key)!r}")


def inspect_grid(net: pandapowerNet) -> None:
    for table in ("bus", *BUS_COLUMNS):
        _check_table(net, table)
    for table, substitute in UNSUPPORTED.items():
        if table in net and len(net[table]):
            problem = f"cannot be modelled; set it out of service, or replace it by {substitute}"
            _refuse(net, table, net[table].in_service.astype(bool), problem)
    _check_switches(net)
    line, trafo, load = net.line, net.trafo, net.load
    _refuse(net, "line", line.length_km < 0, "has a negative length_km")
    _refuse(
        net,
        "line",
        line.r_ohm_per_km < 0,
        "has a negative r_ohm_per_km, so losses have no bound; set it to 0",
    )
    _refuse(net, "trafo", trafo.vkr_percent > trafo.vk_percent.abs(), "has vkr_percent above vk_percent")
    _refuse(net, "motor", net.motor.cos_phi > 1, "has a cos_phi above 1")
    _refuse(
        net,
        "xward",
        net.xward.in_service & (net.xward.x_ohm == 0),
        "has an x_ohm of zero; give it a small one",
    )
    for power in "pq":
        shares = f"const_z_{power}_percent", f"const_i_{power}_percent"
        _refuse(
            net,
            "load",
            load[shares[0]] + load[shares[1]] > 100,
            f"has {' and '.join(shares)} above 100 in sum",
        )
    sources = [*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.in_service & net.gen.slack]]
    if not net.bus.in_service.loc[sources].any():
        raise InputError("the grid has no ext_grid in service")


def _refuse(net: pandapowerNet, table: str, wrong: pd.Series | np.ndarray, problem: str) -> None:
    if np.any(wrong):
        raise InputError(f"{labels(net, table, net[table].index[np.asarray(wrong)])} {problem}")


def _check_table(net: pandapowerNet, table: str) -> None:
    frame = net[table]
    flags = (
        ("closed",) if table == "switch" else ("in_service", "slack") if table == "gen" else ("in_service",)
    )
    numbers = (*POSITIVE.get(table, ()), *FINITE.get(table, ()))
    if not len(frame):
        # Files lose the types, and at times the columns, of an empty table.
        kinds = dict.fromkeys(flags, bool) | dict.fromkeys(numbers, float)
        for column, kind in (kinds | dict.fromkeys(BUS_COLUMNS.get(table, ()), int)).items():
            if column not in frame or (kind is not int and frame[column].dtype != kind):
                frame[column] = np.zeros(0, kind)
        return
    if not pd.api.types.is_integer_dtype(frame.index) or frame.index.has_duplicates or frame.index.min() < 0:
        raise InputError(f"the indices of the {table} table must be distinct whole numbers from 0 up")
    of_switch = ("et", "element") if table == "switch" else ()
    for column in (*flags, *numbers, *BUS_COLUMNS.get(table, ()), *of_switch):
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
        # pandapower never looks at a line that is out of service.
        unused = ~frame.in_service.to_numpy() if table == "line" else np.False_
        _refuse(net, table, ~np.isfinite(values) & ~unrated & ~unused, f"has no number (NaN) for {column}")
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
