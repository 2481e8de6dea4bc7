"""Seeded runs with surprises: the first plan replayed in open loop, against the agent in closed loop."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

import restoration_agent as ra
from benchmarks.common import in_parallel, markdown
from testbed.disturbances import broken_seconds, disturbed, idle_seconds

SEEDS = 96
FIGURES = {
    "crashed": "runs that crashed",
    "onto_fault": "closings onto a fault",
    "broken": "runs in which a rule was broken",
    "broken_s": "seconds with a rule broken",
    "idle_s": "of these, with no plan or operation under way",
    "shed": "loads shed",
    "ens_mwh": "energy not supplied, MWh",
    "weighted_ens_mwh": "weighted energy not supplied, MWh",
    "repaired": "runs in which all faults are repaired",
    "all_on": "of these, with all loads on at the end",
}


def _figures(result: ra.Result) -> dict[str, Any]:
    summary, broken_s = result.summary, len(broken_seconds(result))
    repaired = all(fault.repair_s for fault in result.study.faults)
    return {
        "crashed": False,
        "onto_fault": int((result.findings.kind == "closed_onto_fault").sum()),
        "broken": broken_s > 0,
        "broken_s": broken_s,
        "idle_s": len(idle_seconds(result)),
        "shed": summary["loads_shed"],
        "ens_mwh": summary["ens_mwh"],
        "weighted_ens_mwh": summary["weighted_ens_mwh"],
        "repaired": repaired,
        "all_on": repaired and not summary["loads_dark_at_end"],
    }


def _both(seed: int) -> list[dict[str, Any]]:
    (plan, study), rows = disturbed(seed), []
    for loop, play in (("open", lambda: ra.replay(study, plan)), ("closed", lambda: ra.run(study))):
        try:
            rows.append({"seed": seed, "loop": loop} | _figures(play()))
        except ra.SimulationError:
            rows.append({"seed": seed, "loop": loop, "crashed": True})
    return rows


def run() -> str:
    frame = pd.DataFrame(
        row for rows in in_parallel(_both, [(seed,) for seed in range(SEEDS)]) for row in rows
    )
    frame.to_csv(Path("out", "benchmarks", "disturbed.csv"), index=False)
    totals = frame.groupby("loop").sum()
    rows = [
        (title, *(f"{totals.at[loop, key]:.0f}" for loop in ("open", "closed")))
        for key, title in FIGURES.items()
    ]
    return markdown((f"in all {SEEDS} runs", "open loop", "closed loop"), rows)
