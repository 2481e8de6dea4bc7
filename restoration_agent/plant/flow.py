"""pandapower's power flow on a net that only this module writes to."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandapower as pp

from restoration_agent.study.study import RATED_TABLES

Columns = dict[tuple[str, str], np.ndarray]  # by table and column, for the table's first rows


class Measurements(NamedTuple):
    """NaN where it is dead, and everywhere if the power flow has not converged."""

    converged: bool
    vm_pu: np.ndarray
    loading_percent: dict[str, np.ndarray]
    losses_mw: float


class PowerFlow:
    """Writes only values that changed, so that a user's own edits to the net stay in force."""

    def __init__(self, net: pp.pandapowerNet) -> None:
        self.net = net
        self._written: Columns = {}
        self._carriers: dict[tuple[str, int], int] = {}
        self._bus_powers: dict[tuple[str, int], complex] = {}
        self._last: Measurements | None = None

    def carry_bus_powers_as_elements(self) -> None:
        """A load and an sgen on every bus, for what other simulators put there."""
        buses = self.net.bus.index
        for table, create in (("load", pp.create_loads), ("sgen", pp.create_sgens)):
            indices = create(self.net, buses, 0.0)
            self._carriers |= {
                (table, int(bus)): int(index) for bus, index in zip(buses, indices, strict=True)
            }

    def forget(self) -> None:
        """The net may have been edited from outside."""
        self._last = None

    def run(
        self, columns: Columns, bus_powers: dict[tuple[str, int], complex], any_live: bool
    ) -> Measurements:
        for (table, column), values in columns.items():
            self._write(table, column, values)
        if bus_powers != self._bus_powers:
            self._write_bus_powers(bus_powers)
        if self._last is None:
            self._last = self._solve(any_live)
        return self._last

    def remember(self, columns: Columns) -> None:
        """These values need no writing until they change."""
        self._written = {place: values.copy() for place, values in columns.items()}

    def _write(self, table: str, column: str, values: np.ndarray) -> None:
        before = self._written.get((table, column))
        rows = np.arange(len(values)) if before is None else np.flatnonzero(values != before)
        if len(rows):
            whole = self.net[table][column].to_numpy(values.dtype, copy=True)
            whole[rows] = values[rows]
            self.net[table][column] = whole
            self._written[table, column], self._last = values.copy(), None

    def _write_bus_powers(self, bus_powers: dict[tuple[str, int], complex]) -> None:
        self._bus_powers, self._last = dict(bus_powers), None
        totals: dict[tuple[str, int], complex] = {}
        for (table, bus), power in bus_powers.items():
            if table == "load" and (table, bus) not in self._carriers:
                # One more load would dilute the voltage dependence of the bus's own loads.
                table, power = "sgen", -power
            totals[table, bus] = totals.get((table, bus), 0j) + power
        for (table, bus), power in totals.items():
            if (table, bus) not in self._carriers:
                self._carriers[table, bus] = int(pp.create_sgen(self.net, bus, 0.0))
            self.net[table].at[self._carriers[table, bus], "p_mw"] = power.real
            self.net[table].at[self._carriers[table, bus], "q_mvar"] = power.imag

    def _solve(self, any_live: bool) -> Measurements:
        net, converged = self.net, True
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                self._newton_raphson() if any_live else self._blank()
        except (pp.LoadflowNotConverged, UserWarning, FloatingPointError, np.linalg.LinAlgError):
            converged = False
            self._blank()
        loading = {
            table: net[f"res_{table}"].loading_percent.to_numpy(float, copy=True) for table in RATED_TABLES
        }
        loading["switch"] = net.res_switch.loading_percent.reindex(net.switch.index).to_numpy(float)
        losses_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in (*RATED_TABLES, "impedance"))
        return Measurements(
            converged, net.res_bus.vm_pu.to_numpy(float, copy=True), loading, float(losses_mw)
        )

    def _newton_raphson(self) -> None:
        # pandapower's own starting voltage, which it would take a third of the time to work out.
        tables = (self.net.ext_grid, self.net.gen)
        held_pu = np.concatenate([t.vm_pu.to_numpy(float)[t.in_service.to_numpy(bool)] for t in tables])
        # numba would cost each process seconds to start, and gains nothing at this size.
        pp.runpp(self.net, numba=False, max_iteration=30, init_vm_pu=float(held_pu.mean()))

    def _blank(self) -> None:
        pp.reset_results(self.net)
        for name in [name for name in self.net if name.startswith("res_") and name[4:] in self.net]:
            self.net[name] = self.net[name].reindex(self.net[name[4:]].index)
