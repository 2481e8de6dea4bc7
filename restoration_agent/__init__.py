"""Multi-step service restoration for distribution grids, planned and proven in mosaik.

The names in `__all__` are the public interface; docs/reference.md describes them.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from restoration_agent.errors import InputError, SimulationError
    from restoration_agent.jobs.check import check
    from restoration_agent.jobs.compare import compare
    from restoration_agent.jobs.model_file import write_model
    from restoration_agent.jobs.play import plan, replay, run
    from restoration_agent.jobs.sweep.job import sweep
    from restoration_agent.jobs.sweep.result import SweepResult
    from restoration_agent.planner.planner import RestorationPlanner
    from restoration_agent.protocol.messages import Command
    from restoration_agent.protocol.plan import Plan, Planner, Situation
    from restoration_agent.report.result import PlanResult, Result
    from restoration_agent.sims.wiring import Wiring, wire
    from restoration_agent.study.load import load_study
    from restoration_agent.study.study import Study

__all__ = [
    "Command",
    "InputError",
    "Plan",
    "PlanResult",
    "Planner",
    "RestorationPlanner",
    "Result",
    "SimulationError",
    "Situation",
    "Study",
    "SweepResult",
    "Wiring",
    "check",
    "compare",
    "load_study",
    "plan",
    "replay",
    "run",
    "sweep",
    "wire",
    "write_model",
]

# Imported on first use: pandapower takes seconds, which `--help` and a starting simulator do not have.
_HOMES = {
    "errors": ("InputError", "SimulationError"),
    "jobs.check": ("check",),
    "jobs.compare": ("compare",),
    "jobs.model_file": ("write_model",),
    "jobs.play": ("plan", "replay", "run"),
    "jobs.sweep.job": ("sweep",),
    "jobs.sweep.result": ("SweepResult",),
    "protocol.messages": ("Command",),
    "protocol.plan": ("Plan", "Planner", "Situation"),
    "planner.planner": ("RestorationPlanner",),
    "report.result": ("PlanResult", "Result"),
    "sims.wiring": ("Wiring", "wire"),
    "study.load": ("load_study",),
    "study.study": ("Study",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
