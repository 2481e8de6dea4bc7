"""report.html: one file that needs nothing else."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jinja2
import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from restoration_agent.audit.history import History
from restoration_agent.report import charts, frames, wording
from restoration_agent.report.diagram import Diagram
from restoration_agent.report.gantt import gantt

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
    dgs, plans = frames.dgs(history), history.record.plans
    first = plans[0] if plans else None
    return {
        "diagram": Diagram(history, dgs).figure(),
        "timeline": gantt(history, dgs, plans),
        "supply": charts.supply(history, frames.timeline(history, first), first),
        "limits": charts.limits(history),
        **({"dgs": charts.generators(history, dgs)} if len(dgs) else {}),
    }


def run_page(
    history: History,
    summary: dict[str, Any],
    sheet: pd.DataFrame,
    loads: pd.DataFrame,
    findings: pd.DataFrame,
) -> str:
    study = history.study
    return render(
        "report.html",
        run_figures(history),
        study=study,
        summary=summary,
        plans=history.record.plans,
        sheet=list(sheet.itertuples()),
        findings=list(findings.itertuples()),
        dark=list(loads[loads.dark_at_end].itertuples()),
        clock=lambda time_s: frames.clock_text(study, time_s),
    )
