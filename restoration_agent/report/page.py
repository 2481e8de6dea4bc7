"""report.html: one file that needs nothing else."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jinja2
import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from restoration_agent.audit.history import History
from restoration_agent.audit.verdict import Audit
from restoration_agent.protocol.commands import AT_ONCE
from restoration_agent.protocol.messages import AGENT
from restoration_agent.report import charts, device_charts, device_frames, frames, wording
from restoration_agent.report.diagram import Diagram
from restoration_agent.report.gantt import gantt
from restoration_agent.report.sheet import instructions

PLOT_CONFIG = {"displaylogo": False, "responsive": True, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}


def render(template: str, figures: Mapping[str, go.Figure], **values: Any) -> str:
    """Everything is escaped, except what plotly writes."""
    loader = jinja2.PackageLoader("restoration_agent.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    plots = {
        name: figure.to_html(
            full_html=False, include_plotlyjs=False, div_id=name, auto_play=False, config=PLOT_CONFIG
        )
        for name, figure in figures.items()
    }
    return environment.get_template(template).render(
        plots=plots, plotly_js=get_plotlyjs(), say=wording, **values
    )


def run_figures(history: History) -> dict[str, go.Figure]:
    """Those of a kind of device only if the run has it."""
    plans = history.record.plans
    first = plans[0] if plans else None
    figures = {
        "diagram": Diagram(history).figure(),
        "timeline": gantt(history, plans),
        "supply": charts.supply(history, frames.timeline(history, first), first),
        "limits": charts.limits(history),
    }
    for name, frame, chart in (
        ("dgs", device_frames.dgs(history), device_charts.generators),
        ("storages", device_frames.storages(history), device_charts.storages),
        ("tap_pos", device_frames.tap_positions(history), device_charts.taps),
        ("curtailment", device_frames.curtailment(history), device_charts.curtailment),
    ):
        if not frame.empty:
            figures[name] = chart(history, frame)
    return figures


def run_page(audit: Audit, summary: dict[str, Any], sheet: pd.DataFrame, loads: pd.DataFrame) -> str:
    history, study = audit.history, audit.history.study
    found = [(one, "") for one in (*audit.violations, *audit.inherited, *audit.shed)]
    found += frames.folded(audit.handovers)
    texts = frames.descriptions(study, [one for one, _ in found])
    others = [order for order in history.record.commands_by_sender if order[0] != AGENT]
    return render(
        "report.html",
        run_figures(history),
        study=study,
        summary=summary,
        plans=history.record.plans,
        sheet=list(sheet.itertuples()),
        findings=[(one, text + more) for (one, more), text in zip(found, texts, strict=True)],
        dark=list(loads[loads.dark_at_end].itertuples()),
        islands=list(device_frames.islands(history).itertuples()),
        others=list(zip(others, instructions(study, [command for _, command in others]), strict=True)),
        foreign_demand=sum(element == "bus" for element, _ in history.loads),
        at_once=AT_ONCE,
        clock=lambda time_s: frames.clock_text(study, time_s),
    )
