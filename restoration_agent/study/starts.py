"""The moments at which a run can start, so that its profiles cover it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from functools import cache

import numpy as np

from restoration_agent.study.clock import DAY_S, HOUR_S
from restoration_agent.study.profiles import Profiles
from restoration_agent.study.timeline import moment_of


def possible_starts(
    tables: Sequence[Profiles], duration_s: int, slot_s: int
) -> list[dt.datetime] | list[dt.time]:
    """One slot apart: dates if a table has them, else times of day."""

    @cache
    def covers(table: Profiles, start: dt.datetime | dt.time) -> bool:
        return table.reach_s(table.start_s(start), slot_s) >= duration_s

    undated = [table for table in tables if not table.timeline.dated]
    dated = [table for table in tables if table.timeline.dated]
    if not dated:
        times = (moment_of(s).time() for s in tables[0].timeline.wall_s[0] + np.arange(0, DAY_S, slot_s))
        return [time for time in times if all(covers(table, time) for table in tables)]
    bounded = [table for table in dated if not table.yearly]
    wall_s = _wall_seconds((bounded or dated)[0], slot_s)
    for table in bounded:
        timeline = table.timeline
        end_s = timeline.wall_s[-1] + timeline.end_s(slot_s) - timeline.elapsed_s[-1]
        wall_s = wall_s[(wall_s >= timeline.wall_s[0]) & (wall_s + duration_s <= end_s + HOUR_S)]
    starts = [moment_of(second) for second in wall_s]
    while starts and not all(covers(table, starts[-1]) for table in bounded):  # the hour of a clock change
        starts.pop()
    return [start for start in starts if all(covers(table, start.time()) for table in undated)]


def _wall_seconds(table: Profiles, slot_s: int) -> np.ndarray:
    """What the clock shows at each slot of the table, without the readings that occur twice."""
    timeline = table.timeline
    elapsed_s = np.arange(timeline.elapsed_s[0], timeline.end_s(slot_s), slot_s)
    rows = np.searchsorted(timeline.elapsed_s, elapsed_s, "right") - 1
    wall_s, counts = np.unique(elapsed_s + (timeline.wall_s - timeline.elapsed_s)[rows], return_counts=True)
    return wall_s[counts == 1]
