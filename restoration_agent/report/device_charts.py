"""DGs, storages, taps and curtailment over time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from restoration_agent.audit.devices.storage import charge_mwh
from restoration_agent.audit.history import History
from restoration_agent.report.charts import finished, steps
from restoration_agent.report.style import GREY, SERIES, text
from restoration_agent.study.select import names


def _add_unit(
    figure: go.Figure,
    history: History,
    place: int,
    own: pd.DataFrame,
    ratings_mw: Sequence[float],
    energy: np.ndarray,
) -> None:
    """`energy` has a value for the start of each state, and one for the end of the last."""
    name, colour = text(own.name.iloc[0]), SERIES[place % len(SERIES)]
    ratings = (steps(history, name, [mw], colour, [0], dash="dash", width=1) for mw in ratings_mw)
    traces = (
        (1, steps(history, name, own.p_mw, colour)),
        *((1, rating.update(hoverinfo="skip")) for rating in ratings),
        (2, steps(history, name, own.q_mvar, colour)),
        (3, steps(history, name, energy[1:], colour, shape="linear").update(y=np.round(energy, 4))),
    )
    for count, (row, trace) in enumerate(traces):
        figure.add_trace(trace.update(legendgroup=name, showlegend=not count), row, 1)


def _titled(figure: go.Figure, history: History, energy_title: str) -> go.Figure:
    for row, title in enumerate(("MW (dashed: rating)", "Mvar", energy_title), 1):
        figure.update_yaxes(title=title, rangemode="tozero", row=row)
    return finished(figure, history, 560)


def generators(history: History, dgs: pd.DataFrame) -> go.Figure:
    """After the paper's Figs. 7 and 8."""
    figure, study = make_subplots(3, 1, shared_xaxes=True, vertical_spacing=0.05), history.study
    limited = all(np.isfinite(dg.energy_mwh) for dg in study.dgs)
    for place, dg in enumerate(study.dgs):
        own = dgs[(dgs["index"] == dg.index) & (dgs.element == dg.element)]
        used_mwh = np.append(own.energy_used_mwh, np.maximum(own.p_mw, 0) @ history.hours)
        _add_unit(
            figure, history, place, own, [dg.p_max_mw], dg.energy_mwh - used_mwh if limited else used_mwh
        )
    return _titled(figure, history, "fuel left, MWh" if limited else "fuel used, MWh")


def storages(history: History, frame: pd.DataFrame) -> go.Figure:
    figure = make_subplots(3, 1, shared_xaxes=True, vertical_spacing=0.05)
    for place, storage in enumerate(history.study.storages):
        percent = 100 * charge_mwh(history, storage) / storage.energy_mwh
        own = frame[frame["index"] == storage.index]
        _add_unit(figure, history, place, own, [-storage.p_max_mw, storage.p_max_mw], percent)
    return _titled(figure, history, "charge, %").update_yaxes(range=[-3, 103], row=3)


def taps(history: History, positions: pd.DataFrame) -> go.Figure:
    """Transformers that move alike share a line, since one would hide the other."""
    alike: dict[tuple[float, ...], list[str]] = {}
    for (element, index), values in positions.items():
        alike.setdefault(tuple(values), []).append(text(names(history.study.net, element)[index]))
    figure = go.Figure()
    for place, (values, named) in enumerate(alike.items()):
        name = ", ".join(named[:3]) + f" and {len(named) - 3} more" * (len(named) > 3)
        figure.add_trace(steps(history, name, values, SERIES[place % len(SERIES)]))
    lowest, highest = positions.min(axis=None), positions.max(axis=None)
    whole_steps = int(highest - lowest) // 8 + 1
    figure.update_yaxes(title="tap position", range=[lowest - 1.2, highest + 1.2], tick0=0, dtick=whole_steps)
    return finished(figure, history, 260).update_layout(showlegend=True)


def curtailment(history: History, frame: pd.DataFrame) -> go.Figure:
    """The generators that lose most, each by name, and the others together."""
    each = [(own.name.iloc[0], own.curtailed_mw.to_numpy()) for _, own in frame.groupby(["element", "index"])]
    each.sort(key=lambda one: -history.hours @ one[1])
    figure, most = go.Figure(), len(SERIES) // 2
    for (name, curtailed_mw), colour in zip(each[:most], SERIES, strict=False):
        figure.add_trace(steps(history, text(name), curtailed_mw, colour, width=1))
    if rest := [curtailed_mw for _, curtailed_mw in each[most:]]:
        figure.add_trace(steps(history, f"{len(rest)} more", np.sum(rest, axis=0), GREY, width=1))
    figure.update_traces(stackgroup="all").update_yaxes(title="curtailed, MW", rangemode="tozero")
    return finished(figure, history, 300).update_layout(showlegend=True, legend_traceorder="normal")
