"""The grid diagram, with a slider over every change of its state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from restoration_agent.audit.history import NO_ISLAND, History
from restoration_agent.protocol.commands import ACTIONS, AT_ONCE
from restoration_agent.report import device_frames, style
from restoration_agent.report.feeders import BUSBAR, Feeders
from restoration_agent.report.frames import clock_text, load_names
from restoration_agent.report.layout import Edge, Layout, Point
from restoration_agent.report.style import (
    AMBER,
    GREY,
    INK,
    ISLAND,
    ISLAND_GLOW,
    RED,
    SERIES,
    paths,
    points,
    text,
)
from restoration_agent.report.wording import number
from restoration_agent.study.select import names

MOST_NAMED_BUSES, MOST_NAMED_UNITS = 130, 12
OUTLINE = {"color": INK, "width": 1}
MOST_BUS_FRAMES = 150_000  # beyond it, changes in between are skipped to keep the page small
BEFORE = -1  # in place of a state's number: the normal state
DEAD, IN_ISLAND = -2, -3  # like BUSBAR, in place of a feeder's number


class Diagram:
    def __init__(self, history: History) -> None:
        self.history, self.study, net = history, history.study, history.study.net
        self.layout = Layout(net)
        self.feeders = Feeders(self.layout)
        self.names = {table: names(net, table).map(text) for table in ACTIONS}
        self.load_names = list(map(text, load_names(history)))
        self.unit_names = list(map(text, device_frames.unit_names(history)))
        self.unit_states = [device_frames.unit_states(history, n) for n in range(len(history.units))]
        self.size = 7 if len(self.layout.buses) <= MOST_NAMED_BUSES else 4
        self.switch_at: dict[int, Point] = {}
        for edge in self.layout.edges:
            for rows, share in zip(edge.switches, (0.35, 0.65), strict=True):
                self.switch_at |= dict.fromkeys(rows, edge.along(share if all(edge.switches) else 0.5))

    def figure(self) -> go.Figure:
        numbers = [BEFORE, *self._changes()]
        labels = ["before", *(clock_text(self.study, self.history.start_s[n]) for n in numbers[1:])]
        frames: list[dict[str, Any]] = [
            {
                "name": str(place),
                "data": self._traces(n),
                "layout": {"title": {"text": self._caption(n, labels[place])}},
            }
            for place, n in enumerate(numbers)
        ]
        faulted = [place for place, n in enumerate(numbers) if n != BEFORE and self.history.fault_zones[n]]
        # It opens on the largest islands or, with none, on the restoration before the repair.
        islanded = (self.history.island != NO_ISLAND).sum(axis=1)
        shown = max(faulted, key=lambda place: (islanded[numbers[place]], place), default=len(frames) - 1)
        at_once = {
            "mode": "immediate",
            "frame": {"duration": 0, "redraw": True},
            "transition": {"duration": 0},
        }
        steps = [
            {"method": "animate", "label": label, "args": [[str(n)], at_once]}
            for n, label in enumerate(labels)
        ]
        figure = go.Figure([*frames[shown]["data"], *self._labels()], frames[shown]["layout"], frames)
        return style.as_map(figure, self.layout, 170).update_layout(
            title={"x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 10}, "font": {"size": 14}},
            margin={"t": 80},
            legend={"itemclick": False, "itemdoubleclick": False},
            sliders=[
                {
                    "active": shown,
                    "steps": steps,
                    "currentvalue": {"visible": False},
                    "pad": {"t": 10, "l": 25, "r": 25},
                }
            ],
        )

    def _changes(self) -> list[int]:
        history, numbers, last = self.history, [], None
        for n, state in enumerate(history.states):
            units = [states[n] for states in self.unit_states]
            look = (state["switch_closed"], history.breaker_closed[n].tolist(), state["faults"], units)
            if look != last:
                numbers.append(n)
            last = look
        most = max(MOST_BUS_FRAMES // len(self.layout.buses), 4)
        return [numbers[n] for n in np.unique(np.linspace(0, len(numbers) - 1, most).round().astype(int))]

    def _caption(self, n: int, label: str) -> str:
        if n == BEFORE:
            return "<b>The normal state</b>"
        time_s = self.history.start_s[n]
        done = [
            c
            for c in self.history.commands
            if (c.done_s, c.status) == (time_s, "done") and c.action not in AT_ONCE
        ]
        news = [f"{c.action.replace('_', ' ')} {self.names[c.element][c.index]}" for c in done]
        for entry in self.history.log:
            if entry["time_s"] == time_s and entry["kind"] not in ("trip", *AT_ONCE):
                named = self.names.get(entry["element"]) if entry["kind"] not in ("fault", "repair") else None
                what = entry["kind"].replace("_", " ") + (
                    "" if named is None else f" {named[entry['index']]}"
                )
                news += [what] * (what not in news)
        news.append(f"{number(self.history.unsupplied_mw[n].sum())} MW not supplied")
        return f"<b>{label}</b>  {', '.join(news)}"

    def _traces(self, n: int) -> list[dict[str, Any]]:
        history, topology = self.history, self.history.topology
        closed = topology.normally_closed if n == BEFORE else history.closed[n]
        live = topology.live(closed) if n == BEFORE else history.live[n]
        faulted = topology.marked([] if n == BEFORE else history.fault_zones[n])
        feeder = self.feeders.of_buses(
            closed, set(self.study.net.bus.index[live[topology.zones["bus"]]].tolist())
        )
        if n != BEFORE:
            islanded = history.island[n, topology.zones["bus"]] != NO_ISLAND
            feeder |= dict.fromkeys(self.study.net.bus.index[islanded].tolist(), IN_ISLAND)
        groups: dict[object, list[Edge]] = defaultdict(list)
        for edge in self.layout.edges:
            groups[self._group(edge, closed, feeder, faulted)].append(edge)
        width = self.size * 0.3 + 0.6
        return [
            *self._islands(groups[IN_ISLAND], feeder, width),
            paths(groups["open"], color="#c3c9d0", width=1, dash="dash"),
            paths(groups["dead"], color=GREY, width=width, dash="dot") | {"name": "dead", "showlegend": True},
            paths(groups["faulted"], color=RED, width=width),
            paths(groups[BUSBAR], color=INK, width=width),
            *(paths(groups[place], color=colour, width=width) for place, colour in enumerate(SERIES)),
            self._buses(n, feeder),
            self._sources(),
            *self._switches(closed),
            *self._trouble(n),
            *self._units(n),
        ]

    def _group(self, edge: Edge, closed: np.ndarray, feeder: dict[int, int], faulted: np.ndarray) -> object:
        topology = self.history.topology
        if edge.table != "switch" and faulted[topology.zone_of(edge.table, edge.index)]:
            return "faulted"
        if not closed[edge.switches[0] + edge.switches[1]].all():
            return "open"
        if edge.buses[0] not in feeder:
            return "dead"
        place = max(feeder.get(bus, BUSBAR) for bus in edge.buses)
        return IN_ISLAND if feeder[edge.buses[0]] == IN_ISLAND else _shade(place)

    def _islands(self, edges: list[Edge], feeder: dict[int, int], width: float) -> list[dict[str, Any]]:
        """With a glow, also around the buses, since an island may be a single one."""
        if not self.history.forming.any():
            return []
        places = [self.layout.at[bus] for bus, place in feeder.items() if place == IN_ISLAND]
        glow = _markers("island", places, [], size=self.size * 3, color=ISLAND_GLOW) | {"hoverinfo": "skip"}
        return [
            paths(edges, color=ISLAND_GLOW, width=width * 4.5),
            glow,
            paths(edges, color=ISLAND, width=width),
        ]

    def _buses(self, n: int, feeder: dict[int, int]) -> dict[str, Any]:
        buses, colours = self.layout.buses, (*SERIES, ISLAND, GREY, INK)
        places = [_shade(feeder.get(bus, DEAD)) for bus in buses]
        vm_pu = (
            {}
            if n == BEFORE
            else dict(zip(self.study.net.bus.index, self.history.states[n]["vm_pu"], strict=True))
        )
        hover = [
            self.names["bus"][bus] + (f": {vm_pu[bus]:.3f} pu" if vm_pu.get(bus) else "") for bus in buses
        ]
        scale = [(place / (len(colours) - 1), colour) for place, colour in enumerate(colours)]
        marker = {
            "color": [p % len(colours) for p in places],
            "colorscale": scale,
            "cmin": 0,
            "cmax": len(colours) - 1,
        }
        return _markers("buses", [self.layout.at[bus] for bus in buses], hover, size=self.size, **marker) | {
            "showlegend": False
        }

    def _switches(self, closed: np.ndarray) -> list[dict[str, Any]]:
        normal, traces = self.history.topology.normally_closed, []
        for name, chosen, colour in (
            ("normally open", ~closed & ~normal, "white"),
            ("opened", ~closed & normal, AMBER),
            ("tie closed", closed & ~normal, INK),
        ):
            rows = [row for row in np.flatnonzero(chosen).tolist() if row in self.switch_at]
            hover = [f"{self.names['switch'].iloc[row]}: {name}" for row in rows]
            size = self.size + (1 if colour == "white" else 5)
            marker = {
                "symbol": "square",
                "size": size,
                "color": colour,
                "line": {"color": GREY if colour == "white" else INK, "width": 1},
            }
            traces.append(_markers(name, [self.switch_at[row] for row in rows], hover, **marker))
        return traces

    def _trouble(self, n: int) -> list[dict[str, Any]]:
        history = self.history
        off = [] if n == BEFORE else np.flatnonzero(history.unsupplied_mw[n]).tolist()
        faults = (
            []
            if n == BEFORE
            else [(fault["element"], fault["index"]) for fault in history.states[n]["faults"]]
        )
        drawn = {fault: place for fault in faults if (place := self.layout.place_of(*fault))}
        places, hover = (
            [self.layout.at[bus] for bus in history.load_buses[off]],
            [f"{self.load_names[load]}: off" for load in off],
        )
        what = [f"fault on {text(names(self.study.net, table)[index])}" for table, index in drawn]
        return [
            _markers(
                "load off",
                places,
                hover,
                symbol="circle-open",
                size=self.size + 5,
                color=RED,
                line={"width": 1.5},
            ),
            _markers(
                "fault",
                list(drawn.values()),
                what,
                symbol="x",
                size=16,
                color=RED,
                line={"color": "white", "width": 1},
            ),
        ]

    def _units(self, n: int) -> Iterator[dict[str, Any]]:
        units, net = self.history.units, self.study.net
        for name, symbol, side in (("DG", "triangle-up", "bottom"), ("storage", "hexagon", "top")):
            chosen = [k for k, unit in enumerate(units) if (unit.element == "storage") == (name == "storage")]
            if not chosen:
                continue
            states = ["ready" if n == BEFORE else self.unit_states[k][n] for k in chosen]
            places = [self.layout.at[net[units[k].element].bus.at[units[k].index]] for k in chosen]
            labels = [f"{self.unit_names[k]} {state}" for k, state in zip(chosen, states, strict=True)]
            colours = [style.UNIT_COLOURS[state] for state in states]
            trace = _markers(name, places, labels, symbol=symbol, size=14, color=colours, line=OUTLINE)
            if len(units) <= MOST_NAMED_UNITS:
                trace |= {"mode": "markers+text", "text": labels, "textposition": f"{side} left"}
            yield trace | {"textfont": {"size": 10}}

    def _sources(self) -> dict[str, Any]:
        buses = self.layout.sources
        places, hover = [self.layout.at[bus] for bus in buses], list(self.names["bus"][buses])
        return _markers("source", places, hover, symbol="diamond", size=13, color=INK)

    def _labels(self) -> list[dict[str, Any]]:
        layout = self.layout
        if len(layout.buses) > MOST_NAMED_BUSES or layout.geographic:
            return []
        short = [
            name if len(name) <= 10 else str(bus) for bus, name in self.names["bus"][layout.buses].items()
        ]
        places = points((layout.at[bus][0], layout.at[bus][1] + 0.1) for bus in layout.buses)
        look = {"mode": "text", "textposition": "top right", "textfont": {"size": 10, "color": "#52606d"}}
        return [{**places, **look, "text": short, "hoverinfo": "skip", "showlegend": False}]


def _shade(place: int) -> int:
    """Colours repeat after so many feeders."""
    return place if place < 0 else place % len(SERIES)


def _markers(name: str, places: list[Point], hover: list[str], **marker: Any) -> dict[str, Any]:
    shown = {"type": "scatter", "mode": "markers", "name": name, "marker": marker, "showlegend": True}
    return {**points(places), **shown, "hovertext": hover, "hoverinfo": "text"}
