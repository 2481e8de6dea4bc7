"""Results as text for the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from restoration_agent.protocol.plan import Plan
from restoration_agent.report import wording
from restoration_agent.report.frames import clock_text
from restoration_agent.report.wording import count, number
from restoration_agent.study.select import label
from restoration_agent.study.study import Study

MOST_LISTED, MOST_ALIKE = 12, 3


def printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def table(rows: Iterable[Sequence[object]]) -> list[str]:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def listed(title: str, rows: Sequence[Sequence[object]], rest: str, most: int = MOST_LISTED) -> list[str]:
    """Nothing if there are no rows."""
    more = [f"  and {len(rows) - most} more{rest}"] * (len(rows) > most)
    return ["", title, *table(rows[:most]), *more] if rows else []


def _sheet(sheet: pd.DataFrame) -> list[str]:
    folded = (sheet.action == "setpoint") & ((sheet.action == "setpoint").sum() > MOST_LISTED)
    folded &= sheet.duplicated(["element", "index"]) & (sheet.status == "done")
    rows = [
        (row.issued, row.done, wording.command_text(row), row.by, "" if row.status == "done" else row.status)
        for row in sheet[~folded].itertuples()
    ]
    lines = [
        "Switching sheet",
        *table([("issued", "done", "command", "by", ""), *rows] if rows else [["no command"]]),
    ]
    return lines + [f"  and {count(int(folded.sum()), 'later set-point')}, in sheet.csv"] * bool(folded.any())


def _plans(study: Study, plans: Sequence[Plan]) -> list[str]:
    rows = [
        (
            clock_text(study, plan.made_s),
            plan.cause,
            "-" if plan.steps is None else plan.steps,
            *(number(plan.objective), number(plan.bound), wording.percent(plan.gap)),
            f"{plan.solve_seconds:.1f} s",
            wording.STATUS.get(plan.status, plan.status),
        )
        for plan in plans
    ]
    header = ("made", "cause", "steps", "objective", "bound", "gap", "solved in", "")
    return [
        "",
        "Plans (objective and bound in weighted MWh, on the time slots)",
        *table([header, *rows]),
    ] * bool(rows)


def plan_text(study: Study, plans: Sequence[Plan], sheet: pd.DataFrame, summary: dict[str, Any]) -> str:
    dark = [(label(study.net, "load", index), why) for index, why in plans[0].obstacles.items()]
    predicted = number(summary["predicted_weighted_ens_mwh"])
    lines = [*_sheet(sheet), *_plans(study, plans), *listed("Loads left dark", dark, ", in plan.json")]
    return "\n".join([*lines, "", f"Weighted energy not supplied on the plan's timeline: {predicted} MWh"])


def _findings(study: Study, found: pd.DataFrame, verdict: str) -> list[tuple[str, str, str]]:
    """Of many of one kind that begin together, the worst."""
    rows = []
    found = found.assign(excess=(found.value - found.limit).astype(float).abs())[found.verdict == verdict]
    for _, group in found.groupby(["start_s", "kind"], sort=False):
        shown = group if len(group) <= MOST_ALIKE else group.sort_values("excess", ascending=False)[:1]
        more = f"; {len(group) - len(shown)} more like it" * (len(shown) < len(group))
        for row in shown.itertuples():
            lasting = f"for {wording.duration(row.end_s - row.start_s)}"
            rows.append((clock_text(study, row.start_s), lasting, row.description + more))
    return rows


def run_text(
    study: Study,
    plans: Sequence[Plan],
    sheet: pd.DataFrame,
    summary: dict[str, Any],
    loads: pd.DataFrame,
    findings: pd.DataFrame,
) -> str:
    lines = [*_sheet(sheet), *_plans(study, plans)]
    dark = loads[loads.dark_at_end]
    lines += listed("Loads left dark", list(zip(dark["name"], dark.obstacle, strict=True)), ", in the report")
    titles = {
        "inherited": "Outside the limits, also with no command",
        "shed": "Shed",
        "violation": "Violations",
    }
    for verdict, title in titles.items():
        lines += listed(title, _findings(study, findings, verdict), ", in findings.csv")
    figures = [
        ("", "first plan", "played out"),
        ("MWh", number(summary["predicted_ens_mwh"]), number(summary["ens_mwh"])),
        ("weighted MWh", number(summary["predicted_weighted_ens_mwh"]), number(summary["weighted_ens_mwh"])),
    ]
    return "\n".join([*lines, "", "Energy not supplied", *table(figures), "", wording.verdict(summary)])
