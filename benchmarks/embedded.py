"""Seeded co-simulations with random links, other simulators' inputs and surprises; and what a link costs."""

from __future__ import annotations

import logging
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import in_parallel, markdown
from restoration_agent.jobs.play import play_directly
from restoration_agent.study.study import Channel, Link
from testbed.embedded import RUNS_PER_GRID, counted_ens_mwh, embedded, on_known_news, plain_study, states_of

SEEDS = 1000
GRIDS = 8  # for each cell of the second table
DELAYS_S, LOSSES = (0, 2, 10, 60), (0.0, 0.2, 0.5)
FIGURES = {
    "crashed": "runs that crashed",
    "onto_known_fault": "closings onto a fault that the agent knew of",
    "onto_fault": "closings onto a fault, those that it overtook on their way included",
    "interrupted": "supplied loads interrupted by the agent",
    "interrupted_at_all": "the same, with openings that a fault or an operator overtook on their way",
    "shed": "loads shed to clear a violation",
    "miscounted": "runs whose energy not supplied is 0.1 % or more off the independent count",
    "plans": "plans made",
    "commands": "commands issued",
}


def figures(seed: int) -> dict[str, Any]:
    logging.getLogger("restoration_agent").setLevel(logging.ERROR)
    case = embedded(seed)
    try:
        with warnings.catch_warnings(action="ignore"):
            result = case.play()
            summary, kinds = result.summary, result.findings.kind
    except Exception as error:
        return {"seed": seed, "crashed": True, "error": repr(error)}
    counted_mwh = counted_ens_mwh(case, states_of(result))
    deviation = abs(summary["ens_mwh"] - counted_mwh) / max(counted_mwh, 1e-9)
    return {
        "seed": seed,
        "crashed": False,
        "onto_known_fault": len(on_known_news(case, result, "closed_onto_fault")),
        "onto_fault": int((kinds == "closed_onto_fault").sum()),
        "interrupted": len(on_known_news(case, result, "interruption")),
        "interrupted_at_all": int((kinds == "interruption").sum()),
        "shed": summary["loads_shed"],
        "miscounted": deviation >= 0.001,
        "deviation": deviation,
        "plans": len(result.plans),
        "commands": len(result.commands),
    }


def _of_one_grid(first_seed: int) -> list[dict[str, Any]]:
    return [figures(seed) for seed in range(first_seed, min(first_seed + RUNS_PER_GRID, SEEDS))]


def _energies_mwh(seed: int) -> list[list[float]]:
    """One fault, with the same delay and loss in both directions."""
    study = plain_study(seed)

    def ens_mwh(channel: Channel) -> float:
        return play_directly(replace(study, link=Link(seed, channel, channel))).summary["ens_mwh"]

    return [[ens_mwh(Channel(delay_s, 0, loss)) for loss in LOSSES] for delay_s in DELAYS_S]


def run() -> str:
    batches = in_parallel(_of_one_grid, [(first,) for first in range(0, SEEDS, RUNS_PER_GRID)])
    frame = pd.DataFrame(row for rows in batches for row in rows)
    frame.to_csv(Path("out", "benchmarks", "embedded.csv"), index=False)
    rows = [(title, f"{frame[key].sum():.0f}") for key, title in FIGURES.items()]
    rows.append(("largest deviation from that count", f"{frame.deviation.max():.0e}"))
    mean_mwh = np.mean(in_parallel(_energies_mwh, [(seed,) for seed in range(GRIDS)]), axis=0)
    energies = [
        (f"{delay_s} s", *(f"{mwh:.3f} ({mwh / mean_mwh[0, 0] - 1:+.0%})" for mwh in row))
        for delay_s, row in zip(DELAYS_S, mean_mwh, strict=True)
    ]
    return (
        f"{markdown((f'in all {SEEDS} runs', 'count'), rows)}\n\n"
        f"Energy not supplied in MWh, the mean of {GRIDS} grids:\n\n"
        + markdown(("delay each way", *(f"{loss:.0%} lost" for loss in LOSSES)), energies)
    )
