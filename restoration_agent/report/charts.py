"""Supply, limits and DGs over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from restoration_agent.audit.history import History
from restoration_agent.protocol.plan import Plan
from restoration_agent.report import frames, style
from restoration_agent.report.style import AMBER, BLUE, GREY, INK, RED, SERIES, text
from restoration_agent.study.select import names
from restoration_agent.study.study import RATED_TABLES


def _steps(
    history: History, name: str, values: Any, colour: str, times_s: Any = None, **line: Any
) -> go.Scatter:
    """Each value holds until the next, and the last until the end."""
    times_s, values = history.start_s if times_s is None else times_s, np.round(np.asarray(values, float), 5)
    x = style.moments(history.study, [*times_s, history.record.end_s])
    look = {"shape": "hv", "color": colour, "width": 2, **line}
    return go.Scatter(x=x, y=np.append(values, values[-1]), name=name, mode="lines", line=look)


def _finished(figure: go.Figure, history: History, height_px: int) -> go.Figure:
    style.with_time_axis(figure, history.study, history.record.end_s, height_px)
    return figure.update_layout(hovermode="x unified")


def supply(history: History, timeline: pd.DataFrame, first_plan: Plan | None) -> go.Figure:
    figure = go.Figure([_steps(history, "supplied, played out", timeline.supplied_mw, BLUE)])
    gap = {"fill": "tonexty", "fillcolor": "rgba(209, 26, 42, 0.13)"}
    figure.add_trace(_steps(history, "demand", timeline.demand_mw, GREY, width=1).update(gap))
    if first_plan is not None and first_plan.unsupplied_mw:
        times_s = np.union1d(
            history.start_s, [s for s, _ in first_plan.unsupplied_mw if s < history.record.end_s]
        )
        planned_mw = frames.planned_supply_mw(history.study, first_plan, times_s.astype(int))
        figure.add_trace(
            _steps(history, "supplied, first plan", planned_mw, INK, times_s, dash="dot", width=1.5)
        )
    return _finished(figure.update_yaxes(title="MW"), history, 320).update_layout(legend_traceorder="normal")


def _nearest(values: np.ndarray, limits: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each state: the reading nearest to its limit or furthest beyond, that limit, and its column."""
    column = np.nan_to_num(sign * (values - limits), nan=-np.inf).argmax(axis=1)
    readings = values[np.arange(len(values)), column]
    return readings, np.where(np.isnan(readings), np.nan, limits[column]), column


def limits(history: History) -> go.Figure:
    study, figure = history.study, make_subplots(2, 1, shared_xaxes=True, vertical_spacing=0.06)
    vm_pu, buses = frames.voltages(history).to_numpy(), names(study.net, "bus").to_numpy()
    branches = np.concatenate([names(study.net, table).to_numpy() for table in RATED_TABLES])
    ratings = np.concatenate([study.limits.max_loading_percent[table] for table in RATED_TABLES])
    for row, name, colour, values, allowed, sign, named in (
        (1, "highest voltage", AMBER, vm_pu, study.limits.vm_max_pu, 1, buses),
        (1, "lowest voltage", BLUE, vm_pu, study.limits.vm_min_pu, -1, buses),
        (2, "highest loading", INK, frames.loadings(history).to_numpy(), ratings, 1, branches),
    ):
        if values.size:
            readings, limit, column = _nearest(values, allowed, sign)
            where = {
                "text": [text(named[n]) for n in (*column, column[-1])],
                "hovertemplate": "%{y} at %{text}",
            }
            figure.add_trace(_steps(history, name, readings, colour).update(where), row, 1)
            figure.add_trace(
                _steps(history, "limit", limit, RED, dash="dash", width=1).update(showlegend=row == 2), row, 1
            )
    figure.update_yaxes(title="voltage, pu", row=1).update_yaxes(
        title="loading, %", rangemode="tozero", row=2
    )
    return _finished(figure, history, 480)


def generators(history: History, dgs: pd.DataFrame) -> go.Figure:
    """After the paper's Figs. 7 and 8."""
    figure, study = make_subplots(3, 1, shared_xaxes=True, vertical_spacing=0.05), history.study
    limited = all(np.isfinite(dg.energy_mwh) for dg in study.dgs)
    for place, dg in enumerate(study.dgs):
        own, colour = dgs[dgs["index"] == dg.index], SERIES[place % len(SERIES)]
        name = text(own.name.iloc[0])
        used_mwh = np.append(own.energy_used_mwh, np.maximum(own.p_mw, 0) @ history.hours)
        energy = _steps(history, name, own.p_mw, colour, shape="linear")
        traces = (
            (1, _steps(history, name, own.p_mw, colour)),
            (
                1,
                _steps(history, f"{name} rating", [dg.p_max_mw], colour, [0], dash="dash", width=1).update(
                    hoverinfo="skip"
                ),
            ),
            (2, _steps(history, name, own.q_mvar, colour)),
            (3, energy.update(y=np.round(dg.energy_mwh - used_mwh if limited else used_mwh, 4))),
        )
        for count, (row, trace) in enumerate(traces):
            figure.add_trace(trace.update(legendgroup=name, showlegend=not count), row, 1)
    for row, title in enumerate(
        ("MW (dashed: rating)", "Mvar", "fuel left, MWh" if limited else "fuel used, MWh"), 1
    ):
        figure.update_yaxes(title=title, rangemode="tozero", row=row)
    return _finished(figure, history, 560)
