"""The default method beside an operator's rule."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import restoration_agent as ra
from benchmarks.common import alone, markdown
from benchmarks.operators_rule import OperatorsRule
from restoration_agent.report.wording import number, percent
from testbed.published import SHARED_DIR

BUILT_IN = ("tpc83-feeder", "tpc83-substation")
SHARED = ("tpc83/feeder", "tpc83/substation", "malmer533/feeder", "bus415/feeder")
HEADER = (
    "study",
    "first plan",
    "final plan",
    "objective",
    "bound",
    "gap",
    "played out",
    "violations",
    "memory",
)


def measured(source: str | Path | ra.Study) -> dict[str, Any]:
    summary = ra.run(source).summary
    return summary["plans"][0] | summary


def _rule(source: str | Path) -> str:
    study, began = ra.load_study(source), time.monotonic()
    plan = ra.plan(study, planner=OperatorsRule())
    seconds, summary = time.monotonic() - began, ra.replay(study, plan).summary
    return f"{number(summary['weighted_ens_mwh'])} in {seconds:.1f} s"


def row(name: str, result: dict[str, Any]) -> tuple[Any, ...]:
    return (
        name,
        *(f"{result[key]:.1f} s" for key in ("first_plan_seconds", "solve_seconds")),
        *(number(result[key]) for key in ("objective", "bound")),
        percent(result["gap"]),
        number(result["weighted_ens_mwh"]),
        result["violations"],
        f"{result['peak_mb']:.0f} MB",
    )


def run() -> str:
    sources: dict[str, str | Path] = {name: name for name in BUILT_IN}
    if (SHARED_DIR / "studies").is_dir():
        sources |= {name: SHARED_DIR / "studies" / f"{name}.toml" for name in SHARED}
    rows = [(*row(name, alone(measured, source)), _rule(source)) for name, source in sources.items()]
    return markdown((*HEADER, "with an operator's rule"), rows)
