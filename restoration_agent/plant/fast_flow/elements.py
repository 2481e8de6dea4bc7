"""All that stands at a bus, as it is set for one power flow."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from restoration_agent.plant.fast_flow.tables import GiveWay, Tables

DEPENDENCE = [f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq"]


class Group(NamedTuple):
    bus: np.ndarray  # rows of the bus table
    on: np.ndarray
    power_mva: np.ndarray  # in the table's own sign; zero while off


class Elements:
    """`holders` are the ext_grids, the gens and the xwards' sources: what holds a voltage."""

    def __init__(self, tables: Tables, options: dict[str, Any]) -> None:
        self._tables, self.base_mva = tables, float(tables.net["sn_mva"])
        column, power = tables.column, tables.power
        self.fixed = {t: self._group(t, power(t) * column(t, "scaling")) for t in ("load", "sgen", "storage")}
        self.fixed |= {t: self._group(t, power(t, "ps_mw", "qs_mvar")) for t in ("ward", "xward")}
        self.shunts = {t: self._group(t, power(t, "pz_mw", "qz_mvar")) for t in ("ward", "xward")}  # at 1 pu
        ratio = column("bus", "vn_kv")[tables.bus_rows("shunt")] / column("shunt", "vn_kv")
        self.shunts["shunt"] = self._group("shunt", power("shunt") * column("shunt", "step") * ratio**2)
        self.holders = {
            "ext_grid": self._group("ext_grid", 0.0),
            "gen": self._group("gen", column("gen", "p_mw") * column("gen", "scaling")),
            "xward": self._group("xward", 0.0),
        }
        self.holding = np.concatenate([group.on for group in self.holders.values()])
        self.held_mw = np.concatenate([group.power_mva for group in self.holders.values()])
        self.held_pu = np.concatenate([column(table, "vm_pu") for table in self.holders]).astype(complex)
        grids, gens = tables.count("ext_grid"), tables.count("gen")
        if options["calculate_voltage_angles"]:
            self.held_pu[:grids] *= np.exp(1j * np.radians(column("ext_grid", "va_degree")))
        self.is_slack = np.arange(len(self.holding)) < grids
        self.is_slack[grids : grids + gens] = column("gen", "slack", bool)
        self.q_limits_mvar = np.full((2, len(self.holding)), np.nan)
        if options["enforce_q_lims"]:
            self.q_limits_mvar[:, grids : grids + gens] = self._q_limits("gen")
        self._give_way_to_the_rest(options)

    def _group(self, table: str, power_mva: Any) -> Group:
        bus = self._tables.bus_rows(table)
        on = self._tables.column(table, "in_service", bool) & self._tables.bus_on[bus]
        return Group(bus, on, power_mva * on)

    def _q_limits(self, table: str) -> list[np.ndarray]:
        return [self._tables.optional(table, name) for name in ("min_q_mvar", "max_q_mvar")]

    def _give_way_to_the_rest(self, options: dict[str, Any]) -> None:
        tables = self._tables
        if options["voltage_depend_loads"] and any(tables.column("load", name).any() for name in DEPENDENCE):
            raise GiveWay("loads depend on the voltage")
        if np.nan_to_num(tables.optional("shunt", "step_dependency_table")).any():
            raise GiveWay("a shunt has a table of steps")
        if options["enforce_q_lims"]:
            (lowest, highest), q_mvar = self._q_limits("sgen"), tables.column("sgen", "q_mvar")
            if "q_capability_characteristic" in tables.net or ((q_mvar < lowest) | (q_mvar > highest)).any():
                raise GiveWay("an sgen's reactive limit or a capability curve applies")
        if not all(np.isfinite(g.power_mva).all() for g in (*self.fixed.values(), *self.shunts.values())):
            raise GiveWay("a power is not a number")
