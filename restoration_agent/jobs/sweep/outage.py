"""One case: the fault is played out, and each load's outage is followed to the repair."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from restoration_agent.audit.history import History
from restoration_agent.jobs.play import run
from restoration_agent.jobs.sweep.cases import Outcome, Task, unpacked
from restoration_agent.jobs.sweep.causes import Cause, Causes
from restoration_agent.report.result import Result
from restoration_agent.report.terminal import printable
from restoration_agent.study.select import label
from restoration_agent.study.study import DG, Powers, Storage, Study

FROM_SUMMARY = ("violations", "inherited_violations", "operations", "restored_s")
# What a restoration may need one after another: isolate on both sides, close a tie, open for a second one.
OPERATIONS = 4


def solve_case(task: Task) -> Outcome:
    """Never raises."""
    try:
        study = unpacked(task.packed)
        element: Any = task.element
        fault = replace(study.faults[0], element=element, index=task.element_index)
        if task.repair_hours is None:
            return _outcome(run(replace(study, faults=(fault,))), None)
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
    rules, at_s = study.switching, study.faults[0].at_s
    startup_s = max((unit.startup_s for unit in _units(study)), default=0)
    delay_s = study.agent.latency_seconds + study.agent.command_delay_seconds
    manual_s = math.ceil(OPERATIONS / max(rules.crews, 1)) * rules.manual_seconds * bool(rules.manual)
    needed_s = delay_s + manual_s + OPERATIONS * rules.remote_seconds + startup_s + 2 * study.slot_s
    end_s = max(study.duration_s, math.ceil((at_s + needed_s) / study.slot_s) * study.slot_s)
    while True:
        result = run(_lasting(study, min(end_s, repair_s)))
        if end_s >= repair_s or not _may_lack_time(result._history, manual_s):
            return result
        end_s *= 2


def _may_lack_time(history: History, manual_s: int) -> bool:
    """Loads that a path reaches are dark, and the switching went on until too late for more."""
    causes, study = Causes(history, {}), history.study
    return causes.switching_ends_s + manual_s + study.slot_s > study.duration_s and causes.reachable()


def _lasting(study: Study, duration_s: int) -> Study:
    """Shortened, or lengthened with the powers of its last slot."""
    slots = np.minimum(np.arange(math.ceil(duration_s / study.slot_s)), study.slots - 1)

    def fitted(powers: Powers) -> Powers:
        return Powers(
            *({t: values[slots] for t, values in part.items()} for part in (powers.p_mw, powers.q_mvar))
        )

    return replace(study, duration_s=duration_s, forecast=fitted(study.forecast), actual=fitted(study.actual))


def _dark(history: History) -> np.ndarray:
    """[state, load]. A load with no demand in the whole run is not missed."""
    return ~history.supplied & history.demand_mw.any(axis=0)


def _outcome(result: Result, repair_s: int | None) -> Outcome:
    history, study, plans = result._history, result.study, result.plans
    dark, end_s = _dark(history), study.duration_s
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
            more_s[_dark(run(_without_fuel(study))._history)[-1] & ~dark[-1]] = beyond_s - int(dry_s)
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
        "curtailed_mwh": result.summary.get("curtailed_mwh"),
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


def _units(study: Study) -> list[DG | Storage]:
    return [*study.dgs, *study.storages]


def _first_empty(history: History) -> tuple[float, str]:
    """Seconds from the run's end until a unit that feeds then has nothing left, and its name."""
    study, state = history.study, history.states[-1]
    left_mwh = [
        dg.energy_mwh - said["energy_used_mwh"] for dg, said in zip(study.dgs, state["dgs"], strict=True)
    ]
    left_mwh += [
        unit.efficiency * said["energy_mwh"]
        for unit, said in zip(study.storages, state.get("storages", ()), strict=True)
    ]
    found = [(math.inf, "")]
    for unit, mwh in zip(_units(study), left_mwh, strict=True):
        p_mw = state["p_mw"][unit.element][study.net[unit.element].index.get_loc(unit.index)]
        if (p_mw := -p_mw if unit.element == "storage" else p_mw) > 0:
            seconds = mwh / p_mw * 3600 - (study.duration_s - state["time_s"])
            found.append((max(seconds, 0), label(study.net, unit.element, unit.index)))
    return min(found)


def _without_fuel(study: Study) -> Study:
    dgs = tuple(replace(dg, energy_mwh=0.0) if math.isfinite(dg.energy_mwh) else dg for dg in study.dgs)
    return replace(study, dgs=dgs, storages=tuple(replace(unit, initial_mwh=0.0) for unit in study.storages))
