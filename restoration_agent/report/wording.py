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
    "repair_overdue": "a repair is overdue",
    "estimate": "a repair time was revised",
    "link": "an order came too late over the link",
    "horizon": "the horizon rolled on",
    "island_trip": "an island's unit tripped",
    "out_of_sync": "an island was joined out of step",
}
ENDINGS = {
    "gap": "the gap was reached",
    "stalled": "no more progress",
    "time_limit": "the time limit",
    "solver_failure": "a solver's failure",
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
    unchecked_s = summary["no_power_flow_seconds"]
    if summary["violations"]:
        lasting = duration(summary["violation_seconds"])
        text = f"Not safe: {count(summary['violations'], 'violation')}, for {lasting}."
    elif unchecked_s:
        text = "Not shown to be safe, although the commands caused no violation."
    elif summary["inherited_violations"]:
        text = "No violation caused by the commands."
    else:
        text = "Safe: no violation in any second."
    if unchecked_s:
        text += f" For {duration(unchecked_s)} the grid had no power flow, so no limit could be checked."
    if summary["inherited_violation_seconds"] > unchecked_s * (not summary["violations"]):
        lasting = duration(summary["inherited_violation_seconds"])
        text += f" The grid was outside its limits for {lasting}, no further than with no command at all."
    if summary["loads_shed"]:
        text += f" Shed as the last resort: {count(summary['loads_shed'], 'load')}."
    if summary["loads_handed_over"]:
        text += f" Interrupted for an island's handover: {count(summary['loads_handed_over'], 'load')}."
    if not summary["complete"]:
        text = f"The run was cut short after {duration(summary['end_s'])}, and its figures end there. {text}"
    return text


def gap_scope(summary: Mapping[str, Any]) -> str:
    """What the first plan's gap does and does not say about the energy beside it. Empty with no gap."""
    if not summary["plans"] or (first := summary["plans"][0])["gap"] is None:
        return ""
    text = (
        f"The gap of {percent(first['gap'])} is on the time slots alone, "
        f"where the first plan costs {number(first['objective'])} weighted MWh."
    )
    if (outside_mwh := summary["weighted_ens_outside_gap_mwh"]) is None:
        return text
    if "weighted_ens_mwh" in summary:
        whole = f"the {number(summary['weighted_ens_mwh'])} played out"
        causes = "the seconds of switching, and what that plan did not foresee"
    else:
        whole = f"the {number(summary['predicted_weighted_ens_mwh'])} on its timeline"
        causes = "the seconds of switching"
    if abs(outside_mwh) < 1e-6:
        return f"{text} That is all of {whole}."
    if outside_mwh < 0:
        later = ", since later plans took over" * (len(summary["plans"]) > 1)
        return f"{text} That is {number(-outside_mwh)} more than {whole}{later}."
    return f"{text} Of {whole}, {number(outside_mwh)} lie outside it: {causes}."


def device_energies(summary: Mapping[str, Any]) -> dict[str, float]:
    """In MWh, by title; only what there was."""
    titles = {"curtailed_mwh": "Energy curtailed", "island_mwh": "Supplied by islands"}
    return {title: summary[key] for key, title in titles.items() if summary.get(key)}
