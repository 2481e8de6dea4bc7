"""What dispatchable generators and storage share: set-points, tripping, and the ratings while forming."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from restoration_agent.study.study import DG, Storage


class Unit(ABC):
    """Powers are in the sign of the unit's pandapower table."""

    FEEDING: ClassVar[int]  # the sign of a power that goes into the grid
    p_min_mw: float

    def __init__(self, rating: DG | Storage, row: int, bus: int, zone: int) -> None:
        self.rating, self.row, self.bus, self.zone = rating, row, bus, zone
        self.element, self.index = rating.element, rating.index
        self.setpoint: complex | None = None  # None while it follows its own profile
        self.failed = False
        self.will_not_start = False
        self.forming = False
        self.warm = False  # it has formed since its bus was last dead, so it needs no start-up
        self.balance = 0j  # what its island takes, while it forms

    @abstractmethod
    def seconds_left(self, p_mw: float) -> float:
        """Until its energy, or its room for more, is gone."""

    @abstractmethod
    def run(self, p_mw: float, seconds: int) -> None:
        """Books the energy."""

    @abstractmethod
    def exhausted(self, wanted: complex) -> complex:
        """What it still gives of a power that would not last another second."""

    def output(self, own_profile: complex) -> complex:
        if self.forming:
            return self.balance
        wanted = own_profile if self.setpoint is None else self.setpoint
        return wanted if self.seconds_left(wanted.real) >= 1 else self.exhausted(wanted)

    def cut(self, wanted: complex) -> complex:
        rating = self.rating
        p_mw = min(max(wanted.real, self.p_min_mw), rating.p_max_mw)
        power = complex(p_mw, min(max(wanted.imag, rating.q_min_mvar), rating.q_max_mvar))
        return power * min(1.0, rating.s_max_mva / max(abs(power), 1e-12))

    def trip(self, for_good: bool = False) -> None:
        self.setpoint, self.balance, self.forming, self.warm = 0j, 0j, False, False
        self.failed |= for_good

    def follow(self, wanted: complex, ready: bool, own_profile: complex) -> bool:
        """Takes the set-point, cut to its ratings; says whether it did. While forming it passes over it."""
        if self.forming:
            return True
        if wanted and ready and self.will_not_start and not self.output(own_profile):
            self.trip(for_good=True)
        if wanted and (self.failed or not ready):
            return False
        self.setpoint = self.cut(wanted)
        return True

    def form(self) -> bool:
        self.trip(for_good=self.will_not_start)
        self.forming = self.warm = not self.failed
        return self.forming

    def hand_over(self) -> None:
        """Its island has been synchronised with another source."""
        self.forming, self.balance = False, 0j

    def overload(self) -> str | None:
        """Why it cannot carry its island's balance, if it cannot."""
        rating, power = self.rating, self.balance
        for value, low, high, name, unit in (
            (power.real, self.p_min_mw, rating.p_max_mw, "P", "MW"),
            (power.imag, rating.q_min_mvar, rating.q_max_mvar, "Q", "Mvar"),
            (abs(power), 0.0, rating.s_max_mva, "S", "MVA"),
        ):
            if max(low - value, value - high) > tolerance(max(abs(low), abs(high))):
                return f"{name} would be {value:.4g} {unit}, outside {low:.4g} to {high:.4g}"
        if self.seconds_left(power.real) < 1:
            return "it is empty" if power.real * self.FEEDING > 0 else "it is full"
        return None

    def _listed_setpoint(self) -> list[float] | None:
        return None if self.setpoint is None else [self.setpoint.real, self.setpoint.imag]


def tolerance(rating: float) -> float:
    """Two power flows of one island differ by less than this."""
    return 1e-6 + 1e-4 * rating
