"""sweep.html: the indices, what would help most, the ranking and the map."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from restoration_agent.report import style, sweep_words
from restoration_agent.report.layout import Layout
from restoration_agent.report.page import render
from restoration_agent.report.style import paths, points, text
from restoration_agent.report.sweep_words import SweepData, fault_name
from restoration_agent.report.wording import number

SCALE = [[0, "#9cc3e0"], [0.25, "#f2c14e"], [0.6, "#e0561b"], [1, "#7a0c1e"]]
SHADES = 12
RANKED = 20
RANKED_OF_A_KIND = 8  # so that many like obstacles do not hide all others
MOST_ROWS = 1000  # of a table; its CSV file has them all
KINDS = {
    "zone": "faulted zones",
    "tie": "missing ties",
    "locked": "locked switches",
    "limit": "limits",
    "manual": "manual switches",
    "remote": "remote switching",
    "waiting": "later steps",
    "fuel": "fuel and charge",
    "other": "other causes",
}
LOAD_VIEWS = {
    "hours_per_year": "hours a year",
    "interruptions_per_year": "interruptions a year",
    "ens_mwh_per_year": "MWh a year",
}


def sweep_figures(data: SweepData) -> dict[str, go.Figure]:
    return {"ranking": _ranking(data.faults), "map": _map(data)}


def _ranking(faults: pd.DataFrame) -> go.Figure:
    faults = faults.dropna(subset="weighted_ens_mwh")
    alike = faults.groupby(["solved_as", "start"]).name.transform("size") - 1
    worst, several = faults.drop_duplicates("solved_as").head(RANKED), faults.start.nunique() > 1
    labels = [
        text(fault_name(row)[:50] + f" and {more} alike" * bool(more) + f", {row.start}" * several)
        for row, more in zip(worst.itertuples(), alike[worst.index], strict=True)
    ]
    values, places = worst.weighted_ens_mwh, list(range(len(worst)))
    marker = {"color": values, "colorscale": SCALE, "cmin": 0, "cmax": max([*values, 1e-9])}
    bars = go.Bar(
        x=values, y=places, orientation="h", marker=marker, text=list(map(number, values)), hoverinfo="skip"
    )
    figure = style.styled(go.Figure(bars), 100 + 24 * len(worst)).update_layout(margin={"t": 10})
    figure.update_yaxes(
        tickvals=places, ticktext=labels, autorange="reversed", showgrid=False, ticksuffix=" "
    )
    return figure.update_xaxes(title="weighted energy not supplied, MWh")


def _map(data: SweepData) -> go.Figure:
    """The faults, and at the press of a button each of the loads' indices."""
    layout, loads = Layout(data.study.net), data.load_points.dropna(subset="hours_per_year")
    loads = loads[loads.bus.isin(layout.at)]
    views = {"Faults": _fault_traces(layout, data.faults)}
    if len(loads):
        views |= {f"Loads: {unit}": [_load_trace(layout, loads, key)] for key, unit in LOAD_VIEWS.items()}
    marker = {"symbol": "diamond-open", "size": 18, "color": style.INK}
    sources = {"mode": "markers", "marker": marker, "name": "source", "showlegend": True}
    always = [
        paths([edge for edge in layout.edges if not edge.is_tie], color=style.GREY, width=1),
        paths([edge for edge in layout.edges if edge.is_tie], color=style.FAINT, width=1, dash="dash"),
        points(layout.at[bus] for bus in layout.sources) | sources,
    ]
    owners = [None] * len(always) + [name for name, traces in views.items() for _ in traces]
    traces = [*always, *(t | {"visible": name == "Faults"} for name, each in views.items() for t in each)]
    figure = style.as_map(go.Figure(traces), layout, 60)
    buttons = [
        {
            "label": name,
            "method": "restyle",
            "args": [{"visible": [owner in (None, name) for owner in owners]}],
        }
        for name in views
    ]
    menu = {"type": "buttons", "direction": "right", "x": 1, "y": 1, "yanchor": "bottom", "buttons": buttons}
    return figure.update_layout(updatemenus=[menu], margin={"t": 70}) if len(views) > 1 else figure


