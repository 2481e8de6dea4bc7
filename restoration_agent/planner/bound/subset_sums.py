"""Loads are whole, so no state costs what lies between two sums of them."""

from __future__ import annotations

import numpy as np

CELLS = 4096  # of the range that matters; sums in one cell count as all that lies between them


class SubsetSums:
    """Of these sizes, none negative, as intervals that hold every sum up to `most`."""

    def __init__(self, sizes: np.ndarray, most: float) -> None:
        self.most, self._lows, self._highs = most, np.zeros(1), np.zeros(1)
        for size in np.sort(sizes[(sizes > 0) & (sizes <= most)]).tolist():
            lows, highs = np.append(self._lows, self._lows + size), np.append(self._highs, self._highs + size)
            order = np.argsort(lows, kind="stable")[: np.count_nonzero(lows <= most)]
            lows, highs = lows[order], np.maximum.accumulate(highs[order])
            apart = np.flatnonzero(lows[1:] > highs[:-1] + most / CELLS)
            self._lows, self._highs = lows[np.append(0, apart + 1)], highs[np.append(apart, -1)]

    def at_least(self, value: float) -> float:
        """No sum lies from this value up to the one returned."""
        following = int(self._highs.searchsorted(value))
        return max(value, self._lows[following] if following < len(self._lows) else self.most)


def cheapest_cover(sizes: np.ndarray, costs: np.ndarray, needed: float) -> float:
    """At most the cost of any subset whose sizes add up to what is needed; 0 if none does."""
    if needed <= 0:
        return 0.0
    cells = np.arange(CELLS + 1)
    least = np.where(cells, np.inf, 0.0)  # by how much is covered
    for size, cost in zip(np.ceil(np.minimum(sizes / needed, 1) * CELLS).astype(int), costs, strict=True):
        least = np.minimum(least, least[np.maximum(cells - size, 0)] + cost)
    return float(np.nan_to_num(least[-1], posinf=0))
