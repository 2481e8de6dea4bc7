"""The planner and the monolithic MISOCP against exhaustive search, on seeded small grids."""

from __future__ import annotations

import contextlib
import tempfile
import time
from pathlib import Path

import restoration_agent as ra
from benchmarks.common import in_parallel, markdown
from restoration_agent.planner.model.solve import stages
from restoration_agent.planner.programs.linear import Deadline, OutOfTime
from testbed.exhaustive import as_study, optimum, random_grid
from testbed.referee import played_weighted_mwh
from testbed.small import problem_of, solved

SEEDS, GAP, ROUNDING, SCIP_SECONDS = 300, 0.01, 1e-5, 5


def _checks(seed: int) -> dict[str, bool]:
    grid = random_grid(seed)
    with tempfile.TemporaryDirectory() as folder:
        study = ra.load_study(**as_study(grid, Path(folder)))
    low, high = optimum(grid, generous=True) - ROUNDING, optimum(grid, generous=False) + ROUNDING
    on_slots, result = solved(problem_of(study), GAP), ra.plan(study)
    (plan,) = result.plans
    try:
        refereed = abs(played_weighted_mwh(study, result.commands) - plan.weighted_ens_mwh) < ROUNDING
    except AssertionError:
        refereed = False
    near = plan.objective <= high / (1 - GAP)
    checks = {
        "bound <= optimum <= objective": max(on_slots.bound, plan.bound) <= high and low <= plan.objective,
        "the schedule on slots is within 1 % of the optimum": low <= on_slots.objective <= high / (1 - GAP),
        "pandapower alone finds the commands safe, at the predicted cost": refereed,
        "the plan in seconds is within 1 % of the optimum": near,
    }
    if not near:
        checks["where it is not, its status says so"] = plan.status != "optimal"
    with contextlib.suppress(OutOfTime):
        stage = next(stages(problem_of(study), "scip_direct", 0, Deadline(time.monotonic() + SCIP_SECONDS)))
        if stage.value - stage.bound < ROUNDING:
            checks[f"SCIP, where it ends in {SCIP_SECONDS} s, has the optimum"] = low <= stage.value <= high
    return checks


def run() -> str:
    results, rows = in_parallel(_checks, [(seed,) for seed in range(SEEDS)]), []
    for name in dict.fromkeys(name for checks in results for name in checks):
        failed = [seed for seed, checks in enumerate(results) if not checks.get(name, True)]
        asked = sum(name in checks for checks in results)
        rows.append((name, f"{asked - len(failed)} of {asked}", ", ".join(map(str, failed)) or "-"))
    return markdown(("check", "holds on", "seeds on which it does not"), rows)
