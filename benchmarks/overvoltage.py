"""Every line fault of the manual's example grid at its default start, where the upper voltage limit binds."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

import restoration_agent as ra
from benchmarks.common import in_parallel, markdown
from restoration_agent.report.wording import percent
from testbed.real_grids import with_fault

KEYS = {"grid": {"simbench": "1-MV-rural--0-sw"}, "time": {"duration_minutes": 60}}
GAPS = 0.01, 0.05, 0.2


def _played(study: ra.Study, line: int) -> dict[str, Any]:
    result = ra.run(with_fault(study, "line", line))
    plan = result.plans[0]
    figures = {"gap": plan.gap, "seconds": plan.solve_seconds, "ended_by": plan.ended_by}
    return {"line": line, "violations": result.summary["violations"], **figures}


def run() -> str:
    study = ra.load_study(KEYS)
    frame = pd.DataFrame(in_parallel(_played, [(study, line) for line in study.net.line.index]))
    frame.to_csv(Path("out", "benchmarks", "overvoltage.csv"))
    header = ("faults", "violations", *(f"gap within {100 * gap:.0f} %" for gap in GAPS), "worst gap")
    row = (len(frame), frame.violations.sum(), *((frame.gap <= gap).sum() for gap in GAPS))
    times = (f"{seconds:.1f} s" for seconds in (frame.seconds.median(), frame.seconds.max()))
    return markdown((*header, "median time", "longest"), [(*row, percent(frame.gap.max()), *times)])
