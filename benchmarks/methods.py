"""The default method beside the monolithic MISOCP on SCIP and an operator's rule."""

from __future__ import annotations

import contextlib
import math
import time
from pathlib import Path
from typing import Any

import restoration_agent as ra
from benchmarks.common import alone, markdown, watch_progress
from benchmarks.operators_rule import OperatorsRule
from restoration_agent.planner.model.solve import stages
from restoration_agent.planner.programs.linear import Deadline, OutOfTime
from restoration_agent.planner.search.incumbents import relative_gap
from restoration_agent.report.wording import number, percent
from testbed.published import SHARED_DIR
from testbed.small import problem_of

STUDIES = ("tpc83/feeder", "tpc83/substation", "malmer533/feeder", "bus415/feeder")
MONOLITHIC_SECONDS = 120


def _default(path: Path, rival_objective: float) -> dict[str, Any]:
    seconds_to, summary = watch_progress(), ra.run(path).summary
    return summary["plans"][0] | summary | {"matched_s": seconds_to(rival_objective)}


def _monolithic(path: Path) -> dict[str, Any]:
    """The first objective alone, with no help from the default method."""
    study, value, bound = ra.load_study(path), math.inf, 0.0
    began = time.monotonic()
    deadline = Deadline(began + MONOLITHIC_SECONDS)
    with contextlib.suppress(OutOfTime):
        _, value, bound, *_ = next(stages(problem_of(study), "scip_direct", study.solver.gap, deadline))
    return {"objective": value, "bound": max(bound, 0.0), "seconds": time.monotonic() - began}


def _rule(path: Path) -> dict[str, Any]:
    study, began = ra.load_study(path), time.monotonic()
    plan = ra.plan(study, planner=OperatorsRule())
    return {"seconds": time.monotonic() - began} | ra.replay(study, plan).summary


def run() -> str:
    if not (SHARED_DIR / "studies").is_dir():
        return f"Skipped: the studies are not at {SHARED_DIR}."
    ours, others = [], []
    for name in STUDIES:
        path = SHARED_DIR / "studies" / f"{name}.toml"
        whole, rule = alone(_monolithic, path), alone(_rule, path)
        default = alone(_default, path, whole["objective"])
        ours.append(
            (
                name,
                *(f"{default[key]:.1f} s" for key in ("first_plan_seconds", "solve_seconds")),
                *(number(default[key]) for key in ("objective", "bound")),
                percent(default["gap"]),
                number(default["weighted_ens_mwh"]),
                default["violations"],
                f"{default['peak_mb']:.0f} MB",
            )
        )
        solved = math.isfinite(whole["objective"])
        matched_s = default["matched_s"]
        others.append(
            (
                name,
                f"{whole['seconds']:.0f} s",
                number(whole["objective"]) if solved else "no solution",
                percent(relative_gap(whole["objective"], whole["bound"]) if solved else None),
                f"{whole['peak_mb']:.0f} MB",
                f"{matched_s:.2f} s ({whole['seconds'] / matched_s:.0f} times)",
                f"{rule['seconds']:.1f} s",
                f"{number(rule['weighted_ens_mwh'])}, {rule['violations']} violations",
                f"{rule['peak_mb']:.0f} MB",
            )
        )
    header = ("first plan", "final plan", "objective", "bound", "gap", "played out", "violations", "memory")
    rivals = ("SCIP: time", "objective", "gap", "memory", "default as good after")
    rivals += ("rule: time", "played out", "memory")
    return f"{markdown(('study', *header), ours)}\n\n{markdown(('study', *rivals), others)}"
