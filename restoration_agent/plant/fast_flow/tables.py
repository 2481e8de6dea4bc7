"""A net's columns as arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class GiveWay(Exception):
    """This power flow is for runpp. The message says why."""


class Tables:
    """Good for one power flow."""

    def __init__(self, net: pandapowerNet) -> None:
        self.net = net
        buses = net["bus"].index.to_numpy()
        self._order = np.argsort(buses)
        self._sorted = buses[self._order]
        self.bus_on = self.column("bus", "in_service", bool)

    def count(self, table: str) -> int:
        return len(self.net[table].index)

    def column(self, table: str, name: str, kind: Any = float) -> np.ndarray:
        return np.asarray(self.net[table][name].values, kind) if self.count(table) else np.zeros(0, kind)

    def optional(self, table: str, name: str) -> np.ndarray:
        return self.column(table, name) if name in self.net[table] else np.full(self.count(table), np.nan)

    def power(self, table: str, real: str = "p_mw", imaginary: str = "q_mvar") -> np.ndarray:
        return self.column(table, real) + 1j * self.column(table, imaginary)

    def bus_rows(self, table: str, name: str = "bus") -> np.ndarray:
        return self.rows_of(self.column(table, name, np.int64))

    def rows_of(self, buses: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self._sorted, buses)
        if (self._sorted[places] != buses).any():
            raise GiveWay("an element is at a bus that does not exist")
        return self._order[places]


def summed(places: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(places, values.real, count) + 1j * np.bincount(places, values.imag, count)
