"""report.html: one file that needs nothing else."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from restoration_agent.audit.history import History
from restoration_agent.report import charts, wording
from restoration_agent.report.diagram import Diagram
from restoration_agent.report.frames import clock_text
from restoration_agent.report.gantt import gantt

if TYPE_CHECKING:
    from restoration_agent.report.result import Result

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


def run_figures(result: Result, history: History) -> dict[str, go.Figure]:
    dgs = result.dgs
    return {
        "diagram": Diagram(history, dgs).figure(),
        "timeline": gantt(history, dgs, result.plans),
        "supply": charts.supply(history, result.timeline, result.plans[0] if result.plans else None),
        "limits": charts.limits(history),
        **({"dgs": charts.generators(history, dgs)} if len(dgs) else {}),
    }


def run_page(result: Result, history: History) -> str:
    loads, study = result.loads, result.study
    return render(
        "report.html",
        run_figures(result, history),
        study=study,
        summary=result.summary,
        plans=result.plans,
        sheet=list(result.sheet.itertuples()),
        findings=list(result.findings.itertuples()),
        dark=list(loads[loads.dark_at_end].itertuples()),
        clock=lambda time_s: clock_text(study, time_s),
    )
