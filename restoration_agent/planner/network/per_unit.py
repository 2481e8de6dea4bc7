"""Branch and shunt parameters from pandapower's own conversion, under the net's power flow options."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_ppc_options, _select_is_elements_numba
from pandapower.build_branch import _build_branch_ppc
from pandapower.build_bus import _build_bus_ppc, _calc_shunts_and_add_on_ppc
from pandapower.pd2ppc import _init_ppc
from pandapower.pypower import idx_brch, idx_bus

from restoration_agent.planner.network.taps import TapChanger, TapCurves

if TYPE_CHECKING:
    from pandapower import pandapowerNet

RUNPP_DEFAULTS = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo_loading": "current",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2.0,
    "voltage_depend_loads": True,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "delta_q": 0.0,
}
SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
WINDINGS = {"trafo": 1, "trafo3w": 3}
STEPS_IF_UNSTATED = 16


def options_of(net: pandapowerNet) -> dict[str, Any]:
    return {**RUNPP_DEFAULTS, **(net.get("user_pf_options") or {})}


def column(frame: pd.DataFrame, name: str, missing: float = np.nan) -> np.ndarray:
    """An optional column of numbers."""
    if name not in frame:
        return np.full(len(frame), missing)
    return frame[name].to_numpy(float, na_value=missing)


class PerUnit:
    """With every bus in service and no switch. `tables` stand in for the net's own."""

    def __init__(self, net: pandapowerNet, **tables: pd.DataFrame) -> None:
        # The public to_ppc drops out-of-service rows and some columns, so take the steps behind it.
        bare, options = copy.copy(net), options_of(net)
        bare.update({table: net[table].iloc[:0] for table in ("switch", "load", "sgen")})
        bare.update(bus=net.bus.assign(in_service=True), shunt=net.shunt.copy(), **tables)
        bare.update(sn_mva=1.0, _options={}, _pd2ppc_lookups={}, _isolated_buses=[])
        followed = ("calculate_voltage_angles", "trafo_model", "trafo3w_losses", "consider_line_temperature")
        _add_ppc_options(
            bare,
            check_connectivity=False,
            mode="pf",
            switch_rx_ratio=options["switch_rx_ratio"],
            init_vm_pu="flat",
            init_va_degree="flat",
            enforce_q_lims=False,
            enforce_p_lims=False,
            recycle=None,
            **{name: options[name] for name in followed},
        )
        bare["_is_elements"] = _select_is_elements_numba(bare)
        case = _init_ppc(bare)
        _build_bus_ppc(bare, case)
        _build_branch_ppc(bare, case)
        _calc_shunts_and_add_on_ppc(bare, case)
        self._lookups, self._rows = bare["_pd2ppc_lookups"], {t: len(bare[t]) for t in WINDINGS}
        self._shunt = case["bus"][:, idx_bus.GS] + 1j * case["bus"][:, idx_bus.BS]
        values = case["branch"].real.T
        impedance = values[idx_brch.BR_R] + 1j * values[idx_brch.BR_X]
        shunt = values[idx_brch.BR_G] + 1j * values[idx_brch.BR_B]
        ratio = np.where(values[idx_brch.TAP] == 0, 1, values[idx_brch.TAP])
        # [5, position]: impedance forth and back, shunt at the start and the end, tap
        self.branches = np.array(
            [
                impedance,
                impedance + values[idx_brch.BR_R_ASYM] + 1j * values[idx_brch.BR_X_ASYM],
                shunt / 2,
                (shunt + values[idx_brch.BR_G_ASYM] + 1j * values[idx_brch.BR_B_ASYM]) / 2,
                ratio * np.exp(1j * np.radians(values[idx_brch.SHIFT])),
            ]
        )

    def position(self, table: str, row: int, winding: int = 0) -> int:
        return self._lookups["branch"][table][0] + winding * self._rows.get(table, 0) + row

    def bus_shunts(self, buses: np.ndarray) -> np.ndarray:
        return self._shunt[self._lookups["bus"][buses]]

    def star_shunt(self, row: int) -> complex:
        return self.bus_shunts(self._lookups["aux"]["trafo3w"])[row]


def _positions(frame: pd.DataFrame) -> np.ndarray:
    tap_pos = column(frame, "tap_pos")
    return np.where(np.isnan(tap_pos), column(frame, "tap_neutral", 0), tap_pos)


