"""The default method beside the monolithic MISOCP on SCIP and an operator's rule."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import restoration_agent as ra
from benchmarks.common import alone, in_parallel, markdown
from benchmarks.operators_rule import OperatorsRule
from restoration_agent.report.wording import number, percent
from testbed.published import SHARED_DIR

BUILT_IN = ("tpc83-feeder", "tpc83-substation")
SHARED = ("tpc83/feeder", "tpc83/substation", "malmer533/feeder", "bus415/feeder")
MONOLITHIC_SECONDS, PROOF_SECONDS = 60, 120


def _default(source: str | Path, **overrides: Any) -> dict[str, Any]:
    summary = ra.run(ra.load_study(source, **overrides)).summary
    return summary["plans"][0] | summary


def _proven(source: str | Path) -> dict[str, Any]:
    return _default(source, proof=True, time_limit_seconds=PROOF_SECONDS)


def _monolithic(name: str, warm_start: bool) -> tuple[str, ...]:
    study = ra.load_study(name, time_limit_seconds=MONOLITHIC_SECONDS)
    solver = replace(study.solver, method="monolithic", warm_start=warm_start, fallback=False)
    (plan,) = ra.plan(replace(study, solver=solver)).plans
    figures = f"{plan.solve_seconds:.0f} s", number(plan.objective), percent(plan.gap), str(plan.method)
    return name, "the default method's schedule" if warm_start else "nothing", *figures


def _rule(source: str | Path) -> str:
    study, began = ra.load_study(source), time.monotonic()
    plan = ra.plan(study, planner=OperatorsRule())
    seconds, summary = time.monotonic() - began, ra.replay(study, plan).summary
    return f"{number(summary['weighted_ens_mwh'])} in {seconds:.1f} s"


def _row(name: str, result: dict[str, Any], rule: str) -> tuple[Any, ...]:
    return (
        name,
        *(f"{result[key]:.1f} s" for key in ("first_plan_seconds", "solve_seconds")),
        *(number(result[key]) for key in ("objective", "bound")),
        percent(result["gap"]),
        number(result["weighted_ens_mwh"]),
        result["violations"],
        f"{result['peak_mb']:.0f} MB",
        rule,
    )


def run() -> str:
    sources: dict[str, str | Path] = {name: name for name in BUILT_IN}
    if (SHARED_DIR / "studies").is_dir():
        sources |= {name: SHARED_DIR / "studies" / f"{name}.toml" for name in SHARED}
    rows = [_row(name, alone(_default, source), _rule(source)) for name, source in sources.items()]
    name = "tpc83/substation" if "tpc83/substation" in sources else BUILT_IN[1]
    rows.append(_row(f"{name}, `--proof --time-limit {PROOF_SECONDS}`", alone(_proven, sources[name]), ""))
    header = ("study", "first plan", "final plan", "objective", "bound", "gap", "played out", "violations")
    whole = in_parallel(_monolithic, [(name, warm) for name in reversed(BUILT_IN) for warm in (False, True)])
    ours = markdown((*header, "memory", "with an operator's rule"), rows)
    return (
        f"{ours}\n\n{markdown(('study', 'SCIP starts from', 'time', 'objective', 'gap', 'found by'), whole)}"
    )
