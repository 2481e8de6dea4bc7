"""The form in which a device states what the agent may set, within which limits, and what that uses up."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.network import Network
from restoration_agent.protocol.messages import Action, Element
from restoration_agent.protocol.plan import Situation


class Surroundings(NamedTuple):
    """What a device is described from."""

    situation: Situation
    network: Network
    demand: np.ndarray  # complex [unit, slot]: what each unit draws if it is left alone

    def units(self, table: str, index: int) -> Iterator[int]:
        """The element's unit, unless it is out of service or outside the network."""
        units, row = self.network.units, self.situation.study.net[table].index.get_loc(index)
        yield from np.flatnonzero((units.table == table) & (units.row == row)).tolist()


class Control(NamedTuple):
    """One decision for each operating point. It is never negative, and zero while the unit does not run."""

    name: str
    low: float
    high: float
    fed_mva: complex | np.ndarray  # for each unit of it; by slot where that varies
    price: float = 1.0  # of equally good dispatches, the one with the lowest price per MVA is taken

    def fed(self, slots: np.ndarray) -> np.ndarray:
        if isinstance(self.fed_mva, np.ndarray):
            return self.fed_mva[slots]
        return np.full(np.shape(slots), self.fed_mva, complex)


class Stock(NamedTuple):
    """A link through time: the running sum of hours times rates times controls stays within `room_mwh`."""

    rates_mw: tuple[float, ...]  # by control
    room_mwh: float

    @property
    def refills(self) -> bool:
        """If not, the sum only grows, and it is enough that it fits at the end."""
        return min(self.rates_mw) < 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Dispatchable:
    """Its dispatch is the sum of what its controls feed, on top of its unit's demand in the Grid."""

    unit: int
    element: Element
    index: int
    controls: tuple[Control, ...]
    own: np.ndarray  # complex, by slot: the dispatch that amounts to leaving it alone
    setpoint: complex | None = None  # in force at the start; None while it is left alone
    s_max_mva: float = math.inf  # (26)
    energy_mwh: float = math.inf  # when the plan starts
    initial_mwh: float = math.inf  # when the run started
    # With a start-up time, the unit gives its dispatch alone, and only on a set-point after a trip. (29)
    startup_s: int | None = None
    max_step_mw: float = math.inf  # of load, while it forms an island
    stepped: bool = False  # its controls are whole numbers, and each change by one is a remote operation

    def stocks(self, energy_mwh: float, relaxed: bool = False) -> list[Stock]:
        """From a moment with this energy on. A dispatch within them is safe; the first is what is used up.

        With `relaxed`, the reverse holds: every safe dispatch is within them.
        """
        return []

    def setpoint_for(self, fed: complex, slot: int) -> complex | None:
        """What to order so that it gives this dispatch; None to leave it alone again."""
        return fed

    def fed_under(self, setpoint: complex | None, slots: np.ndarray) -> np.ndarray:
        return self.own[slots] if setpoint is None else np.full(len(slots), setpoint, complex)

    def order(self, setpoint: complex | None) -> tuple[Action, float | None, float | None]:
        """The action, p_mw and q_mvar of the command."""
        if setpoint is None:
            return "release", None, None
        return "setpoint", setpoint.real + 0.0, setpoint.imag + 0.0

    @cached_property
    def size_mva(self) -> float:
        """The most that one control can feed or draw."""
        return max(control.high * float(np.max(np.abs(control.fed_mva))) for control in self.controls)

    def levels(self, fed: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """[control, point]: the least controls that give this dispatch."""
        along = np.array([control.fed(slots) for control in self.controls])
        return np.maximum((fed * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-24), 0)

    def drain_mw(self, fed: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """By point: how fast this dispatch uses up its energy."""
        stocks = self.stocks(self.energy_mwh, relaxed=True)
        return np.array(stocks[0].rates_mw) @ self.levels(fed, slots) if stocks else np.zeros(len(slots))

    def within_ratings(self, fed: np.ndarray, slots: np.ndarray, slack: float = 1e-9) -> np.ndarray:
        """By point."""
        levels = self.levels(fed, slots)
        low, high = np.array([(control.low, control.high) for control in self.controls]).T[:, :, None]
        given = sum(level * control.fed(slots) for level, control in zip(levels, self.controls, strict=True))
        within = ((levels >= low - slack) & (levels <= high + slack)).all(axis=0)
        return within & (np.abs(given - fed) <= slack + 1e-7) & (np.abs(fed) <= self.s_max_mva + slack)

    def lasts(self, fed: np.ndarray, slots: np.ndarray, hours: np.ndarray, energy_mwh: float) -> np.ndarray:
        """By point, in order of time: whether this dispatch keeps within its stocks until that ends."""
        levels, lasting = self.levels(fed, slots), np.ones(len(slots), bool)
        for stock in self.stocks(energy_mwh, relaxed=True):
            lasting &= np.cumsum(np.array(stock.rates_mw) @ levels * hours) <= stock.room_mwh + 1e-9
        return np.logical_and.accumulate(lasting)


def reactive_controls(q_min_mvar: float, q_max_mvar: float, s_max_mva: float) -> Sequence[Control]:
    """(28), for reactive power fed in."""
    low, high = max(q_min_mvar, -s_max_mva), min(q_max_mvar, s_max_mva)
    return (
        Control("q_out", max(low, 0), max(high, 0), 1j),
        Control("q_in", max(-high, 0), max(-low, 0), -1j),
    )
