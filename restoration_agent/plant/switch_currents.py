"""The currents that pandapower leaves out: in bus switches without impedance, and in those at a trafo3w."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_matrix, diags
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from restoration_agent.study.grids.inspection import BUS_COLUMNS

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def is_needed(net: pandapowerNet) -> bool:
    """Whether such a switch has a rating."""
    switch = net.switch
    if "in_ka" not in switch or not (rated := switch.in_ka.to_numpy(float) > 0).any():
        return False
    return bool((rated & (_direct(net) | (switch.et == "t3").to_numpy())).any())


def _direct(net: pandapowerNet) -> np.ndarray:
    return ((net.switch.et == "b") & ~(net.switch.z_ohm > 0)).to_numpy()


def complete(net: pandapowerNet) -> None:
    """Fills the gaps in res_switch after a power flow."""
    switch, i_ka = net.switch, net.res_switch.i_ka.to_numpy(float, copy=True)
    closed = switch.closed.to_numpy(bool)
    for row in np.flatnonzero(closed & (switch.et == "t3").to_numpy()):
        index, bus = switch.element.iloc[row], switch.bus.iloc[row]
        side = next(side for side in ("hv", "mv", "lv") if net.trafo3w.at[index, f"{side}_bus"] == bus)
        i_ka[row] = net.res_trafo3w.at[index, f"i_{side}_ka"]
    kv = (net.res_bus.vm_pu * net.bus.vn_kv).to_numpy(float)
    rows = np.flatnonzero(closed & _direct(net))
    ends = np.array([net.bus.index.get_indexer(switch[column].iloc[rows]) for column in ("bus", "element")])
    live = ~np.isnan(kv[ends]).any(axis=0)
    rows, ends = rows[live], ends[:, live]
    if len(rows):
        i_ka[rows] = np.abs(_through_mva(ends, _leaving_mva(net))) / kv[ends[0]] / math.sqrt(3)
    net.res_switch["i_ka"] = i_ka
    net.res_switch["loading_percent"] = i_ka / switch.in_ka.to_numpy(float) * 100


def _through_mva(ends: np.ndarray, leaving_mva: np.ndarray) -> np.ndarray:
    """What leaves each bus in other ways must come through these switches. Parallel ones share alike."""
    count, size = ends.shape[1], len(leaving_mva)
    signs, columns = np.repeat([-1.0, 1.0], count), np.tile(np.arange(count), 2)
    incidence = csc_matrix((signs, (ends.ravel(), columns)), shape=(size, count))
    laplacian = incidence @ incidence.T
    earthed = np.zeros(size)
    earthed[np.unique(connected_components(laplacian, directed=False)[1], return_index=True)[1]] = 1
    return incidence.T @ spsolve((laplacian + diags(earthed)).astype(complex), leaving_mva)


def _leaving_mva(net: pandapowerNet) -> np.ndarray:
    leaving = np.nan_to_num(net.res_bus.p_mw.to_numpy(float) + 1j * net.res_bus.q_mvar.to_numpy(float))
    ends = [
        (net[table][column], net[f"res_{table}"], column.removesuffix("_bus"))
        for table in ("line", "trafo", "trafo3w", "impedance")
        for column in BUS_COLUMNS[table]
    ]
    with_impedance = (net.switch.et == "b").to_numpy() & ~_direct(net)
    for column, side in (("bus", "from"), ("element", "to")):
        ends.append((net.switch[column][with_impedance], net.res_switch[with_impedance], side))
    for buses, results, side in ends:
        if len(buses):
            power = results[f"p_{side}_mw"].to_numpy(float) + 1j * results[f"q_{side}_mvar"].to_numpy(float)
            np.add.at(leaving, net.bus.index.get_indexer(buses), np.nan_to_num(power))
    return leaving
