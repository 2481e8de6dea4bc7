"""What each device saves in the built-in storm, alone and together."""

from __future__ import annotations

import tomllib
from typing import Any

import restoration_agent as ra
from benchmarks.common import alone, in_parallel, markdown
from restoration_agent.report.wording import number, percent
from restoration_agent.study.builtin import path_of

VARIANTS = {
    "none": (),
    "curtailment": ("curtail",),
    "storage": ("storage",),
    "tap changers": ("tap",),
    "islands on the batteries": ("storage", "forming"),
    "all": ("curtail", "storage", "tap", "forming"),
}


def _played(devices: tuple[str, ...]) -> dict[str, Any]:
    keys = tomllib.loads(path_of("storm").read_text("utf-8"))
    for storage in () if "forming" in devices else keys["storage"]:
        del storage["grid_forming"], storage["max_step_mw"]
    for table in {"curtail", "storage", "tap"} - set(devices):
        del keys[table]
    summary = ra.run(keys).summary
    return summary["plans"][0] | summary


def run() -> str:
    *others, everything = VARIANTS.values()
    results = [*in_parallel(_played, [(devices,) for devices in others]), alone(_played, everything)]
    rows = [
        (
            name,
            number(result["ens_mwh"]),
            number(results[0]["ens_mwh"] - result["ens_mwh"]),
            number(result["curtailed_mwh"]),
            result["operations"],
            result["violations"],
        )
        for name, result in zip(VARIANTS, results, strict=True)
    ]
    header = ("devices", "not supplied, MWh", "saved, MWh", "curtailed, MWh", "operations", "violations")
    last = results[-1]
    figures = (
        *(f"{last[key]:.1f} s" for key in ("first_plan_seconds", "solve_seconds")),
        *(number(last[key]) for key in ("objective", "bound")),
        percent(last["gap"]),
        f"{last['peak_mb']:.0f} MB",
    )
    titles = ("first plan", "final plan", "objective", "bound", "gap", "memory")
    return f"{markdown(header, rows)}\n\nWith all of them:\n\n{markdown(titles, [figures])}"
