"""A sweep in words, for the terminal and the page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from restoration_agent.report.terminal import listed, printable, table
from restoration_agent.report.wording import count, duration, number, percent
from restoration_agent.study.study import Study

INDICES = {
    "saidi_hours": ("SAIDI", "hours per customer and year"),
    "saifi": ("SAIFI", "interruptions per customer and year"),
    "caidi_hours": ("CAIDI", "hours per interruption"),
    "asai": ("ASAI", "of the customers' hours are supplied"),
    "maifi": ("MAIFI", "momentary interruptions per customer and year"),
    "eens_mwh_per_year": ("Energy not supplied", "expected MWh per year"),
    "weighted_eens_mwh_per_year": ("Weighted by priority", "MWh per year"),
    "curtailed_mwh_per_year": ("Energy curtailed", "MWh per year"),
}
SHOWN = 10  # faults in the terminal, and half as many remedies


class SweepData(NamedTuple):
    study: Study
    summary: dict[str, Any]
    faults: pd.DataFrame
    load_points: pd.DataFrame
    remedies: pd.DataFrame
    before_after: pd.DataFrame | None


def sweep_verdict(summary: Mapping[str, Any]) -> str:
    unsafe, failed = summary["cases_with_violations"], summary["failed_cases"]
    text = f"{count(summary['faults'], 'fault')} in {count(summary['cases'], 'case')}: "
    text += f"{count(unsafe, 'case')} with a violation." if unsafe else "no violation caused by the agent."
    if unknown := summary["cases_without_power_flow"]:
        text += f" Not known to be safe, since a power flow has no solution: {count(unknown, 'case')}."
    return text + f" Failed, and left out of all figures: {count(failed, 'case')}." * bool(failed)


def fault_name(row: Any) -> str:
    """For a row of the sweep."""
    return row.name if row.name.casefold().startswith(f"{row.element} ") else f"{row.element} {row.name}"


def figure(key: str, value: float | None, signed: bool = False) -> str:
    if value is None or pd.isna(value):
        return "-"
    text = f"{100 * value:.5f} %" if key == "asai" else number(value)
    return f"+{text}" if signed and value > 0 else text


def index_rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str, str]]:
    """Title, value, confidence interval if there is one, and unit."""
    rows, plain = [], number(summary.get("eens_mwh_per_year"))
    for key, (title, unit) in INDICES.items():
        repeats = key.startswith("weighted") and number(summary.get(key)) == plain
        if key in summary and not repeats:
            interval = " to ".join(figure(key, end) for end in summary.get("intervals", {}).get(key, ()))
            rows.append((title, figure(key, summary[key]), interval, unit))
    return rows


def change_rows(before_after: pd.DataFrame) -> list[tuple[str, ...]]:
    """For each index: title, before, after, the change, and its confidence interval if there is one."""
    return [
        (
            INDICES[row.figure][0],
            *(figure(row.figure, value) for value in (row.before, row.after)),
            figure(row.figure, row.change, signed=True),
            " to ".join(
                figure(row.figure, end, True) for end in (row.change_low, row.change_high) if pd.notna(end)
            ),
        )
        for row in before_after[before_after.of == "system"].itertuples()
    ]


def remedy_unit(summary: Mapping[str, Any]) -> str:
    return "weighted MWh per year" if "eens_mwh_per_year" in summary else "weighted MWh, all faults once"


def sweep_text(data: SweepData) -> str:
    faults, summary = data.faults, data.summary
    solved, failed = (faults[(faults.status == "failed") == wanted] for wanted in (False, True))
    ranking = [
        (fault_name(r), r.start, number(r.weighted_ens_mwh), r.operations, duration(r.restored_s))
        for r in solved.drop_duplicates("solved_as").head(SHOWN).itertuples()
    ]
    lines = ["The faults that hurt most, one for each zone"]
    lines += table([("", "start", "weighted MWh", "operations", "restored in"), *ranking])
    lines += listed("Failed", [(fault_name(row), row.error) for row in failed.itertuples()], ", in sweep.csv")
    remedies = [
        (number(r.weighted_ens_mwh), percent(r.share), r.obstacle) for r in data.remedies.itertuples()
    ]
    lines += listed(
        f"What stood in the way, in {remedy_unit(summary)}", remedies, ", in remedies.csv", SHOWN // 2
    )
    drawn = "intervals" in summary
    title = "Reliability" + f", with 95 % confidence intervals from {summary['starts']} start times" * drawn
    lines += listed(title, [row if drawn else (*row[:2], row[3]) for row in index_rows(summary)], "")
    if data.before_after is not None and (changes := change_rows(data.before_after)):
        lines += ["", f"Beside {printable(summary['before'])}"]
        lines += table([("", "before", "after", "change", "95 % interval" * drawn), *changes])
    for title, key in (("The figures are optimistic", "optimistic"), ("Notes", "notes")):
        said = [f"  {printable(line)}" for text in summary[key] for line in text.splitlines()]
        lines += ["", title, *said] if said else []
    return "\n".join([*lines, "", sweep_verdict(summary)])
