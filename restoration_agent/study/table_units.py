"""Units in users' tables: in a row under the header, or behind a number."""

from __future__ import annotations

import re
from typing import Any

# For each ending of a column's name: the units that it takes, as multiples of its own.
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
}
BY_ENDING = {
    "s": SECONDS,
    "seconds": SECONDS,
    "minutes": {unit: seconds / 60 for unit, seconds in SECONDS.items()},
    "mw": {"mw": 1.0, "kw": 1e-3, "w": 1e-6},
    "mvar": {"mvar": 1.0, "kvar": 1e-3, "var": 1e-6},
}
PERCENT = ("%", "percent")
MEASURED = {unit for units in BY_ENDING.values() for unit in units} | set(PERCENT)
NEUTRAL = re.compile(
    r"-*|\u2013|\u2014|p\.? ?u\.?|per unit|factor|units?|text|date|time|utc|[ymdhs]+([-/.: t]+[ymdhs]+)+"
)


def as_unit(cell: Any) -> str | None:
    """The unit in lower case, or "" for one that scales nothing. None if the cell is not a unit."""
    if not isinstance(cell, str):
        return None
    bare = cell.casefold().removeprefix("in ").strip("[]() ")
    if bare in MEASURED:
        return bare
    in_brackets = cell[:1] + cell[-1:] in ("[]", "()")
    return "" if in_brackets or NEUTRAL.fullmatch(bare) else None


def scale_of(unit: str, title: str) -> float | None:
    """What a value is multiplied by; None if the unit does not fit the column.

    Other columns are profiles. One in MW, on a load of 1 MW, is its own factor; one in kW would not be.
    """
    if "_" in title and (units := BY_ENDING.get(title.rpartition("_")[2])) and unit in units:
        return units[unit]
    if title.endswith(tuple(f"_{ending}" for ending in BY_ENDING)):
        return None
    return 0.01 if unit in PERCENT else 1.0 if unit in ("mw", "mvar") else None
