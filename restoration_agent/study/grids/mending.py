"""Mend what exports leave imperfect, so that a plain power flow solves. Indices stay as they are."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from restoration_agent.study.select import labels

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# Per unit on 1 MVA. Through much less, rounding alone exceeds the power flow's tolerance of 1e-8.
LEAST_IMPEDANCE_PU = 1e-7
# pandapower starts from a DC flow, which divides by each reactance.
LEAST_X_OVER_R = 1e-6
SHORTEST_KM = 1e-6
ZIP_COLUMNS = tuple(f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq")
ZERO_IF_MISSING = {
    "line": ("c_nf_per_km", "g_us_per_km"),
    "trafo": ("pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": ("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree"),
    "impedance": ("gf_pu", "bf_pu", "gt_pu", "bt_pu"),
    "ext_grid": ("va_degree",),
    "load": ZIP_COLUMNS,
}


def told(net: pandapowerNet, table: str, rows: pd.Series | np.ndarray, change: str) -> list[str]:
    """A note about the marked rows, if there are any."""
    return [f"{change}: {labels(net, table, net[table].index[np.asarray(rows)])}."] if np.any(rows) else []


def fill_gaps(net: pandapowerNet) -> list[str]:
    """Before the inspection: values whose absence has one plain meaning."""
    notes = []
    for table, columns in ZERO_IF_MISSING.items():
        frame = net[table]
        for column in columns:
            if column in frame and frame[column].isna().any():
                notes += told(net, table, frame[column].isna(), f"A missing {column} is taken as 0")
            frame[column] = frame[column].where(frame[column].notna(), 0.0) if column in frame else 0.0
    line = net.line
    for frame in (line, net.trafo):
        frame["df"] = frame.df.where(frame.df.notna(), 1.0) if "df" in frame else 1.0
    if "max_i_ka" not in line:
        line["max_i_ka"] = np.nan
    unrated = line.max_i_ka.isna() | (line.max_i_ka == 0) | (line.df == 0)
    line["max_i_ka"], line["df"] = line.max_i_ka.where(~unrated, np.inf), line.df.where(~unrated, 1.0)
    notes += told(net, "line", unrated, "A missing or zero rating is no limit")
    for column in ("z_ohm", "in_ka"):
        net.switch[column] = pd.to_numeric(net.switch.get(column, np.nan), errors="coerce")
    unrated = net.switch.in_ka <= 0
    net.switch["in_ka"] = net.switch.in_ka.mask(unrated).astype(float)
    net.switch["z_ohm"] = net.switch.z_ohm.fillna(0.0).clip(lower=0.0).astype(float)
    return notes + told(net, "switch", unrated, "A zero rating (in_ka) is no limit")


def mend_impedances(net: pandapowerNet) -> list[str]:
    least_pu = LEAST_IMPEDANCE_PU / min(net.sn_mva, 1.0)
    least_ohm = least_pu * net.bus.vn_kv**2
    switch = net.switch
    tiny = (switch.et == "b") & (switch.z_ohm > 0) & (switch.z_ohm < least_ohm.loc[switch.bus].to_numpy())
    switch.loc[tiny, "z_ohm"] = 0.0
    return [
        *_lines(net, least_ohm.loc[net.line.from_bus].to_numpy()),
        *told(net, "switch", tiny, "A switch of tiny z_ohm is a direct connection"),
        *_transformers(net, least_pu),
        *_impedances(net, least_pu),
    ]


def _lines(net: pandapowerNet, least_ohm: np.ndarray) -> list[str]:
    line = net.line
    direct = np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km / line.parallel < least_ohm
    line.loc[line.length_km == 0, ["length_km", "r_ohm_per_km"]] = SHORTEST_KM, 0.0
    line["x_ohm_per_km"] = line.x_ohm_per_km.mask(direct, least_ohm * line.parallel / line.length_km)
    resistive = line.x_ohm_per_km == 0
    line["x_ohm_per_km"] = line.x_ohm_per_km.mask(resistive, LEAST_X_OVER_R * line.r_ohm_per_km)
    closed_on_itself = line.in_service & (line.from_bus == line.to_bus)
    line.loc[closed_on_itself, "in_service"] = False
    return [
        *told(net, "line", direct, "A line of zero or tiny length or impedance is a direct connection"),
        *told(
            net,
            "line",
            resistive,
            "A purely resistive line gets a reactance of a millionth of its resistance",
        ),
        *told(net, "line", closed_on_itself, "A line that starts and ends at the same bus is left out"),
    ]


def _transformers(net: pandapowerNet, least_pu: float) -> list[str]:
    trafo = net.trafo
    least_percent = 100 * least_pu * trafo.sn_mva * trafo.parallel
    direct = trafo.vk_percent.abs() < least_percent
    resistive = ~direct & (trafo.vk_percent == trafo.vkr_percent)
    trafo["vk_percent"] = trafo.vk_percent.mask(direct, least_percent)
    trafo.loc[resistive, "vk_percent"] *= np.hypot(1, LEAST_X_OVER_R)
    return told(net, "trafo", direct | resistive, "A transformer with no reactance gets a tiny one")


def _impedances(net: pandapowerNet, least_pu: float) -> list[str]:
    frame, changed = net.impedance, np.zeros(len(net.impedance), bool)
    for r_pu, x_pu in (("rft_pu", "xft_pu"), ("rtf_pu", "xtf_pu")) if len(frame) else ():
        direct = np.hypot(frame[r_pu], frame[x_pu]) < least_pu * frame.sn_mva
        resistive = ~direct & (frame[x_pu] == 0)
        frame[x_pu] = (
            frame[x_pu].mask(direct, least_pu * frame.sn_mva).mask(resistive, LEAST_X_OVER_R * frame[r_pu])
        )
        changed |= (direct | resistive).to_numpy()
    return told(net, "impedance", changed, "An impedance with no reactance gets a tiny one")
