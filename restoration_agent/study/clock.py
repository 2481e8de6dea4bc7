"""Dates and times as people write them."""

from __future__ import annotations

import datetime as dt
from typing import Any


def parse_start(value: Any) -> dt.datetime | dt.time:
    if isinstance(value, dt.datetime | dt.time):
        return value
    try:
        return dt.time.fromisoformat(str(value))
    except ValueError:
        return dt.datetime.fromisoformat(str(value))


def seconds(minutes: float) -> int:
    return round(minutes * 60)
