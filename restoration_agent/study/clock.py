"""Dates and times as people write them."""

from __future__ import annotations

import datetime as dt
import re
from itertools import pairwise
from typing import Any, NamedTuple

from dateutil import parser

DAY_S = 86_400
HOUR_S = 3600
TIME = re.compile(
    r"(?:^|(?<=[\sT,_]))(?P<h>\d{1,2})"
    r"(?:(?P<sign>[:.h])(?P<m>\d{2})(?:(?P=sign)(?P<s>\d{2})(?P<part>[.,]\d+)?)?)?"
    r"\s*(?P<half>[ap]\.?m\.?|uhr|h)?\s*(?P<zone>z|utc|gmt|[+-]\d{2}(?::?\d{2})?)?$",
    re.IGNORECASE,
)
NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
SERIAL = re.compile(r"[0-9]{1,5}(\.[0-9]{1,20})?")
SERIAL_EPOCH = dt.datetime(1899, 12, 30)
SERIAL_DATES = (25569, 73051)  # 1970 to 2100


class Stamp(NamedTuple):
    """A reading of a wall clock. 01/02/2024 has two dates: day first, then month first."""

    dates: tuple[dt.date | None, dt.date | None] | None
    second: int  # of the day; 24:00 is 86400
    utc_offset_s: int | None = None


def seconds(minutes: float) -> int:
    return round(minutes * 60)


def parse_stamp(value: Any) -> Stamp:
    """Raises ValueError for anything that is not a time, a date, or both."""
    if isinstance(value, dt.timedelta):
        return Stamp(None, round(value.total_seconds()))
    if isinstance(value, dt.datetime | dt.time):
        second = round(value.hour * HOUR_S + value.minute * 60 + value.second + value.microsecond / 1e6)
        offset = value.utcoffset()
        offset_s = None if offset is None else int(offset.total_seconds())
        if isinstance(value, dt.time):
            return Stamp(None, second, offset_s)
        if value.year <= 1900:  # how Excel stores a bare time from 24:00 on
            return Stamp(None, second + DAY_S * max((value.date() - dt.date(1899, 12, 31)).days, 0))
        return Stamp((value.date(), value.date()), second, offset_s)
    if isinstance(value, dt.date):
        return Stamp((value, value), 0)
    if not isinstance(value, str):
        raise ValueError(value)
    return _from_text(" ".join(value.split()))


def from_serial(cells: list[Any], are_days: bool = False) -> list[Any]:
    """A column of Excel's serial numbers as dates or times. Any other column comes back as it is.

    Whole numbers could be seconds, and 0.25 could be hours or 00:25, so such columns are left to be refused.
    """
    texts = [str(cell).replace(",", ".") for cell in cells]
    if not all(SERIAL.fullmatch(text) for text in texts):
        return cells
    days = [float(text) for text in texts]
    decimals = max(len(text.partition(".")[2].rstrip("0")) for text in texts)
    daily = are_days or all(abs(later - day) == 1 for day, later in pairwise(days))
    dated = all(SERIAL_DATES[0] <= day < SERIAL_DATES[1] for day in days) and (decimals > 0 or daily)
    if not dated and (decimals < 3 or max(days) > 1):
        return cells
    # Saved with few decimals, 09:15 would come back as 09:14:59.
    exact_s, blur_s = [day * DAY_S for day in days], max(DAY_S / 10**decimals, 0.5)
    step_s = 60 if all(abs(s - 60 * round(s / 60)) <= blur_s for s in exact_s) else 1
    spans = [dt.timedelta(seconds=step_s * round(s / step_s)) for s in exact_s]
    return [SERIAL_EPOCH + span for span in spans] if dated else spans


def _from_text(text: str) -> Stamp:
    match = TIME.search(text)
    if NUMERIC_DATE.fullmatch(text) or not match or not (match["m"] or match["half"]):
        return Stamp(_dates(text), 0)
    hour, minute, second = (int(match[part] or 0) for part in "hms")
    half = (match["half"] or " ")[0].lower()
    if minute > 59 or second > 59 or hour > (12 if half in "ap" else 24) or (hour == 24 and minute + second):
        raise ValueError(text)
    if half in "ap":
        hour = hour % 12 + 12 * (half == "p")
    second += hour * HOUR_S + minute * 60 + round(float((match["part"] or "0").replace(",", ".")))
    date, zone = text[: match.start()].rstrip(" T,_"), match["zone"]
    offset_s = None
    if zone:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offset_s = (int(digits[:2]) * HOUR_S + int(digits[2:]) * 60) * (-1 if zone[0] == "-" else 1)
    return Stamp(_dates(date) if date else None, second, offset_s)


def _dates(text: str) -> tuple[dt.date | None, dt.date | None]:
    if not (match := NUMERIC_DATE.fullmatch(text)):
        # Two defaults show whether the text gives the whole date.
        one, other = (parser.parse(text, default=dt.datetime(2000 + n, n, n)).date() for n in (1, 3))
        if one != other or not re.search(r"\d{4}|[a-zA-Z]{3}", text):
            raise ValueError(text)
        return one, one
    first, middle, last = (int(match[group]) for group in (1, 3, 4))
    if len(match[1]) == 4:
        return (dt.date(first, middle, last),) * 2
    year = last + 2000 * (len(match[4]) <= 2)
    day_first = _date_if_any(year, middle, first)
    month_first = day_first if match[2] == "." else _date_if_any(year, first, middle)
    if day_first is None and month_first is None:
        raise ValueError(text)
    return day_first, month_first


def _date_if_any(year: int, month: int, day: int) -> dt.date | None:
    try:
        return dt.date(year, month, day)
    except ValueError:
        return None


def parse_start(value: Any) -> dt.datetime | dt.time:
    try:
        stamp = parse_stamp(value)
    except (ValueError, OverflowError):
        raise ValueError(
            'must be a time of day like "09:00", or a date and time like "2016-05-14 09:00"'
        ) from None
    dates = set(stamp.dates or ()) - {None}
    if len(dates) > 1:
        raise ValueError("must be written year first, like 2016-05-14 09:00, so that day and month are clear")
    zone = None if stamp.utc_offset_s is None else dt.timezone(dt.timedelta(seconds=stamp.utc_offset_s))
    start = dt.datetime.combine(max(filter(None, dates), default=dt.date(2000, 1, 1)), dt.time(), zone)
    start += dt.timedelta(seconds=stamp.second)
    return start if dates else start.time()
