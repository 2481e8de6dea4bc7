"""The power flow of the unfaulted grid. Without one there is nothing to plan, so the cause is sought."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower as pp

from restoration_agent.errors import InputError
from restoration_agent.study.grids.inspection import BUS_COLUMNS
from restoration_agent.study.grids.switches import busbars
from restoration_agent.study.select import label, labels
from restoration_agent.study.study import DG, POWER_TABLES, Powers

# numba would cost seconds to start, and gains nothing on a few power flows.
SETTINGS = {"numba": False, "max_iteration": 30}
SHARES_TRIED = (0.5, 0.25, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 0.0)
MISFIT = 1.3  # a rated voltage this far from its bus's is a mistake, not a design


def net_in_slot(net: pp.pandapowerNet, powers: Powers, slot: int, dgs: Sequence[DG]) -> pp.pandapowerNet:
    net = copy.deepcopy(net)
    for table in POWER_TABLES:
        net[table]["p_mw"] = powers.p_mw[table][slot]
        if table != "gen":
            net[table]["q_mvar"] = powers.q_mvar[table][slot]
    net.gen.loc[[dg.index for dg in dgs if dg.element == "gen" and dg.standby], "in_service"] = False
    return net


def require_power_flow(net: pp.pandapowerNet, powers: Powers, dgs: Sequence[DG], slot_s: int) -> None:
    """In the slots of the highest and the lowest net demand."""
    net_mw = sum(
        sign * powers.p_mw[table] @ (net[table].scaling * net[table].in_service).to_numpy(float)
        for table, sign in (("load", 1), ("storage", 1), ("sgen", -1), ("gen", -1))
    )
    slots = dict.fromkeys((int(np.argmax(net_mw)), int(np.argmin(net_mw))))
    for slot in slots:
        if not solves(trial := net_in_slot(net, powers, slot, dgs)):
            when = f" in minute {slot * slot_s // 60} of the run" if len(slots) > 1 else ""
            raise InputError(f"the unfaulted grid has no power flow{when}: {likely_cause(trial)}")


def solves(net: pp.pandapowerNet, **options: Any) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            pp.runpp(net, **SETTINGS, **options)
    except Exception:  # on bad data pandapower raises nearly anything
        return False
    return True


def likely_cause(net: pp.pandapowerNet) -> str:
    """It changes the net."""
    return (
        _misfit(net)
        or _rival_voltages(net)
        or _phase_shift(net)
        or _too_much_power(net)
        or "it fails even with no load; pandapower.diagnostic(net) may find the element at fault"
    )


def _misfit(net: pp.pandapowerNet) -> str:
    def bus_kv(table: str, column: str) -> np.ndarray:
        return net.bus.vn_kv.loc[net[table][column]].to_numpy(float)

    ratios = [
        ("line", bus_kv("line", "from_bus") / bus_kv("line", "to_bus"), "joins buses of different vn_kv")
    ]
    for table in ("trafo", "trafo3w"):
        for column in BUS_COLUMNS[table]:
            rated = f"vn_{column[:2]}_kv"
            ratio = net[table][rated].to_numpy(float) / bus_kv(table, column)
            ratios.append(
                (table, ratio, f"has a {rated} far from the vn_kv of its {column}; are its sides swapped?")
            )
    for table, ratio, problem in ratios:
        if (wrong := (np.maximum(ratio, 1 / ratio) > MISFIT) & net[table].in_service.to_numpy(bool)).any():
            return f"{labels(net, table, net[table].index[wrong])} {problem}"
    for table in ("ext_grid", "gen"):
        vm_pu = net[table].vm_pu[net[table].in_service]
        for index in vm_pu.index[np.maximum(vm_pu, 1 / vm_pu) > MISFIT]:
            return f"{label(net, table, index)} holds {vm_pu[index]:g} pu; vm_pu is per unit, not kV"
    return ""


def _rival_voltages(net: pp.pandapowerNet) -> str:
    busbar, first = busbars(net), dict[int, tuple[str, float]]()
    for table in ("ext_grid", "gen"):
        for unit in net[table][net[table].in_service].itertuples():
            name = label(net, table, unit.Index)
            other, vm_pu = first.setdefault(busbar[unit.bus], (name, unit.vm_pu))
            if not np.isclose(vm_pu, unit.vm_pu):
                return f"{other} and {name} hold one busbar at different voltages; give them the same vm_pu"
    return ""


def _phase_shift(net: pp.pandapowerNet) -> str:
    if solves(net, init="flat"):
        return (
            "pandapower solves it only from a flat start, which a study does not use; look for a very large "
            "or negative reactance, and for a wrong shift_degree"
        )
    if not solves(net, calculate_voltage_angles=False):
        return ""
    return (
        "it has one without voltage angles, so a loop probably joins transformers of different shift_degree, "
        "or external grids of different va_degree; correct these, or open the loop"
    )


def _too_much_power(net: pp.pandapowerNet) -> str:
    own = {table: net[table].scaling.to_numpy(float, copy=True) for table in POWER_TABLES}
    total_mw = {t: float(net[t].p_mw.abs() @ (own[t] * net[t].in_service)) for t in POWER_TABLES}
    for share in SHARES_TRIED:
        for table in POWER_TABLES:
            net[table]["scaling"] = own[table] * share
        if solves(net):
            table = max(POWER_TABLES, key=total_mw.__getitem__)
            what, key = ("load", "load_scale") if table == "load" else ("generation", "generation_scale")
            bearable = (
                f"it has one at {100 * share:g} % of all powers" if share else "it has one without load"
            )
            vm_pu = net.res_bus.vm_pu
            weakest = label(net, "bus", (vm_pu - vm_pu.median()).abs().idxmax())
            return (
                f"its {total_mw[table]:.4g} MW of {what} are more than it can carry ({bearable}, "
                f"and is weakest at {weakest}); check [grid] {key}, the profiles, "
                "and that powers are in MW and lengths in km"
            )
    return ""
