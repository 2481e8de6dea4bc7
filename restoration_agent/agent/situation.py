"""From the newest state, which may be some seconds old, to the one that a planner is given."""

from __future__ import annotations

from collections.abc import Set
from typing import Any

from restoration_agent.protocol.messages import GridState
from restoration_agent.study.study import DG, Storage, Study

Unit = tuple[str, int]  # element and index


def units_of(study: Study) -> tuple[DG | Storage, ...]:
    return (*study.dgs, *study.storages)


def unit_reports(state: GridState) -> dict[Unit, Any]:
    """Of the DGs and the dispatchable storages."""
    dgs = {(report["element"], report["index"]): report for report in state["dgs"]}
    return {**dgs, **{("storage", report["index"]): report for report in state["storages"]}}


def brought_up_to(now_s: int, state: GridState, study: Study, lost: Set[Unit]) -> GridState:
    """Units have run on as they did, an overdue repair has no estimate, and `lost` units have failed."""
    hours, reports = (now_s - state["time_s"]) / 3600, unit_reports(state)
    reports = {
        unit: {**report, "failed": report["failed"] or unit in lost} for unit, report in reports.items()
    }
    for unit in units_of(study):
        report = reports[unit.element, unit.index]
        energy_mwh = hours * state["p_mw"][unit.element][study.net[unit.element].index.get_loc(unit.index)]
        if isinstance(unit, Storage):
            stored_mwh = energy_mwh * unit.efficiency if energy_mwh > 0 else energy_mwh / unit.efficiency
            report["energy_mwh"] = min(max(report["energy_mwh"] + stored_mwh, 0.0), unit.energy_mwh)
        else:
            report["energy_used_mwh"] = min(report["energy_used_mwh"] + max(energy_mwh, 0), unit.energy_mwh)
    return {
        **state,
        "time_s": now_s,
        "faults": [
            fault if (fault["repair_s"] or 0) > now_s else {**fault, "repair_s": None}
            for fault in state["faults"]
        ],
        "dgs": [report for (element, _), report in reports.items() if element != "storage"],
        "storages": [report for (element, _), report in reports.items() if element == "storage"],
    }
