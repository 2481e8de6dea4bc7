"""Motors and asymmetric elements, as the loads and sgens that a balanced power flow makes of them."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from restoration_agent.study.grids.mending import ZIP_COLUMNS
from restoration_agent.study.grids.switches import busbars
from restoration_agent.study.select import texts

COUNTS_AS = {"motor": "load", "asymmetric_load": "load", "asymmetric_sgen": "sgen"}


def append_equivalents(net: pp.pandapowerNet) -> list[str]:
    """Those in service become the last rows of `load` and `sgen`, with their table's name as their type."""
    notes = []
    for table, target in COUNTS_AS.items():
        rows = net[table][net[table].in_service.astype(bool)]
        net[table] = net[table].iloc[:0]
        if not len(rows):
            continue
        shares = _voltage_dependence(net, rows.bus) if target == "load" else {}
        new = (pp.create_loads if target == "load" else pp.create_sgens)(
            net,
            rows.bus.to_numpy(),
            *_powers(table, rows),
            name=[name or f"{table} {i}" for i, name in zip(rows.index, texts(rows, "name"), strict=True)],
            scaling=rows.scaling.to_numpy(),
            type=table,
            **shares,
        )
        if "profile" in rows:
            net[target]["profile"] = [*texts(net[target], "profile")[: -len(new)], *texts(rows, "profile")]
        which = f"{target} {new[0]}" if len(new) == 1 else f"{target}s {new[0]} to {new[-1]}"
        summed = "" if table == "motor" else "; the three phases are summed, so unbalance is not seen"
        notes.append(f'The {table} table is studied as {which}, of type "{table}"{summed}.')
    return notes


def _powers(table: str, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    if table == "motor":
        p_mw = (rows.pn_mech_mw * rows.loading_percent / rows.efficiency_percent).to_numpy()
        return p_mw, np.abs(p_mw) * np.tan(np.arccos(rows.cos_phi.to_numpy()))
    p_mw, q_mvar = (sum(rows[name.format(phase)] for phase in "abc") for name in ("p_{}_mw", "q_{}_mvar"))
    return np.asarray(p_mw), np.asarray(q_mvar)


def _voltage_dependence(net: pp.pandapowerNet, buses: pd.Series) -> dict[str, np.ndarray]:
    """pandapower applies the mean of a bus's loads to all power there. A new load must not shift it."""
    loads, busbar = net.load[net.load.in_service], busbars(net)
    shares = loads[list(ZIP_COLUMNS)].astype(float)
    at_bus = shares.groupby(loads.bus.to_numpy()).mean().reindex(buses).to_numpy()
    at_busbar = shares.groupby(busbar.loc[loads.bus].to_numpy()).mean().reindex(busbar.loc[buses]).to_numpy()
    return dict(zip(ZIP_COLUMNS, np.nan_to_num(np.where(np.isnan(at_bus), at_busbar, at_bus)).T, strict=True))
