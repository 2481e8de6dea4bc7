"""The problem's time axis."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np


class Periods:
    """The slots from `now_s` to `end_s`, split at the marks. Energy counts until `counted_until_s`."""

    def __init__(
        self, now_s: int, end_s: int, slot_s: int, counted_until_s: int, marks: Iterable[int]
    ) -> None:
        starts_s = {now_s, counted_until_s, *range(0, end_s, slot_s), *marks}
        self.start_s = np.array(sorted(start_s for start_s in starts_s if now_s <= start_s < end_s), int)
        self.end_s = np.append(self.start_s[1:], end_s)
        self.count = len(self.start_s)
        self.slots = self.start_s // slot_s
        self.hours = (self.end_s - self.start_s) / 3600
        self.counted = self.start_s < counted_until_s

    def first_from(self, time_s: float) -> int:
        """The first period that starts then or later; `count` if there is none."""
        return int(np.searchsorted(self.start_s, time_s))