def tap_changer(net: pandapowerNet, table: str, indices: Sequence[int]) -> TapChanger:
    frame = net[table].loc[list(indices)]
    tap_pos, first = _positions(frame), frame.iloc[0]
    step_min = np.nan_to_num(column(frame, "tap_min") - tap_pos, nan=-STEPS_IF_UNSTATED).max()
    step_max = np.nan_to_num(column(frame, "tap_max") - tap_pos, nan=STEPS_IF_UNSTATED).min()
    # As pandapower's controllers reckon, whatever the tap really does.
    rise = column(frame, "tap_step_percent", 0)[0] / 100 * (-1 if str(first.tap_side) == "hv" else 1)
    rise *= -1 if np.cos(np.radians(column(frame, "tap_step_degree", 0)[0])) < 0 else 1
    off_nominal = {s: first[f"vn_{s}_kv"] / net.bus.vn_kv.at[first[f"{s}_bus"]] for s in SIDES[table]}
    pu_per_step = {
        int(first[f"{side}_bus"]): float(
            rise
            * (-1 if side == "hv" else 1)
            * off_nominal["mv" if side == "mv" else "lv"]
            / off_nominal["hv"]
        )
        for side in SIDES[table]
    }
    kinds, elements, buses = (net.switch[name].to_numpy() for name in ("et", "element", "bus"))
    own = kinds == ("t" if table == "trafo" else "t3")
    switches = {
        net[table].index.get_loc(index): [
            (buses[row], row) for row in np.flatnonzero(own & (elements == index)).tolist()
        ]
        for index in indices
    }
    return TapChanger(
        table,
        tuple(map(int, indices)),
        tap_pos[0],
        step_min,
        step_max,
        pu_per_step,
        int(first.hv_bus),
        switches,
    )


def tap_curves(
    net: pandapowerNet, changers: Sequence[TapChanger]
) -> tuple[TapCurves, dict[tuple[str, int, int], tuple[int, int]]]:
    """The curves, and by (table, row, winding) the numbers of its changer and its curve.

    One conversion gives them all: it sees a copy of each transformer for each of its steps.
    """
    copies: dict[str, list[tuple[int, float]]] = {table: [] for table in WINDINGS}
    sampled = []
    for number, changer in enumerate(changers):
        frame, table = net[changer.table], changer.table
        for row in frame.index.get_indexer(list(changer.indices)).tolist():
            tap_pos, listed = _positions(frame)[row], _listed_positions(net, table, row)
            steps = np.arange(np.floor(min(changer.step_min, 0)) - 2, np.ceil(max(changer.step_max, 0)) + 3)
            if listed is not None:
                steps = steps[np.isin(tap_pos + steps, listed)]
            if len(steps) > 1:
                steps = np.arange(steps[0], steps[-1] + 1)
                sampled.append((number, table, row, len(copies[table]), steps, listed is not None))
                copies[table] += [(row, tap_pos + step) for step in steps]
    curves: list[tuple[float, float, float, bool]] = []
    samples, found = [np.zeros((4, 0), complex)], {}
    if sampled:
        per_unit, count = PerUnit(net, **_copied_tables(net, copies)), 0
        for number, table, row, first, steps, tabulated in sampled:
            for winding in range(WINDINGS[table]):
                start = per_unit.position(table, first, winding)
                values = per_unit.branches[[0, 2, 3, 4], start : start + len(steps)]
                if (values != values[:, :1]).any():
                    found[table, row, winding] = (number, len(curves))
                    curves.append((count - steps[0], steps[0], steps[-1], tabulated))
                    samples.append(values)
                    count += len(steps)
    origin, first_step, last_step, straight = np.array(curves, int).reshape(-1, 4).T
    return TapCurves(np.hstack(samples), origin, first_step, last_step, straight.astype(bool)), found


def _listed_positions(net: pandapowerNet, table: str, row: int) -> np.ndarray | None:
    """Those of the transformer's tap table, if it uses one."""
    if not column(net[table], "tap_dependency_table", 0)[row]:
        return None
    listed = net.trafo_characteristic_table
    own = column(listed, "id_characteristic") == column(net[table], "id_characteristic_table")[row]
    return column(listed, "step")[own]


def _copied_tables(net: pandapowerNet, copies: dict[str, list[tuple[int, float]]]) -> dict[str, pd.DataFrame]:
    tables, entries, count = {"line": net.line.iloc[:0]}, [], 0
    for table, pairs in copies.items():
        frame = net[table].iloc[[row for row, _ in pairs]].reset_index(drop=True)
        frame["tap_pos"] = np.array([tap_pos for _, tap_pos in pairs], float)
        if (tabulated := column(frame, "tap_dependency_table", 0) != 0).any():
            # pandapower reads one step for each characteristic, so each copy gets its own.
            own = count + np.arange(len(frame))
            wanted = pd.DataFrame(
                {
                    "id_characteristic": column(frame, "id_characteristic_table"),
                    "step": frame.tap_pos,
                    "own": own,
                }
            )
            listed = net.trafo_characteristic_table.astype({"id_characteristic": float, "step": float})
            entries.append(wanted[tabulated].merge(listed).assign(id_characteristic=lambda rows: rows.own))
            frame["id_characteristic_table"], count = own, count + len(frame)
        tables[table] = frame
    if entries:
        tables["trafo_characteristic_table"] = pd.concat(entries, ignore_index=True)
    return tables
