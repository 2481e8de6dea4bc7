"""A dispatchable generator and its fuel."""

from __future__ import annotations

import math

from restoration_agent.plant.units import Unit
from restoration_agent.protocol.messages import DGReport
from restoration_agent.study.study import DG


class Machine(Unit):
    FEEDING = 1
    rating: DG
    p_min_mw = 0.0
    used_mwh = 0.0

    def seconds_left(self, p_mw: float) -> float:
        return (self.rating.energy_mwh - self.used_mwh) / p_mw * 3600 + 1e-6 if p_mw > 0 else math.inf

    def run(self, p_mw: float, seconds: int) -> None:
        self.used_mwh += max(p_mw, 0) * seconds / 3600

    def exhausted(self, wanted: complex) -> complex:
        return 0j

    def holds_voltage(self, own_profile: complex) -> bool:
        """As the `gen` that it is in the grid, until its first set-point or trip, or the end of its fuel."""
        running = self.setpoint is None and self.seconds_left(own_profile.real) >= 1
        return self.element == "gen" and running and not self.rating.standby

    def report(self) -> DGReport:
        return DGReport(
            index=self.index,
            failed=self.failed,
            energy_used_mwh=self.used_mwh,
            setpoint=self._listed_setpoint(),
            element=self.element,
            forming=self.forming,
        )
