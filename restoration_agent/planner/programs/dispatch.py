"""The devices' side of a program over operating points: their columns, ratings and stocks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from restoration_agent.planner.network.limits import BALANCE_BAND
from restoration_agent.planner.problem.devices.dispatchable import Stock
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.programs.linear import Deadline, LinearProgram

# Per MW or Mvar, so that a device does no more than it must. Much less, and the solver's tolerance lets
# set-points wander from round to round, with new tangents each time.
IDLE_COST = 1e-4
FACETS = 64  # of the polygon inside each half of a rating's circle: it gives up 0.03 % of the rating
LAST_DROP_MWH = 1e-5  # stays in the tank, so that rounding cannot stop a DG
IDLING = 5e-5  # of its rating, half of what trips it: so that a forming unit with no load has a solution
_NONE = np.zeros(0, int)


class Feed(NamedTuple):
    """The columns of one set-point, one for each of the device's controls."""

    device: int
    points: np.ndarray
    columns: list[int]
    fed_mva: np.ndarray  # [control, point]
    band_mva: float  # by how much less, in P and in Q, it may truly give: not zero while it forms an island

    def along(self, direction: complex) -> dict[int, float]:
        """The terms of its P for 1, of its Q for 1j, in its first point."""
        parts = (self.fed_mva[:, 0] * direction.conjugate()).real.tolist()
        return {column: part for column, part in zip(self.columns, parts, strict=True) if part}


