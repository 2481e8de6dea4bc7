"""A solution as pandapower's result tables, down to where they hold zero and where NaN."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from restoration_agent.plant.fast_flow.circuit import Circuit, Solution
from restoration_agent.plant.fast_flow.elements import Elements
from restoration_agent.plant.fast_flow.tables import GiveWay, Tables, summed

Columns = dict[str, np.ndarray]
ROOT_3 = 3**0.5


def write_results(
    tables: Tables, elements: Elements, circuit: Circuit, solution: Solution, options: dict[str, Any]
) -> None:
    flows = Flows(tables, circuit, solution, by_power=options["trafo_loading"] == "power")
    results = _at_buses(tables, elements, circuit, solution, flows)
    for table in ("line", "trafo", "trafo3w", "impedance", "switch"):
        results[table] = getattr(flows, table)() if tables.count(table) else {}
    net = tables.net
    for table, columns in results.items():
        empty = net[f"_empty_res_{table}"]
        if tables.count(table):
            values = np.array([columns[name] for name in empty.columns.tolist()])
            net[f"res_{table}"] = pd.DataFrame(values.T, net[table].index, empty.columns, copy=False)
        elif len(net[f"res_{table}"].index):
            net[f"res_{table}"] = empty.copy()


def _power(power_mva: np.ndarray, place: str = "") -> Columns:
    return {f"p{place}_mw": power_mva.real, f"q{place}_mvar": power_mva.imag}


def _voltage(v_pu: np.ndarray, place: str = "") -> Columns:
    return {f"vm{place}_pu": abs(v_pu), f"va{place}_degree": np.angle(v_pu, deg=True)}


def _at_buses(
    tables: Tables, elements: Elements, circuit: Circuit, solution: Solution, flows: Flows
) -> dict[str, Columns]:
    v_pu, live = solution.v_pu[circuit.node], circuit.live[circuit.node]
    vm_pu, branches = np.nan_to_num(abs(v_pu)), circuit.switched.branches
    power_mva = {table: group.power_mva * live[group.bus] for table, group in elements.fixed.items()}
    for table, group in elements.shunts.items():
        power_mva[table] = power_mva.get(table, 0) + group.power_mva * vm_pu[group.bus] ** 2
    power_mva["xward"] += flows.power_mva[0, branches.span["xward"]]
    grids, gens = tables.count("ext_grid"), elements.holders["gen"]
    power_mva["ext_grid"] = solution.held_mva[:grids]
    power_mva["gen"] = solution.held_mva[grids : grids + len(gens.bus)]
    groups, buses = elements.fixed | elements.shunts | elements.holders, tables.count("bus")
    drawn_mva = sum(
        summed(groups[table].bus, -values if table in ("sgen", "gen", "ext_grid") else values, buses)
        for table, values in power_mva.items()
    )
    results = {table: _power(values) for table, values in power_mva.items()}
    results["bus"] = _voltage(v_pu[:buses]) | _power(np.where(tables.bus_on, drawn_mva, np.nan * 1j))
    for table, group in elements.shunts.items():
        results[table]["vm_pu"] = vm_pu[group.bus]
    results["gen"] |= _voltage(np.where(gens.on & live[gens.bus], v_pu[gens.bus], 0))
    results["xward"] |= _voltage(v_pu[branches.xward_points], "_internal")
    if not tables.column("ext_grid", "in_service", bool).any():
        results["ext_grid"] = _power(np.full(grids, np.nan * 1j))
    return results


class Flows:
    """Arrays are [side, branch]."""

    def __init__(self, tables: Tables, circuit: Circuit, solution: Solution, by_power: bool) -> None:
        self._tables, self._switched, self._by_power = tables, circuit.switched, by_power
        self._branches = branches = circuit.switched.branches
        self.v_pu = solution.v_pu[circuit.ends]
        power_pu = self.v_pu * np.conj((branches.y * self.v_pu).sum(axis=1))
        self.power_mva = np.where(circuit.carrying, power_pu * tables.net["sn_mva"], 0)
        self.i_ka = abs(self.power_mva) / (abs(self.v_pu) * branches.point_kv[branches.ends] * ROOT_3)

    def _ends(self, places: dict[str, tuple[int, slice]]) -> Columns:
        lost_mva = sum(self.power_mva[end] for end in places.values())
        columns = _power(np.asarray(lost_mva), "l")
        for name, end in places.items():
            columns |= _power(self.power_mva[end], f"_{name}") | _voltage(self.v_pu[end], f"_{name}")
            columns[f"i_{name}_ka"] = self.i_ka[end]
        return columns

    def _both_ends(self, table: str, names: tuple[str, str] = ("from", "to")) -> Columns:
        return self._ends({name: (side, self._branches.span[table]) for side, name in enumerate(names)})

    def _through_mva(self, table: str, columns: Columns, side: str) -> np.ndarray:
        if self._by_power:
            return np.hypot(columns[f"p_{side}_mw"], columns[f"q_{side}_mvar"])
        return columns[f"i_{side}_ka"] * self._tables.column(table, f"vn_{side}_kv") * ROOT_3

    def line(self) -> Columns:
        column, i_ka = self._tables.column, self.i_ka[:, self._branches.span["line"]].max(axis=0)
        rating_ka = column("line", "max_i_ka") * column("line", "df") * column("line", "parallel")
        loading = np.where(rating_ka == 0, np.inf, 100 * i_ka / rating_ka)
        return self._both_ends("line") | {"i_ka": i_ka, "loading_percent": loading}

    def trafo(self) -> Columns:
        column, columns = self._tables.column, self._both_ends("trafo", ("hv", "lv"))
        if (column("trafo", "df") <= 0).any():
            raise GiveWay("a transformer's rating factor is not positive")
        rating_mva = column("trafo", "sn_mva") * column("trafo", "df") * column("trafo", "parallel")
        through_mva = np.maximum(*(self._through_mva("trafo", columns, side) for side in ("hv", "lv")))
        return columns | {"loading_percent": 100 * through_mva / rating_mva}

    def trafo3w(self) -> Columns:
        first, count = self._branches.span["trafo3w"].start, self._tables.count("trafo3w")
        hv, mv, lv = (slice(first + n * count, first + (n + 1) * count) for n in range(3))
        columns = self._ends({"hv": (0, hv), "mv": (1, mv), "lv": (1, lv)})
        shares = [
            self._through_mva("trafo3w", columns, side) / self._tables.column("trafo3w", f"sn_{side}_mva")
            for side in ("hv", "mv", "lv")
        ]
        return (
            columns | _voltage(self.v_pu[1, hv], "_internal") | {"loading_percent": 100 * np.max(shares, 0)}
        )

    def impedance(self) -> Columns:
        return self._both_ends("impedance")

    def switch(self) -> Columns:
        """Like runpp, it knows no current in an ideal switch between buses, or in one at a trafo3w."""
        branches, closed = self._branches, self._switched.closed
        i_ka, power_mva = np.full(len(closed), np.nan), np.full((2, len(closed)), np.nan * 1j)
        at_line, at_trafo = branches.at_branch["l"], branches.at_branch["t"]
        i_ka[at_line] = self.i_ka[:, branches.switch_branch[at_line]].max(axis=0)
        i_ka[at_trafo] = self.i_ka[branches.switch_side[at_trafo], branches.switch_branch[at_trafo]]
        own, rows = branches.span["switch"], branches.couplers[branches.impeding]
        used = closed[rows] & self._switched.point_on[branches.ends[:, own]].all(axis=0)
        i_ka[rows[used]] = self.i_ka[:, own][:, used].max(axis=0)
        power_mva[:, rows[used]] = self.power_mva[:, own][:, used]
        i_ka[~closed] = 0
        loading = {"i_ka": i_ka, "loading_percent": 100 * i_ka / self._tables.optional("switch", "in_ka")}
        return loading | _power(power_mva[0], "_from") | _power(power_mva[1], "_to")
