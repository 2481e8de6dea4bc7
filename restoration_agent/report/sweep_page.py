"""sweep.html: the ranking and the map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from restoration_agent.report import style
from restoration_agent.report.layout import Layout
from restoration_agent.report.page import render
from restoration_agent.report.style import paths, points, text
from restoration_agent.report.wording import fault_name, number
from restoration_agent.study.study import Study

SCALE = [[0, "#9cc3e0"], [0.25, "#f2c14e"], [0.6, "#e0561b"], [1, "#7a0c1e"]]
SHADES = 12
RANKED = 20


def sweep_figures(study: Study, faults: pd.DataFrame) -> dict[str, go.Figure]:
    return {"ranking": _ranking(faults), "map": _map(study, faults)}


def _ranking(faults: pd.DataFrame) -> go.Figure:
    faults = faults.dropna(subset="weighted_ens_mwh")
    alike = faults.groupby(["solved_as", "start"]).name.transform("size") - 1
    worst, several = faults.drop_duplicates(["solved_as", "start"]).head(RANKED), faults.start.nunique() > 1
    labels = [
        text(fault_name(row)[:50] + f" and {more} alike" * bool(more) + f", {row.start}" * several)
        for row, more in zip(worst.itertuples(), alike[worst.index], strict=True)
    ]
    values, places = worst.weighted_ens_mwh, list(range(len(worst)))
    marker = {"color": values, "colorscale": SCALE, "cmin": 0}
    bars = go.Bar(
        x=values, y=places, orientation="h", marker=marker, text=list(map(number, values)), hoverinfo="skip"
    )
    figure = style.styled(go.Figure(bars), 100 + 24 * len(worst)).update_layout(margin={"t": 10})
    figure.update_yaxes(
        tickvals=places, ticktext=labels, autorange="reversed", showgrid=False, ticksuffix=" "
    )
    return figure.update_xaxes(title="weighted energy not supplied, MWh")


def _map(study: Study, faults: pd.DataFrame) -> go.Figure:
    """Each element has the colour of its worst start time."""
    layout = Layout(study.net)
    worst = faults.dropna(subset="weighted_ens_mwh").drop_duplicates(["element", "index"])
    rows = {(row.element, row.index): row for row in worst.itertuples()}
    most_mwh = max(worst.weighted_ens_mwh.max() if rows else 0, 1e-9)
    shade = {fault: round(row.weighted_ens_mwh / most_mwh * SHADES) for fault, row in rows.items()}
    traces = [paths(layout.edges, color=style.FAINT, width=1.5)]
    for level, colour in enumerate(sample_colorscale(SCALE, np.linspace(0, 1, SHADES + 1).tolist())):
        for is_tie in (False, True):
            edges = [e for e in layout.edges if shade.get((e.table, e.index)) == level and e.is_tie == is_tie]
            look = {"width": 1, "dash": "dash"} if is_tie else {"width": 2 + 3 * level / SHADES}
            traces.append(paths(edges, color=colour, **look))
    middles = {(edge.table, edge.index): edge.along(0.5) for edge in layout.edges}
    middles |= {("bus", bus): place for bus, place in layout.at.items()}
    drawn = [fault for fault in reversed(rows) if fault in middles]
    bar = {"title": {"text": "weighted MWh", "side": "right"}, "thickness": 12, "len": 0.7, "outlinewidth": 0}
    marker = {
        "color": [rows[fault].weighted_ens_mwh for fault in drawn],
        "size": [1 if fault[0] == "line" else 5 + 8 * shade[fault] / SHADES for fault in drawn],
        **{
            "colorscale": SCALE,
            "cmin": 0,
            "cmax": most_mwh,
            "colorbar": bar,
            "opacity": 1,
            "line": {"width": 0},
        },
    }
    hover = [text(f"{fault_name(rows[f])}: {number(rows[f].weighted_ens_mwh)} weighted MWh") for f in drawn]
    shown = {
        "mode": "markers",
        "marker": marker,
        "hovertext": hover,
        "hoverinfo": "text",
        "showlegend": False,
    }
    sources = {"mode": "markers", "marker": {"symbol": "diamond-open", "size": 18, "color": style.INK}}
    traces.append(
        points(layout.at[bus] for bus in layout.sources) | sources | {"name": "source", "showlegend": True}
    )
    return style.as_map(go.Figure([*traces, points(middles[fault] for fault in drawn) | shown]), layout, 60)


def sweep_page(study: Study, faults: pd.DataFrame, summary: dict[str, Any]) -> str:
    rows = faults.astype(object).where(faults.notna(), None)
    values = {"study": study, "summary": summary, "faults": list(rows.itertuples())}
    return render("sweep.html", sweep_figures(study, faults), **values)
