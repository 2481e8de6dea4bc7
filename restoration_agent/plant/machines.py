"""A dispatchable generator as it behaves, whatever it is told."""

from __future__ import annotations

import math
from dataclasses import dataclass

from restoration_agent.protocol.messages import DGReport
from restoration_agent.study.study import DG


@dataclass(eq=False)
class Machine:
    rating: DG
    row: int  # in the sgen table
    setpoint: complex | None = None  # None while it follows its own profile
    used_mwh: float = 0.0
    failed: bool = False
    will_not_start: bool = False

    def output(self, own_profile: complex) -> complex:
        """It stops when the fuel would not last another second."""
        power = own_profile if self.setpoint is None else self.setpoint
        return power if self.seconds_of_fuel(power.real) >= 1 else 0j

    def seconds_of_fuel(self, p_mw: float) -> float:
        return (self.rating.energy_mwh - self.used_mwh) / p_mw * 3600 + 1e-6 if p_mw > 0 else math.inf

    def trip(self, for_good: bool = False) -> None:
        self.setpoint = 0j
        self.failed |= for_good

    def follow(self, wanted: complex, ready: bool, own_profile: complex) -> bool:
        """Takes the set-point, cut to its ratings; says whether it did."""
        if wanted and ready and self.will_not_start and not self.output(own_profile):
            self.trip(for_good=True)
        if wanted and (self.failed or not ready):
            return False
        rating = self.rating
        p_mw = min(max(wanted.real, 0.0), rating.p_max_mw)
        power = complex(p_mw, min(max(wanted.imag, rating.q_min_mvar), rating.q_max_mvar))
        self.setpoint = power * min(1.0, rating.s_max_mva / max(abs(power), 1e-12))
        return True

    def report(self) -> DGReport:
        setpoint = None if self.setpoint is None else [self.setpoint.real, self.setpoint.imag]
        return DGReport(
            index=self.rating.index,
            failed=self.failed,
            energy_used_mwh=self.used_mwh,
            setpoint=setpoint,
            element="sgen",
            forming=False,
        )