def _dots(places: Iterable[Any], values: Any, sizes: Any, unit: str, hover: list[str]) -> dict[str, Any]:
    bar = {"title": {"text": unit, "side": "right"}, "thickness": 12, "len": 0.7, "outlinewidth": 0}
    scale = {"colorscale": SCALE, "cmin": 0, "cmax": max([*values, 1e-9]), "colorbar": bar}
    marker = {"color": list(values), "size": list(sizes), "opacity": 1, "line": {"width": 0}, **scale}
    shown = {
        "mode": "markers",
        "marker": marker,
        "hovertext": hover,
        "hoverinfo": "text",
        "showlegend": False,
    }
    return points(places) | shown


def _load_trace(layout: Layout, loads: pd.DataFrame, key: str) -> dict[str, Any]:
    """A bus has the colour of its worst load, and names its first few."""
    lines: dict[int, list[str]] = {}
    for row in loads.sort_values(key, ascending=False, kind="stable").itertuples():
        figures = ", ".join(f"{number(getattr(row, each))} {unit}" for each, unit in LOAD_VIEWS.items())
        lines.setdefault(row.bus, []).append(text(f"{row.name}: {figures}"))
    worst = loads.groupby("bus")[key].max().sort_values()
    sizes = 8 + 8 * worst / max(worst.max(), 1e-9)
    hover = ["<br>".join(lines[bus][:5]) for bus in worst.index]
    return _dots((layout.at[bus] for bus in worst.index), worst, sizes, LOAD_VIEWS[key], hover)


def _fault_traces(layout: Layout, faults: pd.DataFrame) -> list[dict[str, Any]]:
    """Each element has the colour of its worst start time."""
    worst = faults.dropna(subset="weighted_ens_mwh").drop_duplicates(["element", "index"])
    rows = {(row.element, row.index): row for row in worst.itertuples()}
    most_mwh = max(worst.weighted_ens_mwh.max() if rows else 0, 1e-9)
    shade = {fault: round(row.weighted_ens_mwh / most_mwh * SHADES) for fault, row in rows.items()}
    traces = []
    for level, colour in enumerate(sample_colorscale(SCALE, np.linspace(0, 1, SHADES + 1).tolist())):
        for is_tie in (False, True):
            edges = [e for e in layout.edges if shade.get((e.table, e.index)) == level and e.is_tie == is_tie]
            look = {"width": 1, "dash": "dash"} if is_tie else {"width": 2 + 3 * level / SHADES}
            traces += [paths(edges, color=colour, **look)] if edges else []
    middles = {(edge.table, edge.index): edge.along(0.5) for edge in layout.edges}
    middles |= {("bus", bus): place for bus, place in layout.at.items()}
    drawn = [fault for fault in reversed(rows) if fault in middles]
    values = [rows[fault].weighted_ens_mwh for fault in drawn]
    sizes = [1 if fault[0] == "line" else 5 + 8 * shade[fault] / SHADES for fault in drawn]
    hover = [text(f"{fault_name(rows[f])}: {number(rows[f].weighted_ens_mwh)} weighted MWh") for f in drawn]
    return [*traces, _dots((middles[fault] for fault in drawn), values, sizes, "weighted MWh", hover)]


def _rows(frame: pd.DataFrame, most: int = MOST_ROWS) -> list[Any]:
    frame = frame.head(most)
    return list(frame.astype(object).where(frame.notna(), None).itertuples())


def _most_changed(before_after: pd.DataFrame | None, of_loads: bool) -> list[Any]:
    if before_after is None:
        return []
    chosen = before_after[before_after.figure == ("hours_per_year" if of_loads else "weighted_ens_mwh")]
    size = (
        (chosen.after.fillna(0) - chosen.before.fillna(0)).abs().sort_values(ascending=False, kind="stable")
    )
    return _rows(chosen.loc[size.index[size > 1e-6]])


def sweep_page(data: SweepData) -> str:
    loads = data.load_points.dropna(subset="hours_per_year")
    by_kind = data.remedies.groupby("kind").share.sum().sort_values(ascending=False)
    return render(
        "sweep.html",
        sweep_figures(data),
        study=data.study,
        summary=data.summary,
        words=sweep_words,
        faults=_rows(data.faults),
        loads=_rows(loads.sort_values("hours_per_year", ascending=False, kind="stable")),
        load_count=len(loads),
        remedies=_rows(data.remedies.groupby("kind").head(RANKED_OF_A_KIND), RANKED),
        remedy_count=len(data.remedies),
        kinds=[(KINDS[kind], share) for kind, share in by_kind.items()],
        changes=None if data.before_after is None else sweep_words.change_rows(data.before_after),
        changed_loads=_most_changed(data.before_after, of_loads=True),
        changed_faults=_most_changed(data.before_after, of_loads=False),
    )
