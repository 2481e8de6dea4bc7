"""Demand behind breakers: the grid's loads, or what other simulators put on its buses."""

from __future__ import annotations

import numpy as np

from restoration_agent.study.study import ColdLoad


class Loads:
    """Arrays run over the rows of the load table, or of the bus table."""

    def __init__(self, zones: np.ndarray, has_breaker: np.ndarray, cold: ColdLoad, live: np.ndarray) -> None:
        self.zones, self.has_breaker, self.cold = zones, has_breaker, cold
        self.closed = np.ones(len(zones), bool)
        self.locked: set[int] = set()  # by index
        self.supplied = live[zones]
        self.resupplied_s = np.full(len(zones), np.nan)

    def returning(self, live: np.ndarray) -> np.ndarray:
        return live[self.zones] & self.closed & ~self.supplied

    def update(self, live: np.ndarray, now_s: int) -> None:
        self.resupplied_s[self.returning(live)] = now_s
        self.supplied = live[self.zones] & self.closed

    def cold_factor(self, slot_start_s: int) -> np.ndarray | float:
        return self.cold.factor(slot_start_s, self.resupplied_s) if self.cold.extra else 1.0

    def step_mw(self, demand_mw: np.ndarray, island: np.ndarray) -> float:
        """What comes back, with cold load, if the marked zones are live."""
        return float(np.maximum(demand_mw, 0) @ self.returning(island)) * (1 + self.cold.extra)
