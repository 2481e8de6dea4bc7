"""A dispatchable storage and its charge. A positive power charges it."""

from __future__ import annotations

import math

from restoration_agent.plant.units import Unit
from restoration_agent.protocol.messages import StorageReport
from restoration_agent.study.study import Storage

IDLE_MW = 1e-7  # below the power flow's accuracy: an island with no load neither charges nor drains it


class Battery(Unit):
    FEEDING = -1
    rating: Storage

    def __init__(self, rating: Storage, row: int, bus: int, zone: int) -> None:
        super().__init__(rating, row, bus, zone)
        self.p_min_mw, self.energy_mwh = -rating.p_max_mw, rating.initial_mwh

    def _stored_mw(self, p_mw: float) -> float:
        return p_mw * self.rating.efficiency if p_mw > 0 else p_mw / self.rating.efficiency

    def seconds_left(self, p_mw: float) -> float:
        if abs(p_mw) < IDLE_MW:
            return math.inf
        end_mwh = self.rating.energy_mwh if p_mw > 0 else 0.0
        return (end_mwh - self.energy_mwh) / self._stored_mw(p_mw) * 3600 + 1e-6

    def run(self, p_mw: float, seconds: int) -> None:
        energy_mwh = self.energy_mwh + self._stored_mw(p_mw) * seconds / 3600
        self.energy_mwh = min(max(energy_mwh, 0.0), self.rating.energy_mwh)

    def exhausted(self, wanted: complex) -> complex:
        """Its inverter needs no charge for reactive power."""
        return complex(0, wanted.imag)

    def report(self) -> StorageReport:
        return StorageReport(
            index=self.index,
            failed=self.failed,
            energy_mwh=self.energy_mwh,
            setpoint=self._listed_setpoint(),
            forming=self.forming,
        )
