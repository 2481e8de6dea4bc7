"""A net's columns as arrays."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pandapower import pandapowerNet
    from pandas import DataFrame


class GiveWay(Exception):
    """This power flow is for runpp. The message says why."""


def arrays_of(frame: DataFrame) -> dict[str, Any]:
    """By column. Building a Series for each would take longer than the power flow."""
    names = frame.columns.tolist()
    if hasattr(frame, "_iter_column_arrays"):  # not public
        return dict(zip(names, frame._iter_column_arrays(), strict=True))
    return {name: frame[name].values for name in names}


class Tables:
    """Good for one power flow."""

    def __init__(self, net: pandapowerNet, names: Iterable[str]) -> None:
        self.net = net
        self._counts = {name: len(net[name].index) for name in names}
        self.arrays = {name: arrays_of(net[name]) for name, count in self._counts.items() if count}
        buses = net["bus"].index.to_numpy()
        self._order = np.argsort(buses)
        self._sorted = buses[self._order]
        self.bus_on = self.column("bus", "in_service", bool)

    def count(self, table: str) -> int:
        return self._counts[table]

    def column(self, table: str, name: str, kind: Any = float) -> np.ndarray:
        return np.asarray(self.arrays[table][name] if self._counts[table] else (), kind)

    def optional(self, table: str, name: str) -> np.ndarray:
        given = name in self.arrays.get(table, ())
        return self.column(table, name) if given else np.full(self.count(table), np.nan)

    def power(self, table: str, real: str = "p_mw", imaginary: str = "q_mvar") -> np.ndarray:
        return self.column(table, real) + 1j * self.column(table, imaginary)

    def bus_rows(self, table: str, name: str = "bus") -> np.ndarray:
        buses = self.column(table, name, np.int64)
        return self.rows_of(buses) if len(buses) else buses

    def rows_of(self, buses: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self._sorted, buses)
        if (self._sorted[places] != buses).any():
            raise GiveWay("an element is at a bus that does not exist")
        return self._order[places]


def summed(places: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    if not len(places):
        return np.zeros(count, complex)
    return np.bincount(places, values.real, count) + 1j * np.bincount(places, values.imag, count)
