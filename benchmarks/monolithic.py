"""The paper's own MISOCP on SCIP, from nothing and from the default method's schedule."""

from __future__ import annotations

from dataclasses import replace

import restoration_agent as ra
from benchmarks.common import in_parallel, markdown
from restoration_agent.report.wording import number, percent

STUDIES, MONOLITHIC_SECONDS = ("tpc83-substation", "tpc83-feeder"), 60


def _monolithic(name: str, warm_start: bool) -> tuple[str, ...]:
    study = ra.load_study(name, time_limit_seconds=MONOLITHIC_SECONDS)
    solver = replace(study.solver, method="monolithic", warm_start=warm_start, fallback=False)
    (plan,) = ra.plan(replace(study, solver=solver)).plans
    figures = f"{plan.solve_seconds:.0f} s", number(plan.objective), percent(plan.gap), str(plan.method)
    return name, "the default method's schedule" if warm_start else "nothing", *figures


def run() -> str:
    rows = in_parallel(_monolithic, [(name, warm) for name in STUDIES for warm in (False, True)])
    return markdown(("study", "SCIP starts from", "time", "objective", "gap", "found by"), rows)
