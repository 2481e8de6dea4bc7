"""Profiles: factors over time by name, from a table or from SimBench, averaged onto a study's slots."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from restoration_agent.errors import InputError
from restoration_agent.study.clock import DAY_S, from_serial
from restoration_agent.study.files import blamed_on
from restoration_agent.study.schema import CsvTable
from restoration_agent.study.tables import read_table
from restoration_agent.study.timeline import Timeline, moment_of

TIME_COLUMNS = ("time", "timestamp", "datetime", "date_time", "date/time", "date")
SIMBENCH_TABLES = {"load": "load", "storage": "storage", "powerplants": "sgen", "renewables": "sgen"}


@dataclass(frozen=True, eq=False)
class Profiles:
    source: str
    timeline: Timeline
    names: list[str]
    column: Callable[[str, str], np.ndarray | None]  # by pandapower table and name
    yearly: bool = False  # stands for any year

    def start_s(self, start: dt.datetime | dt.time | None) -> int:
        if self.yearly and isinstance(start, dt.datetime):
            year = moment_of(self.timeline.wall_s[0]).year
            start = start.replace(
                year=year, day=28 if (start.month, start.day) == (2, 29) and year % 4 else start.day
            )
        with blamed_on(self.source):
            return self.timeline.locate(start)

    def reach_s(self, start_s: int, slot_s: int) -> float:
        """For how long it has values from `start_s` on. A year, or a day without dates, repeats."""
        begin_s, end_s = int(self.timeline.elapsed_s[0]), self.timeline.end_s(slot_s)
        if self.yearly or (not self.timeline.dated and end_s - begin_s == DAY_S):
            return math.inf
        return end_s - start_s if start_s >= begin_s else 0

    def on_slots(self, start_s: int, duration_s: int, slot_s: int) -> Callable[[str, str], np.ndarray | None]:
        """Like `column`, as the mean over each slot."""
        timeline = self.timeline
        begins_s, end_s, rows = timeline.elapsed_s, timeline.end_s(slot_s), timeline.rows
        period_s = end_s - int(begins_s[0])
        if (reach_s := self.reach_s(start_s, slot_s)) == math.inf:
            rounds = np.arange(-1, duration_s // period_s + 2)
            begins_s, rows = (begins_s + period_s * rounds[:, None]).ravel(), np.tile(rows, len(rounds))
        elif reach_s < duration_s:
            raise InputError(
                f"{self.source}: the profiles cover {timeline.label(begins_s[0])} to "
                f"{timeline.label(end_s)}, but the run needs {timeline.label(start_s)} to "
                f"{timeline.label(start_s + duration_s)}",
                file=self.source,
            )
        edges_s = np.append(np.arange(0, duration_s, slot_s), duration_s)
        inside = (begins_s > start_s) & (begins_s < start_s + duration_s)
        cuts_s = np.union1d(edges_s, begins_s[inside] - start_s)
        held = rows[np.searchsorted(begins_s, cuts_s[:-1] + start_s, "right") - 1]
        slot = cuts_s[:-1] // slot_s
        shares, firsts = np.diff(cuts_s) / np.diff(edges_s)[slot], np.searchsorted(cuts_s, edges_s[:-1])

        def means(table: str, name: str) -> np.ndarray | None:
            with blamed_on(self.source):
                values = self.column(table, name)
                if values is None:
                    return None
                if not np.isfinite(values[held]).all():
                    raise InputError(f"the profile {name!r} has a value that is not a number")
            # Taken from the slot's first value, so that a constant stays exactly what it is.
            first = values[held[firsts]]
            return first + np.bincount(slot, (values[held] - first[slot]) * shares)

        return means


def read_profiles(path: Path, options: CsvTable) -> Profiles:
    with blamed_on(path):
        table = read_table(path, TIME_COLUMNS, options)
        if not table.rows:
            raise InputError("there are no rows below the header")
        time, date = table.find(*TIME_COLUMNS), table.find("date")
        assert time is not None
        lines, labels = (
            [line for line, _ in table.rows],
            from_serial([cells[time] for _, cells in table.rows]),
        )
        if date is not None and date != time:
            days = from_serial([cells[date] for _, cells in table.rows], are_days=True)
            labels = [f"{_day(day)} {label}" for day, label in zip(days, labels, strict=True)]
        timeline = Timeline.of_labels(list(zip(lines, labels, strict=True)), options.date_order)

    @cache
    def column(name: str) -> np.ndarray | None:
        found = table.find(name)
        return None if found is None else np.array([table.number(row, found) for row in table.rows])

    return Profiles(
        str(path), timeline, [name for name in table.header if name], lambda _, name: column(name)
    )


def _day(cell: object) -> object:
    return cell.date() if isinstance(cell, dt.datetime) else cell


def daily(source: str, factors: Mapping[str, np.ndarray]) -> Profiles:
    """From evenly spaced factors for one day."""
    count = len(next(iter(factors.values())))
    second = np.arange(count) * DAY_S // count
    timeline = Timeline(np.arange(count), second, second, dated=False)
    return Profiles(source, timeline, list(factors), lambda _, name: factors.get(name))


def simbench_arrays(frames: Mapping[str, pd.DataFrame]) -> dict[str, np.ndarray]:
    """SimBench's `net.profiles` as arrays named "table/profile", with the labels as "wall_s"."""
    arrays = {}
    for kind, table in SIMBENCH_TABLES.items():
        frame = frames.get(kind)
        if isinstance(frame, pd.DataFrame) and len(frame) and "time" in frame:
            if "wall_s" not in arrays:
                labels = pd.to_datetime(frame.time, format="%d.%m.%Y %H:%M")
                arrays["wall_s"] = labels.to_numpy("datetime64[s]").astype(np.int64)
            if len(frame) != len(arrays["wall_s"]):
                raise InputError(
                    f"the {kind} profiles have {len(frame)} rows, others {len(arrays['wall_s'])}"
                )
            arrays |= {f"{table}/{name}": frame[name].to_numpy(float) for name in frame if name != "time"}
    return arrays


def from_simbench(source: str, arrays: Mapping[str, np.ndarray]) -> Profiles | None:
    if not arrays:
        return None
    timeline = Timeline.of_wall_clock(arrays["wall_s"])
    yearly = timeline.end_s(0) - timeline.elapsed_s[0] in (365 * DAY_S, 366 * DAY_S)

    def column(table: str, name: str) -> np.ndarray | None:
        return arrays.get(f"{'sgen' if table == 'gen' else table}/{name}")

    return Profiles(source, timeline, [name.partition("/")[2] for name in arrays], column, yearly)
