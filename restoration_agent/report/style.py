"""The look of all figures."""

from __future__ import annotations

import html
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

import plotly.graph_objects as go

from restoration_agent.report.layout import Edge, Layout
from restoration_agent.study.study import Study

INK, GREY, FAINT, RED, AMBER, GREEN, BLUE = (
    "#1f2933",
    "#8c96a0",
    "#dfe3e8",
    "#d11a2a",
    "#e69f00",
    "#1b8a5a",
    "#1f6fb2",
)
# Red, grey and deep purple are kept for faults, dead areas and islands.
SERIES = (
    BLUE,
    "#e07b00",
    GREEN,
    "#a58fd0",
    "#12a5b8",
    "#8c5a3c",
    "#d65fa6",
    "#8a9a12",
    "#2b3a8f",
    "#57c28a",
    "#c9a800",
    "#6fa8ee",
)
ISLAND, ISLAND_GLOW = "#7a1fa2", "#f6e27a"
UNIT_COLOURS = {
    "running": GREEN,
    "discharging": GREEN,
    "charging": "#12a5b8",
    "forming": ISLAND,
    "ready": "#b9dfcb",
    "full": "#b9dfcb",
    "starting": AMBER,
    "dead": GREY,
    "empty": INK,
    "failed": RED,
}


def text(value: object) -> str:
    """plotly reads markup in its labels."""
    return html.escape(str(value), quote=False)


def styled(figure: go.Figure, height_px: int) -> go.Figure:
    figure.update_layout(
        template="none",
        height=height_px,
        font={"family": "system-ui, sans-serif", "size": 12, "color": INK},
        margin={"l": 60, "r": 20, "t": 40, "b": 40},
        legend={"orientation": "h", "x": 0, "y": 1.0, "yanchor": "bottom"},
        hoverlabel={"namelength": -1},
    )
    return figure.update_xaxes(gridcolor="#eef0f2").update_yaxes(
        gridcolor="#eef0f2", zeroline=False, automargin=True, exponentformat="none"
    )


def moments(study: Study, times_s: Iterable[float]) -> list[datetime]:
    """Without clock changes, so that an axis never runs backwards."""
    return [study.start + timedelta(seconds=float(time_s)) for time_s in times_s]


def with_time_axis(figure: go.Figure, study: Study, end_s: float, height_px: int) -> go.Figure:
    figure.update_xaxes(type="date", range=moments(study, (0, end_s)), hoverformat="%H:%M:%S")
    figure.update_xaxes(
        tickformatstops=[{"dtickrange": [None, 59_000], "value": "%H:%M:%S"}], tickformat="%H:%M"
    )
    if study.clock_changes:
        ticks_s = range(0, int(end_s) + 1, 3600 * (int(end_s) // 43200 + 1))
        figure.update_xaxes(
            tickvals=moments(study, ticks_s), ticktext=[f"{study.clock(s):%H:%M}" for s in ticks_s]
        )
    return styled(figure, height_px)


def as_map(figure: go.Figure, layout: Layout, extra_px: int = 0) -> go.Figure:
    """With fixed ranges, so that nothing moves with the slider."""
    xs, ys = zip(*layout.at.values(), strict=True)
    pad_x, pad_y = (3, 3) if layout.geographic else (0.4 + 0.02 * max(xs), 0.9)
    styled(figure, layout.height_px + extra_px).update_layout(margin={"l": 10, "r": 10}, hovermode="closest")
    figure.update_xaxes(visible=False, range=[min(xs) - pad_x, max(xs) + pad_x])
    figure.update_yaxes(visible=False, range=[min(ys) - pad_y, max(ys) + pad_y])
    return figure.update_yaxes(scaleanchor="x") if layout.geographic else figure


def points(places: Iterable[tuple[float | None, float | None]]) -> dict[str, Any]:
    rounded = [(None, None) if x is None or y is None else (round(x, 2), round(y, 2)) for x, y in places]
    return {"x": [x for x, _ in rounded] or [None], "y": [y for _, y in rounded] or [None]}


def paths(edges: Iterable[Edge], **line: Any) -> dict[str, Any]:
    places = [place for edge in edges for place in (*edge.path, (None, None))]
    return {
        **points(places),
        "type": "scatter",
        "mode": "lines",
        "line": line,
        "hoverinfo": "skip",
        "showlegend": False,
    }
