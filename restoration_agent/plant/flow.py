"""pandapower's power flow on a net that only this module writes to."""

from __future__ import annotations

import contextlib
import copy
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp

from restoration_agent.plant import switch_currents
from restoration_agent.plant.fast_flow.runner import FastFlow
from restoration_agent.study.study import POWER_TABLES, RATED_TABLES

Columns = dict[tuple[str, str], np.ndarray]  # by table and column, for the table's first rows
NO_SOLUTION = (pp.LoadflowNotConverged, UserWarning, FloatingPointError, np.linalg.LinAlgError)
WRITTEN = (*POWER_TABLES, "switch", "ext_grid", "trafo", "trafo3w")
STARTS = ("init", "init_vm_pu", "init_va_degree")


class Measurements(NamedTuple):
    """NaN where it is dead, and everywhere if the power flow has not converged."""

    converged: bool
    vm_pu: np.ndarray
    loading_percent: dict[str, np.ndarray]
    losses_mw: float
    balances: dict[tuple[str, int], complex] = {}  # noqa: RUF012  # of the forming units, in their own sign


class StandIn(NamedTuple):
    """An added row that does a unit's work: an ext_grid that holds `vm_pu`, or else an sgen."""

    element: str
    element_index: int
    bus: int
    feeding: int  # the sign of the unit's power when it feeds
    power: complex = 0j
    vm_pu: float | None = None

    @property
    def carrier(self) -> tuple[str, str, int]:
        return "sgen" if self.vm_pu is None else "ext_grid", self.element, self.element_index


