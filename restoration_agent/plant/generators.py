"""Generation that is not dispatchable: it trips with its bus, comes back by itself, and may be curtailed."""

from __future__ import annotations

import numpy as np

from restoration_agent.plant.inputs import Setting


class Generators:
    """The rows of one table. Only those marked `self_starting` are its business."""

    def __init__(self, zones: np.ndarray, self_starting: np.ndarray, reconnect_s: int) -> None:
        self.zones, self.self_starting, self.reconnect_s = zones, self_starting, reconnect_s
        self.limit_mw: dict[int, float] = {}  # by row; it outlasts a trip

    def back_s(self, live_since_s: np.ndarray) -> np.ndarray:
        """When each has reconnected, or will if its bus stays live. NaN: it never had to."""
        return np.where(self.self_starting, live_since_s[self.zones] + self.reconnect_s, np.nan)

    def waiting(self, live_since_s: np.ndarray, now_s: int) -> np.ndarray:
        return self.back_s(live_since_s) > now_s

    def set_limit(self, row: int, p_mw: float | None) -> None:
        if p_mw is None:
            self.limit_mw.pop(row, None)
        else:
            self.limit_mw[row] = p_mw

    def curtail(self, setting: Setting) -> None:
        """The power factor stays."""
        for row, limit_mw in self.limit_mw.items():
            if (own := setting.at(row)).real > limit_mw:
                setting.fix(row, own * (limit_mw / own.real))