class DispatchProgram(LinearProgram):
    """A point marked in `repeats` has the columns of the one before it."""

    def __init__(self, points: OperatingPoints, deadline: Deadline, repeats: np.ndarray) -> None:
        super().__init__(deadline)
        self.points, self.grid, self.repeats = points, points.grid, repeats
        self.feeds: list[Feed] = []
        self.energy_rows: dict[int, int] = {}  # by device: the row that its energy lasts to the end
        self.shares_columns = False  # between all points, so that a tangent at the worst serves the rest
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._rated: list[tuple[Feed, float, set[int]]] = []  # with its rating, and the facets so far

    def draws(self, unit: int, column: Any, points: Any, power: Any) -> None:
        """The unit draws `power` times the column's value in these points; or each column's in its own."""
        points = np.atleast_1d(points)
        each = np.ones(len(points), int)
        self._entries.append((unit * each, column * each, points, power * each))

    def feed(self, number: int, points: Sequence[int]) -> Feed:
        """One set-point of a device, within its ratings, for all these points."""
        device, chosen = self.grid.devices[number], np.array(points)
        fed_mva = np.array([control.fed(self.points.slots[chosen]) for control in device.controls])
        closed = self.points.circuits[points[0]].closed
        forms = any(closed[switch] for switch, former in self.grid.formers.items() if former == number)
        feed = Feed(number, chosen, [], fed_mva, BALANCE_BAND * device.s_max_mva * forms)
        for control, fed, size_mva in zip(device.controls, fed_mva, np.abs(fed_mva).max(axis=1), strict=True):
            high = control.high if size_mva else control.low
            feed.columns.append(self.column(control.low, high, IDLE_COST * control.price * size_mva))
            self.draws(device.unit, feed.columns[-1], chosen, -fed)
        for direction in (1, 1j) if forms else ():
            most = dict(zip(feed.columns, (control.high for control in device.controls), strict=True))
            least = sum(min(part, 0) * most[column] for column, part in feed.along(direction).items())
            self.row(feed.along(direction), low=least + feed.band_mva - IDLING * device.s_max_mva)
        self.feeds.append(feed)
        if math.isfinite(device.s_max_mva):
            self._rated.append((feed, device.s_max_mva, set()))
        return feed

    def feed_each_point(self, hours: np.ndarray, energy_mwh: np.ndarray) -> None:
        """A set-point for every device in every point in which it is free, within its stocks."""
        for number in np.flatnonzero(self.points.free.any(axis=1)).tolist():
            points = np.flatnonzero(self.points.free[number])
            runs = np.split(points, np.flatnonzero(~self.repeats[points])[1:])
            held = np.array([hours[run].sum() for run in runs])
            self.keep_stocks([self.feed(number, run.tolist()) for run in runs], held, energy_mwh[number])

    def keep_stocks(self, feeds: Sequence[Feed], hours: np.ndarray, energy_mwh: float) -> None:
        """For one device's set-points in order of time, each held for so many hours."""
        number = feeds[0].device
        for stock in reversed(self.grid.devices[number].stocks(energy_mwh)):
            self.energy_rows[number] = self._keep(stock, feeds, hours)

    def _keep(self, stock: Stock, feeds: Sequence[Feed], hours: np.ndarray) -> int:
        used, room_mwh, owed_mwh = dict[int, float](), max(stock.room_mwh - LAST_DROP_MWH, 0), 0.0
        # A stock that starts with no room cannot keep the last drop, so it keeps a share of what it gains.
        rates_mw = [rate * (1 - 1e-4 * (rate < 0)) for rate in stock.rates_mw]
        for feed, held in zip(feeds, hours.tolist(), strict=True):
            used |= {c: rate * held for c, rate in zip(feed.columns, rates_mw, strict=True) if rate}
            # A discharge that is overstated makes less room than it claims. With no one to charge it, a full
            # unit may owe a little of that, or it could not idle.
            overstated_mwh = -min(stock.rates_mw[0], 0) * feed.band_mva * held
            owed_mwh += overstated_mwh
            if overstated_mwh:
                paid_mwh = (
                    owed_mwh if self._others_feed(feed) else overstated_mwh * (1 - IDLING / BALANCE_BAND)
                )
                room_mwh, owed_mwh = room_mwh - paid_mwh, owed_mwh - paid_mwh
            if stock.refills and feed is not feeds[-1]:
                so_far = self.column(-math.inf, room_mwh)
                self.row(used | {so_far: -1.0}, 0, 0)
                used = {so_far: 1.0}
        return self.row(used, high=room_mwh)

    def _others_feed(self, feed: Feed) -> bool:
        grid, point = self.grid, feed.points[0]
        feeding = (grid.demand[:, self.points.slots[point]].real < 0) | grid.starts_on_order
        former = grid.former_of_zone(self.points.circuits[point].closed)[grid.network.zone_of_unit]
        beside_it = former == former[grid.devices[feed.device].unit]
        return (feeding & beside_it & self.points.on[:, point]).sum() > 1

    def dispatch(self, values: np.ndarray) -> np.ndarray:
        """[device, point]"""
        drawn, units = self.drawn(values), self.grid.device_units
        dispatch, drawn[units] = self.points.drawn[units] - drawn[units], self.points.drawn[units]
        return replace(self.points, drawn=drawn).balanced(dispatch)

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[point, term]: the unit, the column and the power of all that is drawn, padded with zeros."""
        units, columns, points, powers = (
            (np.concatenate(part) for part in zip(*self._entries, strict=True))
            if self._entries
            else [_NONE] * 4
        )
        order = np.lexsort((columns, points))
        points = points[order]
        terms = np.arange(len(points)) - np.searchsorted(points, points)
        shape = (len(self.points), terms.max(initial=-1) + 1)
        layout = np.zeros(shape, int), np.zeros(shape, int), np.zeros(shape, complex)
        for table, values in zip(layout, (units, columns, powers), strict=True):
            table[points, terms] = values[order]
        return layout

    def rows_for(self, gradient: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row, column and value for Re(gradient . drawn); `gradient` is [unit, row], each in its point."""
        units, columns, powers = (table[points] for table in self._layout)
        values = (gradient[units, np.arange(len(points))[:, None]] * powers).real
        rows, terms = np.nonzero(np.abs(values) > 1e-9)
        columns, values = columns[rows, terms], values[rows, terms]
        first = np.flatnonzero(np.diff(rows * self.column_count + columns, prepend=-1))  # units share columns
        return rows[first], columns[first], np.add.reduceat(values, first) if len(first) else values

    def drawn(self, values: np.ndarray) -> np.ndarray:
        return self.points.drawn + self.variable_part(values)

    def variable_part(self, values: np.ndarray) -> np.ndarray:
        units, columns, powers = self._layout
        drawn, shape = (powers * values[columns]).ravel(), self.points.drawn.shape
        places = (units * shape[1] + np.arange(shape[1])[:, None]).ravel()
        active, reactive = (
            np.bincount(places, part, shape[0] * shape[1]) for part in (drawn.real, drawn.imag)
        )
        return (active + 1j * reactive).reshape(shape)

    def add_facets(self, values: np.ndarray, ahead: bool) -> bool:
        """(26), from inside, where this solution breaks it; with `ahead`, also where it comes near.

        Returns whether it is within all ratings.
        """
        if not self._rated:
            return True
        width, (columns, parts, s_max_mva, band_mva) = math.pi / FACETS, self._ratings
        fed = (values[columns] * parts).sum(axis=1)
        nearest = np.floor(np.angle(fed) / width)
        apothems = s_max_mva * math.cos(width / 2) - band_mva * math.sqrt(2) * (
            np.minimum(fed.real, fed.imag) < 0
        )
        reach = (fed * np.exp(-1j * (nearest + 0.5) * width)).real
        for number in np.flatnonzero(reach > apothems * (0.8 if ahead else 1) + 1e-7).tolist():
            feed, _, facets = self._rated[number]
            for facet in sorted(
                {int(nearest[number]) + offset for offset in (-9, -3, -1, 0, 1, 3, 9)} - facets
            ):
                facets.add(facet)
                self.row(feed.along(_normal(facet)), high=apothems[number])
        return bool((reach <= apothems + 1e-6).all())

    @cached_property
    def _ratings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """By rated set-point: its columns and what they feed, padded with zeros; its rating and its band."""
        shape = len(self._rated), max(len(feed.columns) for feed, _, _ in self._rated)
        columns, parts = np.zeros(shape, int), np.zeros(shape, complex)
        for number, (feed, _, _) in enumerate(self._rated):
            columns[number, : len(feed.columns)], parts[number, : len(feed.columns)] = (
                feed.columns,
                feed.fed_mva[:, 0],
            )
        s_max_mva, band_mva = np.array([(rating, feed.band_mva) for feed, rating, _ in self._rated]).T
        return columns, parts, s_max_mva, band_mva


def _normal(facet: int) -> complex:
    angle = (facet + 0.5) * math.pi / FACETS
    return complex(math.cos(angle), math.sin(angle))
