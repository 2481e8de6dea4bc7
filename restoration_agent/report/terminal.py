"""Results as text for the terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from restoration_agent.audit.findings import Finding
from restoration_agent.audit.verdict import Audit
from restoration_agent.protocol.commands import AT_ONCE
from restoration_agent.protocol.plan import Plan
from restoration_agent.report import wording
from restoration_agent.report.frames import clock_text, descriptions, folded
from restoration_agent.report.wording import count, number
from restoration_agent.study.select import label
from restoration_agent.study.study import Study

MOST_LISTED = 12
WIDTH = 110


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


def _paragraph(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent=indent, subsequent_indent=indent)


def _remarks(summary: dict[str, Any]) -> list[str]:
    """Whole and not wrapped, so that lines for the study can be copied from them."""
    lines = []
    for title, texts in (("Warnings", summary["warnings"]), ("Notes", summary["notes"])):
        lines += [
            "",
            title,
            *(f"  {printable(line)}" for text in texts for line in text.splitlines()),
        ] * bool(texts)
    return lines


def _sheet(sheet: pd.DataFrame) -> list[str]:
    at_once = sheet.action.isin(AT_ONCE)
    later = sheet[at_once].duplicated(["element", "index"]).reindex(sheet.index, fill_value=False)
    hidden = later & (sheet.status == "done") & (at_once.sum() > MOST_LISTED)
    rows = [
        (
            *(row.issued, row.done, row.instruction, row.by),
            "; ".join(filter(None, ["" if row.status == "done" else row.status, row.purpose])),
        )
        for row in sheet[~hidden].itertuples()
    ]
    lines = [
        "Switching sheet",
        *table([("issued", "done", "command", "by", ""), *rows] if rows else [["no command"]]),
    ]
    return lines + [f"  and {count(int(hidden.sum()), 'later set-point')}, in sheet.csv"] * bool(hidden.any())


def _plans(study: Study, plans: Sequence[Plan]) -> list[str]:
    rows = [
        (
            clock_text(study, plan.made_s),
            plan.cause,
            "-" if plan.steps is None else plan.steps,
            *(number(plan.objective), number(plan.bound), wording.percent(plan.gap)),
            f"{plan.solve_seconds:.1f} s",
            wording.ENDINGS.get(plan.ended_by or "", plan.ended_by or "-"),
            wording.STATUS.get(plan.status, plan.status),
        )
        for plan in plans
    ]
    header = ("made", "cause", "steps", "objective", "bound", "gap", "solved in", "ended by", "")
    return [
        "",
        "Plans (objective and bound in weighted MWh; they and the gap are on the time slots)",
        *table([header, *rows]),
    ] * bool(rows)


def plan_text(study: Study, plans: Sequence[Plan], sheet: pd.DataFrame, summary: dict[str, Any]) -> str:
    dark = [(label(study.net, "load", index), why) for index, why in plans[0].obstacles.items()]
    dark += [
        (f"demand at {label(study.net, 'bus', bus)}", why) for bus, why in plans[0].bus_obstacles.items()
    ]
    lines = [*_sheet(sheet), *_plans(study, plans), *listed("Loads left dark", dark, ", in plan.json")]
    lines += [*_remarks(summary), ""]
    if plans[0].curtailed_mwh:
        lines.append(f"Energy curtailed on the plan's timeline: {number(plans[0].curtailed_mwh)} MWh")
    predicted = number(summary["predicted_weighted_ens_mwh"])
    lines.append(f"Weighted energy not supplied on the plan's timeline: {predicted} MWh")
    return "\n".join([*lines, *_paragraph(wording.gap_scope(summary))])


def _findings(study: Study, title: str, found: Sequence[Finding]) -> list[str]:
    shown = folded(found)
    texts = descriptions(study, [finding for finding, _ in shown[:MOST_LISTED]])
    rows = [
        (clock_text(study, one.start_s), f"for {wording.duration(one.end_s - one.start_s)}", text + more)
        for (one, more), text in zip(shown, texts, strict=False)
    ]
    rest = [f"  and {len(shown) - len(rows)} more, in findings.csv"] * (len(shown) > len(rows))
    return listed(title, rows, "") + rest


def _islands(study: Study, islands: pd.DataFrame) -> list[str]:
    rows = [
        (
            f"{clock_text(study, row.start_s)} to {clock_text(study, row.end_s)}",
            row.name,
            f"{count(row.loads, 'load')}, {number(row.supplied_mwh)} MWh",
            row.ending,
        )
        for row in islands.itertuples()
    ]
    return listed("Islands", rows, ", in the report")


def run_text(
    audit: Audit, sheet: pd.DataFrame, summary: dict[str, Any], loads: pd.DataFrame, islands: pd.DataFrame
) -> str:
    study, dark = audit.history.study, loads[loads.dark_at_end]
    lines = [*_sheet(sheet), *_plans(study, audit.history.record.plans), *_islands(study, islands)]
    lines += listed("Loads left dark", list(zip(dark["name"], dark.obstacle, strict=True)), ", in the report")
    lines += _findings(study, "Interrupted for a handover", audit.handovers)
    lines += _findings(study, "Outside the limits, also with no command", audit.inherited)
    lines += _findings(study, "Shed", audit.shed)
    lines += _findings(study, "Violations", audit.violations)
    figures = [
        ("", "first plan", "played out"),
        ("MWh", number(summary["predicted_ens_mwh"]), number(summary["ens_mwh"])),
        ("weighted MWh", number(summary["predicted_weighted_ens_mwh"]), number(summary["weighted_ens_mwh"])),
    ]
    lines += [*_remarks(summary), "", "Energy not supplied", *table(figures)]
    lines += _paragraph(wording.gap_scope(summary), "  ")
    lines += [f"{title}: {number(mwh)} MWh" for title, mwh in wording.device_energies(summary).items()]
    return "\n".join([*lines, "", wording.verdict(summary)])
