"""Supply and limits over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from restoration_agent.audit.history import History
from restoration_agent.protocol.plan import Plan
from restoration_agent.report import frames, style
from restoration_agent.report.style import AMBER, BLUE, GREY, INK, ISLAND, RED, text
from restoration_agent.study.select import names


def steps(
    history: History, name: str, values: Any, colour: str, times_s: Any = None, **line: Any
) -> go.Scatter:
    """Each value holds until the next, and the last until the end."""
    times_s, values = history.start_s if times_s is None else times_s, np.round(np.asarray(values, float), 5)
    x = style.moments(history.study, [*times_s, history.record.end_s])
    look = {"shape": "hv", "color": colour, "width": 2, **line}
    return go.Scatter(x=x, y=np.append(values, values[-1]), name=name, mode="lines", line=look)


def finished(figure: go.Figure, history: History, height_px: int) -> go.Figure:
    style.with_time_axis(figure, history.study, history.record.end_s, height_px)
    return figure.update_layout(hovermode="x unified")


def supply(history: History, timeline: pd.DataFrame, first_plan: Plan | None) -> go.Figure:
    figure = go.Figure([steps(history, "supplied, played out", timeline.supplied_mw, BLUE)])
    gap = {"fill": "tonexty", "fillcolor": "rgba(209, 26, 42, 0.13)"}
    figure.add_trace(steps(history, "demand", timeline.demand_mw, GREY, width=1).update(gap))
    if timeline.island_mw.any():
        figure.add_trace(steps(history, "supplied by islands", timeline.island_mw, ISLAND))
    if first_plan is not None and first_plan.unsupplied_mw:
        times_s = np.union1d(
            history.start_s, [s for s, _ in first_plan.unsupplied_mw if s < history.record.end_s]
        )
        planned_mw = frames.planned_supply_mw(history, first_plan, times_s.astype(int))
        figure.add_trace(
            steps(history, "supplied, first plan", planned_mw, INK, times_s, dash="dot", width=1.5)
        )
    return finished(figure.update_yaxes(title="MW"), history, 320).update_layout(legend_traceorder="normal")


def _nearest(values: np.ndarray, limits: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each state: the reading nearest to its limit or furthest beyond, that limit, and its column."""
    column = np.nan_to_num(sign * (values - limits), nan=-np.inf).argmax(axis=1)
    readings = values[np.arange(len(values)), column]
    return readings, np.where(np.isfinite(readings + limits[column]), limits[column], np.nan), column


def limits(history: History) -> go.Figure:
    study, figure = history.study, make_subplots(2, 1, shared_xaxes=True, vertical_spacing=0.06)
    vm_pu, buses = frames.voltages(history).to_numpy(), names(study.net, "bus").to_numpy()
    ratings = frames.ratings(study)
    named_in = {table: names(study.net, table) for table in ratings.index.unique("element")}
    branches = np.array([named_in[table][index] for table, index in ratings.index])
    for row, name, colour, values, allowed, sign, named in (
        (1, "highest voltage", AMBER, vm_pu, study.limits.vm_max_pu, 1, buses),
        (1, "lowest voltage", BLUE, vm_pu, study.limits.vm_min_pu, -1, buses),
        (2, "highest loading", INK, frames.loadings(history).to_numpy(), ratings.to_numpy(), 1, branches),
    ):
        if values.size:
            readings, limit, column = _nearest(values, allowed, sign)
            where = {
                "text": [text(named[n]) for n in (*column, column[-1])],
                "hovertemplate": "%{y} at %{text}",
            }
            figure.add_trace(steps(history, name, readings, colour).update(where), row, 1)
            figure.add_trace(
                steps(history, "limit", limit, RED, dash="dash", width=1).update(showlegend=row == 2), row, 1
            )
    for converged, start_s, end_s in frames.runs(history, history.of("converged", bool).tolist()):
        if not converged:
            x0, x1 = style.moments(study, (start_s, end_s))
            look = {"fillcolor": RED, "opacity": 0.15, "line_width": 0, "label": {"text": "no power flow"}}
            figure.add_shape(type="rect", x0=x0, x1=x1, y0=0, y1=1, yref="paper", **look)
    figure.update_yaxes(title="voltage, pu", row=1).update_yaxes(
        title="loading, %", rangemode="tozero", row=2
    )
    return finished(figure, history, 480)
