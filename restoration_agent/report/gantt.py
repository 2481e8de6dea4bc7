"""The timeline of a restoration, after the paper's Fig. 5: operations, units and load pick-ups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from restoration_agent.audit.devices.curtailment import limits_mw
from restoration_agent.audit.history import History
from restoration_agent.protocol.commands import OPERATIONS
from restoration_agent.protocol.plan import Plan
from restoration_agent.report import device_frames, style
from restoration_agent.report.frames import clock_text, load_names, runs
from restoration_agent.report.style import BLUE, GREY, INK, RED, text
from restoration_agent.report.wording import count
from restoration_agent.study.select import names

MOST_LOAD_ROWS = 24
COLOURS = {"open": "#e07b00", "close": BLUE, "tap up": "#8c5a3c", "tap down": "#c9a800", "stop": "#2b3a8f"}
COLOURS |= {"not done": RED, "load off": "#f0a9af", "priority load off": RED, "curtailed": "#8a9a12"}
COLOURS |= style.UNIT_COLOURS
ROWS = {"switch": "Remote switches", "load": "Load breakers", "bus": "Load breakers"}
ROWS |= dict.fromkeys(("trafo", "trafo3w"), "Tap changers")
ROUTINE = ("running", "ready", "charging", "discharging", "full", "curtailed")  # their ends are no news


class Bar(NamedTuple):
    row: str
    kind: str
    start_s: int
    end_s: int
    about: str = ""


def gantt(history: History, plans: Sequence[Plan]) -> go.Figure:
    study, end_s = history.study, history.record.end_s
    bars = [*_operations(history), *_units(history), *_curtailment(history), *_loads(history)]
    figure, rows = go.Figure(), list(dict.fromkeys(bar.row for bar in bars))
    for kind, colour in COLOURS.items():
        if chosen := [bar for bar in bars if bar.kind == kind]:
            spans = [f"{clock_text(study, bar.start_s)} to {clock_text(study, bar.end_s)}" for bar in chosen]
            figure.add_bar(
                name=kind,
                orientation="h",
                y=[rows.index(bar.row) for bar in chosen],
                base=style.moments(study, (bar.start_s for bar in chosen)),
                x=[1000 * (bar.end_s - bar.start_s) for bar in chosen],
                width=0.7,
                marker={"color": colour, "line": {"color": "white", "width": 0.5}},
                hovertext=[
                    f"{text(bar.about or bar.row)}: {kind}<br>{span}"
                    for bar, span in zip(chosen, spans, strict=True)
                ],
                hoverinfo="text",
            )
    marks = [(s, f"step {n}") for plan in plans[:1] for n, s in enumerate(plan.step_starts_s, 1) if n > 1]
    for time_s, name in marks + [(plan.made_s, "") for plan in plans[1:]]:
        (x,) = style.moments(study, [time_s])
        figure.add_shape(
            type="line",
            x0=x,
            x1=x,
            y0=0,
            y1=1,
            yref="paper",
            line={"color": INK if name else GREY, "width": 1, "dash": "dash"},
        )
        figure.add_annotation(
            x=x, y=0, yref="paper", text=name, showarrow=False, xanchor="left", yanchor="bottom"
        )
    last_s = max((bar.end_s for bar in bars if bar.end_s < end_s and bar.kind not in ROUTINE), default=end_s)
    labels = [text(row if len(row) <= 40 else row[:39] + "…") for row in rows]
    figure.update_yaxes(
        tickvals=list(range(len(rows))), ticktext=labels, range=[len(rows) - 0.3, -0.7], showgrid=False
    )
    style.with_time_axis(figure, study, min(end_s, max(1.15 * last_s, 300)), 110 + 22 * len(rows))
    return figure.update_layout(barmode="overlay", showlegend=True)


def _operations(history: History) -> list[Bar]:
    rules, bars = history.study.switching, []
    commands = [command for command in history.commands if command.action in OPERATIONS]
    named = {table: names(history.study.net, table) for table in {command.element for command in commands}}
    for command in commands:
        name, manual = named[command.element][command.index], rules.is_manual(command.element, command.index)
        row = f"Crew at {name}" if manual else ROWS.get(command.element, "Ends of islands")
        kind = command.action.replace("_", " ") if command.status == "done" else "not done"
        bars.append(Bar(row, kind, command.issued_s, command.done_s, name))
    return sorted(bars, key=lambda bar: bar.row, reverse=True)


def _units(history: History) -> Iterator[Bar]:
    for position, name in enumerate(device_frames.unit_names(history)):
        if set(states := device_frames.unit_states(history, position)) - {"ready", "full"}:
            yield from (Bar(name, *run) for run in runs(history, states))


def _curtailment(history: History) -> Iterator[Bar]:
    if limits := list(limits_mw(history).values()):
        for limited, start_s, end_s in runs(history, np.isfinite(limits).sum(axis=0).tolist()):
            if limited:
                yield Bar("Curtailment", "curtailed", start_s, end_s, count(limited, "generator"))


def _loads(history: History) -> Iterator[Bar]:
    """Loads that share their fate share a row."""
    off, priority, named = history.off, history.priority, load_names(history)
    if not off.any():
        return
    weighted_mwh, usual = history.hours @ history.unsupplied_mw * priority, np.median(priority)
    groups: dict[tuple, list[int]] = defaultdict(list)
    for load in np.flatnonzero(off.any(axis=0)).tolist():
        groups[priority[load] > usual, off[:, load].tobytes()].append(load)
    kept = sorted(groups.values(), key=lambda loads: -weighted_mwh[loads].sum())
    rest = [load for loads in kept[MOST_LOAD_ROWS:] for load in loads]
    for loads in [*sorted(kept[:MOST_LOAD_ROWS], key=lambda loads: history.hours @ off[:, loads[0]]), rest]:
        first = ", ".join(named[load] for load in loads[:4]) + ", …" * (len(loads) > 4)
        row = (
            f"some of {len(rest)} others"
            if loads is rest
            else f"{count(len(loads), 'load')}: " * (len(loads) > 4) + first
        )
        kind = (
            "priority load off" if loads and loads is not rest and priority[loads[0]] > usual else "load off"
        )
        yield from (
            Bar(row, kind, start_s, end_s)
            for dark, start_s, end_s in runs(history, off[:, loads].any(axis=1).tolist())
            if dark
        )
