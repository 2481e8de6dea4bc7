"""One case: the fault is played out, and each load's outage is followed to the repair."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from restoration_agent.audit.history import History
from restoration_agent.jobs.play import play_directly
from restoration_agent.jobs.sweep.cases import Outcome, Task, unpacked
from restoration_agent.jobs.sweep.causes import Cause, Causes
from restoration_agent.jobs.sweep.horizon import crews_need_s, enough_s, lasting, units
from restoration_agent.report.result import Result
from restoration_agent.report.terminal import printable
from restoration_agent.study.select import label
from restoration_agent.study.study import Study

FROM_SUMMARY = (
    "violations",
    "inherited_violations",
    "operations",
    "restored_s",
    "curtailed_mwh",
    "no_power_flow_seconds",
)


def solve_case(task: Task) -> Outcome:
    """Never raises."""
    try:
        study = unpacked(task.packed)
        element: Any = task.element
        fault = replace(study.faults[0], element=element, index=task.element_index)
        if task.repair_hours is None:
            return _outcome(play_directly(lasting(replace(study, faults=(fault,)), study.duration_s)), None)
        repair_s = fault.at_s + max(round(task.repair_hours * 3600), 1)
        return _outcome(
            _until_settled(replace(study, faults=(replace(fault, repair_s=None),)), repair_s), repair_s
        )
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Outcome:
    return {"status": "failed", "error": printable(f"{type(error).__name__}: {error}")[:300]}


def _until_settled(study: Study, repair_s: int) -> Result:
    """A run that ends at the repair at the latest, and is long enough for the switching."""
    end_s = max(study.duration_s, enough_s(study))
    while True:
        result = play_directly(lasting(study, min(end_s, repair_s)))
        if end_s >= repair_s:
            return result
        causes = Causes(result._history, {})
        if causes.switching_ends_s + crews_need_s(study) + study.slot_s <= end_s or not causes.reachable():
            return result
        end_s *= 2  # loads are still dark, and the switching went on until too late for more


def _outcome(result: Result, repair_s: int | None) -> Outcome:
    history, study, plans = result._history, result.study, result.plans
    dark, end_s = history.off, study.duration_s
    causes = Causes(history, plans[-1].obstacles if plans else {})
    shares = causes.of_the_run()
    off_s, ens_mwh = (history.end_s - history.start_s) @ dark, history.hours @ history.unsupplied_mw
    beyond_s = 0 if repair_s is None else repair_s - end_s
    if beyond_s and dark.any():
        since = history.start_s >= study.faults[0].at_s
        mean_mw = np.average(history.demand_mw[since], 0, history.hours[since])
        more_s = beyond_s * dark[-1]
        dry_s, unit = _first_empty(history)
        if dry_s < beyond_s:
            more_s[play_directly(_without_fuel(study))._history.off[-1] & ~dark[-1]] = beyond_s - int(dry_s)
        off_s, ens_mwh = off_s + more_s, ens_mwh + mean_mw * more_s / 3600
        for row in np.flatnonzero(more_s).tolist():
            cause = causes.at_the_end(row) if dark[-1, row] else Cause("fuel", unit)
            shares.append((cause, row, mean_mw[row] * more_s[row] / 3600))
    totals: dict[Cause, np.ndarray] = {}
    for cause, row, mwh in shares:
        totals[cause] = totals.get(cause, 0) + mwh * np.array([1.0, study.load_priority[row]])
    rows = np.flatnonzero(off_s)
    return {
        "status": "no_plan",
        **{
            name: getattr(plan, name)
            for plan in plans[:1]
            for name in ("status", "objective", "bound", "gap")
        },
        **{name: result.summary[name] for name in FROM_SUMMARY},
        "solve_seconds": sum(plan.solve_seconds for plan in plans),
        "ens_mwh": float(ens_mwh.sum()),
        "weighted_ens_mwh": float(ens_mwh @ study.load_priority),
        "loads_dark_at_end": int(dark[-1].sum()),
        "simulated_s": end_s,
        "beyond_s": beyond_s,
        "notes": list(dict.fromkeys(note for plan in plans for note in plan.notes)),
        "loads": np.column_stack([rows, off_s[rows], ens_mwh[rows]]).tolist(),
        "causes": [[*cause, *total.tolist()] for cause, total in totals.items() if total[0] > 0],
    }


def _first_empty(history: History) -> tuple[float, str]:
    """Seconds from the run's end until a unit that feeds then has nothing left, and its name."""
    study, state = history.study, history.states[-1]
    left_mwh = [
        dg.energy_mwh - said["energy_used_mwh"] for dg, said in zip(study.dgs, state["dgs"], strict=True)
    ]
    left_mwh += [
        unit.efficiency * said["energy_mwh"]
        for unit, said in zip(study.storages, state["storages"], strict=True)
    ]
    found = [(math.inf, "")]
    for unit, mwh in zip(units(study), left_mwh, strict=True):
        p_mw = state["p_mw"][unit.element][study.net[unit.element].index.get_loc(unit.index)]
        if (p_mw := -p_mw if unit.element == "storage" else p_mw) > 0:
            seconds = mwh / p_mw * 3600 - (study.duration_s - state["time_s"])
            found.append((max(seconds, 0), label(study.net, unit.element, unit.index)))
    return min(found)


def _without_fuel(study: Study) -> Study:
    dgs = tuple(replace(dg, energy_mwh=0.0) if math.isfinite(dg.energy_mwh) else dg for dg in study.dgs)
    return replace(study, dgs=dgs, storages=tuple(replace(unit, initial_mwh=0.0) for unit in study.storages))
