"""The paper's comparison of static, multi-step and dynamic reconfiguration, with its Table I."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from restoration_agent.jobs.play import plan, ready, replay
from restoration_agent.planner.planner import RestorationPlanner
from restoration_agent.planner.problem.problem import relative_gap
from restoration_agent.plant.script import require_fault
from restoration_agent.protocol.plan import Plan
from restoration_agent.report.frames import ratings
from restoration_agent.report.output import PathLike, csv_text, write_files
from restoration_agent.report.result import PlanResult, Result
from restoration_agent.report.terminal import printable, table
from restoration_agent.report.wording import number, percent
from restoration_agent.study.load import StudySource, load_study
from restoration_agent.study.select import names

log = logging.getLogger("restoration_agent")

DYNAMIC_EVERY_S = 1800


def compare(study: StudySource, out: PathLike | None = None) -> pd.DataFrame:
    """One row for each of the three, planned for the first fault and played out with no surprise."""
    loaded = ready(study, out)
    require_fault(loaded)
    loaded = replace(loaded.as_known_in_advance(), faults=loaded.faults[:1])
    several = max(loaded.switching.max_steps, 2)
    many = max(math.ceil((loaded.duration_s - loaded.faults[0].at_s) / DYNAMIC_EVERY_S), several)
    planner, results, best = RestorationPlanner(), {}, None
    for mode, steps in {"static": 1, "multi-step": several, "dynamic": many}.items():
        log.info("%s, with max_steps = %d", mode, steps)
        variant = load_study(loaded, max_steps=steps)
        best = _no_worse(plan(variant, planner=planner), best)
        results[mode] = replay(variant, best)
    frame = pd.DataFrame([{"mode": mode, **_row(result)} for mode, result in results.items()])
    if out is not None:
        files = {
            f"{mode}/{name}": text
            for mode, result in results.items()
            for name, text in result._files().items()
        }
        write_files(out, files | {"compare.csv": csv_text(frame)})
    return frame


def _no_worse(new: PlanResult, earlier: PlanResult | None) -> PlanResult:
    """A plan with fewer steps is allowed here too. It stands, against the new bound, unless it is beaten."""
    if earlier is None or all(np.less_equal(_costs(new.plans[0]), _costs(earlier.plans[0]))):
        return new
    old, latest = earlier.plans[0], new.plans[0]
    bound = min(latest.bound or 0.0, old.objective or 0.0)
    gap = relative_gap(old.objective or 0.0, bound)
    status = (
        "optimal"
        if gap <= new.study.solver.gap
        else "feasible"
        if latest.status == "optimal"
        else latest.status
    )
    kept = replace(old, bound=bound, gap=gap, status=status, solve_seconds=latest.solve_seconds)
    return PlanResult(new.study, [kept], kept.commands, new._audit)


def _costs(made: Plan) -> list[float]:
    return [round(cost or 0.0, 9) for cost in (made.objective, made.weighted_ens_mwh)]


def _row(result: Result) -> dict[str, Any]:
    study, made, sheet = result.study, result.plans[0], result.sheet
    vm_pu, buses = result.vm_pu, names(study.net, "bus")
    margin = (ratings(study) - result.loading_percent.max()).dropna()
    element, index = margin.idxmin() if len(margin) else ("", None)
    live = bool(vm_pu.notna().any().any())
    operations = sheet[~sheet.action.isin(["setpoint", "release"])]
    return {
        "max_steps": study.switching.max_steps,
        "steps": made.steps,
        "operations": len(operations),
        "switching_minutes": (made.switching_seconds or 0) / 60,
        **{name: getattr(made, name) for name in ("objective", "bound", "gap", "solve_seconds", "status")},
        "vm_min_pu": vm_pu.min().min(),
        "vm_min_at": buses[vm_pu.min().idxmin()] if live else "",
        "vm_max_pu": vm_pu.max().max(),
        "vm_max_at": buses[vm_pu.max().idxmax()] if live else "",
        "loading_margin_percent": margin.min(),
        "loading_margin_at": names(study.net, element)[index] if element else "",
        **{name: result.summary[name] for name in ("ens_mwh", "weighted_ens_mwh", "violations")},
        "switching_actions": "; ".join(
            f"{row.done} {row.action} {row.name}" for row in operations.itertuples()
        ),
    }


def comparison_text(frame: pd.DataFrame) -> str:
    rows = list(frame.itertuples())
    figures = {
        "": lambda r: r.mode,
        "steps, used of allowed": lambda r: f"{r.steps} of {r.max_steps}",
        "operations": lambda r: r.operations,
        "F^sw, min": lambda r: f"{r.switching_minutes:g}",
        "F^re, weighted MWh": lambda r: number(r.objective),
        "proven gap, on the slots": lambda r: percent(r.gap),
        "computation time": lambda r: f"{r.solve_seconds:.1f} s",
        "lowest voltage, pu": lambda r: f"{r.vm_min_pu:.4f} at {r.vm_min_at}",
        "highest voltage, pu": lambda r: f"{r.vm_max_pu:.4f} at {r.vm_max_at}",
        "least loading margin": lambda r: f"{r.loading_margin_percent:z.2f} % on {r.loading_margin_at}",
        "played out, weighted MWh": lambda r: number(r.weighted_ens_mwh),
        "violations": lambda r: r.violations,
    }
    actions = [f"{row.mode}: {printable(row.switching_actions) or 'no operation'}" for row in rows]
    return "\n\n".join(
        ["\n".join(table([name, *map(cell, rows)] for name, cell in figures.items())), *actions]
    )
