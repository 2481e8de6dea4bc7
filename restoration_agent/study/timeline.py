"""The time column of a profile table: from wall-clock labels to seconds that really pass."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.study.clock import DAY_S, HOUR_S, Stamp, parse_stamp

EPOCH = dt.datetime(1970, 1, 1)
CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def wall_seconds(moment: dt.datetime) -> int:
    return round((moment.replace(tzinfo=None) - EPOCH).total_seconds())


def moment_of(wall_s: float) -> dt.datetime:
    return EPOCH + dt.timedelta(seconds=float(wall_s))


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: np.ndarray  # the table's rows in order of time
    wall_s: np.ndarray  # their labels, since 1970 or since the first midnight
    elapsed_s: np.ndarray  # UTC where the labels have offsets
    dated: bool = True
    has_offsets: bool = False
    doubt: str = ""  # why the dates cannot be trusted

    @classmethod
    def of_labels(cls, labels: Sequence[tuple[int, Any]], date_order: str | None = None) -> Timeline:
        """`labels` are the cells with their line numbers."""
        stamps = [_stamp(line, label) for line, label in labels]
        for part, name in ((0, "a date"), (2, "a UTC offset")):
            has = [stamp[part] is not None for stamp in stamps]
            if any(has) and not all(has):
                line, label = labels[has.index(not has[0])]
                raise InputError(f"line {line}: some times have {name} and some have none, like {label!r}")
        wall_s, doubt = np.array([stamp.second for stamp in stamps]), ""
        if dated := stamps[0].dates is not None:
            days, doubt = _days(stamps, labels, date_order)
            wall_s = wall_s + days * DAY_S
        else:
            wall_s = _past_midnight(wall_s)
        if has_offsets := dated and stamps[0].utc_offset_s is not None:
            elapsed_s = wall_s - np.array([stamp.utc_offset_s for stamp in stamps])
        else:
            elapsed_s = _without_clock_changes(wall_s) if dated else wall_s
        rows = np.argsort(elapsed_s, kind="stable")
        for row in rows[1:][np.diff(elapsed_s[rows]) == 0]:
            raise InputError(f"line {labels[row][0]}: the time {str(labels[row][1])!r} occurs twice")
        return cls(rows, wall_s[rows], elapsed_s[rows], dated, has_offsets, doubt)

    @classmethod
    def of_wall_clock(cls, wall_s: np.ndarray) -> Timeline:
        return cls(np.arange(len(wall_s)), wall_s, _without_clock_changes(wall_s))

    def end_s(self, slot_s: int) -> int:
        """The last row holds as long as the one before it."""
        elapsed_s = self.elapsed_s
        return int(elapsed_s[-1] + (elapsed_s[-1] - elapsed_s[-2] if len(elapsed_s) > 1 else slot_s))

    def label(self, elapsed_s: int) -> str:
        row = max(int(np.searchsorted(self.elapsed_s, elapsed_s, "right")) - 1, 0)
        moment = moment_of(self.wall_s[row] + elapsed_s - self.elapsed_s[row])
        return f"{moment:%Y-%m-%d %H:%M}" if self.dated else f"{moment:%H:%M}"

    def locate(self, start: dt.datetime | dt.time | None) -> int:
        """The start on the scale of `elapsed_s`. In a repeated hour, the first time round."""
        if start is None:
            return int(self.elapsed_s[0])
        if isinstance(start, dt.datetime) and self.dated:
            if self.doubt:
                raise InputError(self.doubt)
            wall_s, offset = wall_seconds(start), start.utcoffset()
            if offset is not None and self.has_offsets:
                return wall_s - int(offset.total_seconds())
        else:
            first_s = int(self.wall_s[0])
            wall_s = first_s - first_s % DAY_S + start.hour * HOUR_S + start.minute * 60 + start.second
            if wall_s < first_s and wall_s + DAY_S <= self.wall_s[-1]:
                wall_s += DAY_S
        reached_s = np.maximum.accumulate(self.wall_s)
        row = max(int(np.searchsorted(reached_s, wall_s, "right")) - 1, 0)
        row = int(np.searchsorted(reached_s, reached_s[row]))
        return int(self.elapsed_s[row] + wall_s - self.wall_s[row])

    def clock(self, start_s: int, duration_s: int) -> tuple[dt.datetime, tuple[tuple[int, int], ...]]:
        """What the wall clock shows at the start, and at which seconds of the run it jumps by how much."""
        lead_s = self.wall_s - self.elapsed_s
        row = max(int(np.searchsorted(self.elapsed_s, start_s, "right")) - 1, 0)
        jumps = [
            (int(self.elapsed_s[n + 1] - start_s), int(lead_s[n + 1] - lead_s[n]))
            for n in np.flatnonzero(np.diff(lead_s))
            if 0 < self.elapsed_s[n + 1] - start_s <= duration_s
        ]
        return moment_of(start_s + lead_s[row]), tuple(jumps)


def _stamp(line: int, label: Any) -> Stamp:
    try:
        return parse_stamp(label)
    except (ValueError, OverflowError):
        raise InputError(
            f"line {line}: {label!r} is not a time like 09:00, or a date and time like 2016-05-14 09:00"
        ) from None


def _days(
    stamps: list[Stamp], labels: Sequence[tuple[int, Any]], order: str | None
) -> tuple[np.ndarray, str]:
    """Days since 1970, and a message if day and month could be either way round."""
    readings = []
    for side in {"dmy": (0,), "mdy": (1,), None: (0, 1)}[order]:
        dates = [stamp.dates[side] for stamp in stamps if stamp.dates and stamp.dates[side]]
        if len(dates) == len(stamps):
            readings.append(np.array(dates, "datetime64[D]").astype(int))
    if not readings:
        raise InputError(f"the dates fit no single order of day and month{f' ({order})' if order else ''}")
    # Read the wrong way round, consecutive days lie a month apart.
    spans = [int(np.ptp(days)) for days in readings]
    if len(readings) == 1 or (readings[0] == readings[1]).all() or spans[0] != spans[1]:
        return readings[int(np.argmin(spans))], ""
    line, label = labels[0]
    return readings[
        0
    ], f'line {line}: {label!r} could be day or month first; set [csv] date_order = "dmy" or "mdy"'


def _past_midnight(second: np.ndarray) -> np.ndarray:
    steps = np.diff(second)
    if (steps < 0).sum() >= max((steps > 0).sum(), 2):  # newest first, or in no order
        return second
    return second + DAY_S * np.append(0, np.cumsum(steps <= -DAY_S // 2))


def _without_clock_changes(wall_s: np.ndarray) -> np.ndarray:
    """A skipped or repeated hour in the early hours of a Sunday in spring or autumn is the clock's doing."""
    steps, elapsed_s = np.diff(wall_s), wall_s.copy()
    usual_s = int(np.median(steps)) if len(steps) else 0
    for row in np.flatnonzero(np.abs(steps - usual_s) == HOUR_S) if 0 < usual_s <= HOUR_S else ():
        moment = moment_of(wall_s[row + 1])
        if moment.weekday() == 6 and moment.month in CLOCK_CHANGE_MONTHS and moment.hour <= 4:
            elapsed_s[row + 1 :] -= steps[row] - usual_s
    return elapsed_s
