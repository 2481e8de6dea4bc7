"""The paper's comparison of one step, several steps and dynamic reconfiguration."""

from __future__ import annotations

import restoration_agent as ra
from benchmarks.common import markdown
from restoration_agent.report.wording import number, percent


def run() -> str:
    rows = [
        (
            name,
            row.mode,
            f"{row.steps} of {row.max_steps}",
            f"{row.switching_minutes:g}",
            *(number(row.objective), number(row.bound), percent(row.gap)),
            f"{row.solve_seconds:.1f} s",
            f"{row.vm_min_pu:.4f} to {row.vm_max_pu:.4f}",
            f"{row.loading_margin_percent:z.2f} %",
            number(row.weighted_ens_mwh),
            row.violations,
        )
        for name in ("tpc83-feeder", "tpc83-substation")
        for row in ra.compare(name).itertuples()
    ]
    header = ("study", "mode", "steps", "F^sw, min", "F^re", "bound", "gap", "time", "voltage, pu")
    return markdown((*header, "least loading margin", "played out", "violations"), rows)
