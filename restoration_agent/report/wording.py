"""Words and numbers that the terminal and the report share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from restoration_agent.report.frames import clock_text
from restoration_agent.study.select import label
from restoration_agent.study.study import Study

STATUS = {
    "optimal": "within the gap",
    "feasible": "safe; not proven within the gap",
    "time_limit": "the best safe plan at the time limit",
    "solver_failure": "the best safe plan when the solver failed",
    "external": "from another planner",
}
CAUSES = {
    "fault": "a fault",
    "repair": "a repair",
    "operator": "someone else's switching",
    "lock": "a switch was locked",
    "unlock": "a switch was unlocked",
    "stuck": "a switch did not move",
    "slow": "a switch was slow",
    "refused": "a command was refused",
    "dg_trip": "a DG tripped",
    "dg_fails_to_start": "a DG failed to start",
    "violation": "a measured violation",
    "forecast": "the forecast changed",
}
INDICES = {
    "saidi_hours": ("SAIDI", "hours per customer and year"),
    "saifi": ("SAIFI", "interruptions per customer and year"),
    "caidi_hours": ("CAIDI", "hours per interruption"),
    "eens_mwh_per_year": ("Expected energy not supplied", "MWh per year"),
}


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def number(value: float | None) -> str:
    """Four digits, and at least two that count; never with an exponent."""
    if pd.isna(value) or value is None:
        return "-"
    magnitude = math.floor(math.log10(abs(value))) if abs(value) >= 1e-6 else 0
    return f"{value:.{max(3 - max(magnitude, 0), 1 - magnitude, 0)}f}"


def percent(share: float | None) -> str:
    return "-" if pd.isna(share) or share is None else f"{100 * share:.1f} %"


def duration(seconds: float | None) -> str:
    if pd.isna(seconds) or seconds is None:
        return "-"
    hours, rest_s = divmod(round(seconds), 3600)
    parts = zip((hours, *divmod(rest_s, 60)), ("h", "min", "s"), strict=True)
    return " ".join(f"{value} {unit}" for value, unit in parts if value) or "0 s"


def faults(study: Study) -> list[str]:
    return [
        f"{label(study.net, fault.element, fault.index)} at {clock_text(study, fault.at_s)}"
        + ("" if fault.repair_s is None else f", repaired at {clock_text(study, fault.repair_s)}")
        for fault in study.faults
    ]


def verdict(summary: Mapping[str, Any]) -> str:
    if summary["violations"]:
        lasting = duration(summary["violation_seconds"])
        text = f"Not safe: {count(summary['violations'], 'violation')}, for {lasting}."
    elif summary["inherited_violations"]:
        text = "No violation caused by the commands."
    else:
        text = "Safe: no violation in any second."
    if summary["inherited_violations"]:
        lasting = duration(summary["inherited_violation_seconds"])
        text += f" The grid was outside its limits for {lasting}, no further than with no command at all."
    if summary["loads_shed"]:
        text += f" Shed to clear a violation: {count(summary['loads_shed'], 'load')}."
    return (
        text if summary["complete"] else f"The run was cut short after {duration(summary['end_s'])}. {text}"
    )


def sweep_verdict(summary: Mapping[str, Any]) -> str:
    unsafe, failed = summary["cases_with_violations"], summary["failed_cases"]
    text = f"{count(summary['faults'], 'fault')} in {count(summary['cases'], 'case')}: "
    text += f"{count(unsafe, 'case')} with a violation." if unsafe else "no violation caused by the agent."
    return text + f" Failed, and left out of all figures: {count(failed, 'case')}." * bool(failed)


def fault_name(row: Any) -> str:
    """For a row of the sweep."""
    return row.name if row.name.casefold().startswith(f"{row.element} ") else f"{row.element} {row.name}"


def command_text(row: Any) -> str:
    """For a row of the switching sheet."""
    if row.action == "setpoint":
        return f"set {row.name} to {row.p_mw:.3f} MW, {row.q_mvar:.3f} Mvar"
    what = "switch" if row.element == "switch" else "load breaker"
    return f"{row.action} {what} {row.name.removeprefix(f'{row.element} ')}"