class PowerFlow:
    """Writes only values that changed, so that a user's own edits to the net stay in force.

    A `borrowed` net is left as it is. Copying all of it takes longer than most runs' power flows, so at
    first only what is written to is copied.
    """

    def __init__(self, net: pp.pandapowerNet, borrowed: bool = False) -> None:
        self._borrowed = borrowed
        if borrowed:
            net = copy.copy(net)
            for name, value in net.items():
                if name in WRITTEN or name.startswith(("_pd2ppc", "_is_elements", "_options")):
                    net[name] = copy.copy(value)
                elif name.startswith("res_") and len(value.index):
                    net[name] = value.copy()
        self._net, self._engine = net, FastFlow()
        self._buses = net.bus.index.copy()
        self._written: Columns = {}
        self._carriers: dict[tuple[str, str, int], int] = {}  # added rows, by their table and whom they serve
        self._on_buses = {table: np.zeros(len(net.bus), complex) for table in ("load", "sgen")}
        self._loads_carry = False
        self._stand_ins: Sequence[StandIn] = []
        self._last: Measurements | None = None

    @property
    def net(self) -> pp.pandapowerNet:
        """With the last results. It may be edited."""
        if self._borrowed:
            self._net.update(copy.deepcopy(self._net))
            self._borrowed = False
        return self._net

    def carry_bus_powers_as_elements(self) -> None:
        """A load and an sgen on every bus, for what other simulators put there."""
        self._loads_carry = True
        for table in self._on_buses:
            self._bus_carriers(table, self._buses.tolist())

    def forget(self) -> None:
        """The net may have been edited from outside."""
        self._last = None

    def holds(self, measured: Measurements) -> bool:
        """Whether these are still the results in the net."""
        return measured is self._last

    def remember(self, columns: Columns) -> None:
        """These values need no writing until they change."""
        self._written = {place: values.copy() for place, values in columns.items()}

    def run(
        self, columns: Columns, on_buses: dict[str, np.ndarray], stand_ins: Sequence[StandIn], any_live: bool
    ) -> Measurements:
        for (table, column), values in columns.items():
            self._write(table, column, values)
        self._write_bus_powers(on_buses)
        if stand_ins != self._stand_ins:
            self._write_stand_ins(stand_ins)
        if self._last is None:
            self._last = self._solve(any_live)
        return self._last

    def _write(self, table: str, column: str, values: np.ndarray) -> None:
        before = self._written.get((table, column))
        # NaN, as the tap_pos of a transformer without a tap changer, is no change.
        changed = np.ones(len(values), bool) if before is None else (values != before) & (values == values)
        if len(rows := np.flatnonzero(changed)):
            self._put(table, column, rows, values[rows])
            self._written[table, column] = values.copy()

    def _put(self, table: str, column: str, rows: np.ndarray, values: np.ndarray) -> None:
        whole = self._net[table][column].to_numpy(values.dtype, copy=True)
        whole[rows] = values
        self._net[table][column], self._last = whole, None

    def _bus_carriers(self, table: str, buses: list[int]) -> list[int]:
        if missing := [bus for bus in buses if (table, "bus", bus) not in self._carriers]:
            indices = (pp.create_loads if table == "load" else pp.create_sgens)(self._net, missing, 0.0)
            self._carriers |= {(table, "bus", bus): int(i) for bus, i in zip(missing, indices, strict=True)}
        return [self._carriers[table, "bus", bus] for bus in buses]

    def _write_bus_powers(self, on_buses: dict[str, np.ndarray]) -> None:
        if not self._loads_carry:
            # One more load would dilute the voltage dependence of the bus's own loads.
            on_buses = {"sgen": on_buses["sgen"] - on_buses["load"]}
        for table, powers in on_buses.items():
            if len(changed := np.flatnonzero(powers != self._on_buses[table])):
                carriers = self._bus_carriers(table, self._buses[changed].tolist())
                rows = self._net[table].index.get_indexer(carriers)
                self._put(table, "p_mw", rows, powers[changed].real)
                self._put(table, "q_mvar", rows, powers[changed].imag)
                self._on_buses[table] = powers

    def _write_stand_ins(self, stand_ins: Sequence[StandIn]) -> None:
        net = self._net
        for one in self._stand_ins:
            net[one.carrier[0]].at[self._carriers[one.carrier], "in_service"] = False
        for one in stand_ins:
            if one.carrier not in self._carriers:
                self._carriers[one.carrier] = int(
                    pp.create_sgen(net, one.bus, 0.0)
                    if one.vm_pu is None
                    else pp.create_ext_grid(net, one.bus, one.vm_pu)
                )
            frame, index = net[one.carrier[0]], self._carriers[one.carrier]
            frame.at[index, "in_service"] = True
            if one.vm_pu is None:
                frame.at[index, "p_mw"], frame.at[index, "q_mvar"] = one.power.real, one.power.imag
        self._stand_ins, self._last = stand_ins, None

    def _solve(self, any_live: bool) -> Measurements:
        net, converged, balances = self._net, True, {}
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                if any_live:
                    self._runpp()
                    balances = self._credit_stand_ins()
                else:
                    self._blank()
        except NO_SOLUTION:
            converged = False
            self._blank()
        loading = {
            table: net[f"res_{table}"].loading_percent.to_numpy(float, copy=True)
            for table in (*RATED_TABLES, "switch")
        }
        loading["switch"][np.isinf(loading["switch"])] = np.nan  # a rating of zero is none
        losses_mw = sum(
            np.nansum(net[f"res_{table}"]["pl_mw"].to_numpy(float)) for table in (*RATED_TABLES, "impedance")
        )
        vm_pu = net.res_bus.vm_pu.to_numpy(float, copy=True)
        return Measurements(converged, vm_pu, loading, float(losses_mw), balances)

    def _runpp(self) -> None:
        """With the net's own options. Its way to start may not suit a switched grid; then ours is tried."""
        net, stored = self._net, self._net.get("user_pf_options", {})
        # numba would cost each process seconds to start, and gains nothing at this size.
        options: dict[str, Any] = {"numba": False}
        if not stored.keys() & {"algorithm", "max_iteration"}:
            options["max_iteration"] = 30
        solved = False
        if stored.keys() & STARTS:
            with contextlib.suppress(*NO_SOLUTION, ValueError):
                self._engine.runpp(net, **options)
                solved = True
        if not solved:
            # pandapower's own starting voltage, which it would take a third of the time to work out.
            held = [t.vm_pu.to_numpy(float)[t.in_service.to_numpy(bool)] for t in (net.ext_grid, net.gen)]
            net.user_pf_options = {name: value for name, value in stored.items() if name not in STARTS}
            try:
                self._engine.runpp(net, init_vm_pu=float(np.concatenate(held).mean()), **options)
            finally:
                net.user_pf_options = stored
        if switch_currents.is_needed(net):
            switch_currents.complete(net)

    def _credit_stand_ins(self) -> dict[tuple[str, int], complex]:
        """Their results are their units'."""
        net, powers = self._net, {}
        for one in self._stand_ins:
            given, own = net[f"res_{one.carrier[0]}"], net[f"res_{one.element}"]
            power = one.feeding * complex(
                *(given.at[self._carriers[one.carrier], c] for c in ("p_mw", "q_mvar"))
            )
            own.at[one.element_index, "p_mw"], own.at[one.element_index, "q_mvar"] = power.real, power.imag
            if one.element == "gen":
                for column in ("vm_pu", "va_degree"):
                    own.at[one.element_index, column] = net.res_bus.at[one.bus, column]
            if one.vm_pu is not None:
                powers[one.element, one.element_index] = power
        return powers

    def _blank(self) -> None:
        pp.reset_results(self._net)
        for name in [name for name in self._net if name.startswith("res_") and name[4:] in self._net]:
            self._net[name] = self._net[name].reindex(self._net[name[4:]].index)
