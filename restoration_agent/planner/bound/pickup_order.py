"""The cheapest order in which a few whole loads can come back, if each set of them has a known cost.

Tables are [period, set]. A set is a number, whose bits are the loads that are on.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np

MOST_LABELS = 1000  # in one search: a tenth of a second


class Order(NamedTuple):
    bound_mwh: float  # no order costs less
    sets: list[int]  # by period: of the cheapest, unless the search was cut short; none if all cost too much
    labels: int  # the work that it took


def cheapest_order(
    dark_mwh: np.ndarray, extra_mwh: np.ndarray, room_mwh: float, slopes: np.ndarray, below_mwh: float
) -> Order:
    """A load that is on stays on. An order costs what it leaves dark, and its extra beyond the room.

    That excess counts with the largest of the `slopes`, which include zero. Each gives an estimate from
    below of the cost to go, for a best-first search. Orders that cost `below_mwh` or more are of no interest.
    """
    periods, sets = len(dark_mwh), np.arange(dark_mwh.shape[1])
    to_go = _costs_to_go(dark_mwh[:, None] + slopes[:, None] * extra_mwh[:, None])
    queue: list[tuple[float, int, float, float, tuple[int, ...]]] = [(0.0, 0, 0.0, 0.0, ())]
    met: dict[tuple[int, int], list[tuple[float, float]]] = {}
    labels = 0
    while queue:
        least, _, dark, extra, order = heapq.heappop(queue)
        period, last = len(order), order[-1] if order else 0
        if period == periods or labels == MOST_LABELS:
            completed = list(order)
            for costs in to_go[period:, np.abs(slopes - 1).argmin()]:
                completed.append(last := int(np.where(sets & last == last, costs, np.inf).argmin()))
            return Order(least, completed, labels)
        others = met.setdefault((period, last), [])
        if any(other_dark <= dark and other_extra <= extra for other_dark, other_extra in others):
            continue
        others.append((dark, extra))
        labels, following = labels + 1, np.flatnonzero(sets & last == last)
        costs = dark + (to_go[period][:, following] + slopes[:, None] * (extra - room_mwh)).max(axis=0)
        for one, cost in zip(following[costs < below_mwh].tolist(), costs[costs < below_mwh], strict=True):
            sums = dark + dark_mwh[period, one], extra + extra_mwh[period, one]
            # Of equal ones the longest first.
            heapq.heappush(queue, (max(least, math.floor(cost * 1e9) / 1e9), -period, *sums, (*order, one)))
    return Order(below_mwh, [], labels)


def _costs_to_go(costs: np.ndarray) -> np.ndarray:
    """[period, slope, set]: the least from then on, with that set in that period."""
    to_go, loads = costs.copy(), costs.shape[2].bit_length() - 1
    for period in reversed(range(len(costs) - 1)):
        later = to_go[period + 1].copy()
        for load in range(loads):
            pairs = later.reshape(-1, 2, 1 << load)
            np.minimum(pairs[:, 0], pairs[:, 1], out=pairs[:, 0])
        to_go[period] += later
    return to_go
