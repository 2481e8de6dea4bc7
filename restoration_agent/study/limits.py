"""Voltage and loading limits: the study's, else the grid's own, else the usual ones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from restoration_agent.errors import InputError
from restoration_agent.study.schema import LimitsTable
from restoration_agent.study.select import label
from restoration_agent.study.study import RATED_TABLES, Limits

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def resolve_limits(net: pandapowerNet, given: LimitsTable) -> Limits:
    def values(table: str, column: str, fixed: float | None, default: float, below: float) -> np.ndarray:
        frame = net[table]
        if fixed is not None or column not in frame:
            return np.full(len(frame), default if fixed is None else fixed, float)
        own = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
        if (own < 0).any():
            raise InputError(f"{label(net, table, frame.index[own < 0][0])} has a negative {column}")
        # pandapower fills in 0 and 2 where no limit was given.
        return np.where((own > 0) & (own < below), own, default)

    vm_min_pu = values("bus", "min_vm_pu", given.vm_min_pu, 0.9, below=2.0)
    vm_max_pu = values("bus", "max_vm_pu", given.vm_max_pu, 1.1, below=2.0)
    if given.vm_min_pu is not None and given.vm_max_pu is not None and given.vm_min_pu >= given.vm_max_pu:
        raise InputError(
            f"[limits] vm_min_pu ({given.vm_min_pu}) must be below vm_max_pu ({given.vm_max_pu})"
        )
    for row in np.flatnonzero(vm_min_pu > vm_max_pu):
        raise InputError(
            f"{label(net, 'bus', net.bus.index[row])} has vm_min_pu {vm_min_pu[row]:g} above its "
            f"vm_max_pu {vm_max_pu[row]:g}; set both in [limits]"
        )
    loading = {
        table: values(table, "max_loading_percent", given.max_loading_percent, 100.0, below=np.inf)
        for table in RATED_TABLES
    }
    in_ka = pd.to_numeric(net.switch.get("in_ka", pd.Series(np.nan, net.switch.index)), errors="coerce")
    rated = (in_ka > 0) & (in_ka < np.inf)
    loading["switch"] = np.where(rated, given.max_loading_percent or 100.0, np.inf)
    return Limits(vm_min_pu, vm_max_pu, loading)
