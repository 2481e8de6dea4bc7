"""The branch-flow equations along a chain, with no variable for its flows, losses or voltages.

Each is a linear estimate from one side, in what the chain's points draw. A sweep at a solution makes the
estimates exact there, and only those that it breaks become rows. All is scaled by the share of use.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.bound.cones import UNUSED
from restoration_agent.planner.bound.supply import Supply
from restoration_agent.planner.programs.linear import LinearProgram, Sum

SWEEPS = 2  # of losses on losses; each adds less than the last by the losses' share of the flow
VOLTAGE_SCALE = 0.01  # a tolerance on losses counts so much in squared voltage
CURRENT_SCALE = 0.1  # and so much in a share of the rating
UNCHANGED = 0.2  # of the tolerance: values so near to those that broke no row are not checked again

Power = tuple[Sum, Sum]


class Stop(NamedTuple):
    """A point on a chain, with the branch or the switch that leads to it."""

    use: Sum
    least: Power  # of what is drawn there, shunts aside
    most: Power
    shunt: complex  # the power that it draws at a squared voltage of 1
    v_low: float
    v_high: float
    supply: Supply
    impedance: complex = 0j
    ratings: tuple[float, float] = np.inf, np.inf  # of the branch's near and far terminal
    near_shunt: complex = 0j  # the branch's part of the last stop's shunt
    far_shunt: complex = 0j  # and of this one's


class ChainFlow:
    """`power` and `v` enter the chain, and `v_end` is at its last stop, where that is a hub's.

    `losses` are at least its active and reactive losses, and what those take off its squared voltages.
    With them, a surplus cannot vanish in it either.
    """

    def __init__(
        self,
        program: LinearProgram,
        stops: Sequence[Stop],
        power: Power,
        v: Sum,
        v_end: Sum | None,
        losses: Sequence[Sum] | None,
    ) -> None:
        self.program, self.to_a_hub, self.two_sided = program, v_end is not None, losses is not None
        sums = [*power, v, v_end or Sum(), *(losses or [Sum()] * 3)]
        sums += [part for stop in stops for part in (stop.use, *stop.least, *stop.most)]
        self.columns = np.array(sorted({column for one in sums for column in one.terms}), int)
        place = {column: number for number, column in enumerate(self.columns.tolist())}
        rows = np.zeros((len(sums), len(place) + 1))
        for row, one in zip(rows, sums, strict=True):
            row[[*(place[column] for column in one.terms), -1]] = [*one.terms.values(), one.constant]
        self.power, self.v, self.v_end = rows[0] + 1j * rows[1], rows[2], rows[3]
        self.losses, self.dip, self.use = rows[4] + 1j * rows[5], rows[6], rows[7::5]
        self.least, self.most = rows[8::5] + 1j * rows[9::5], rows[10::5] + 1j * rows[11::5]

        def by_stop(values: object) -> np.ndarray:
            return np.array(values)[:, None]

        self.impedance, self.ratings = (
            by_stop([s.impedance for s in stops]),
            np.array([s.ratings for s in stops]).T,
        )
        self.shunt, self.near_shunt, self.far_shunt = (
            by_stop([getattr(s, name) for s in stops]) for name in ("shunt", "near_shunt", "far_shunt")
        )
        v_low, v_high = by_stop([s.v_low for s in stops]), by_stop([s.v_high for s in stops])
        self.lowest, self.highest, self.vm_high = v_low * self.use, v_high * self.use, np.sqrt(v_high)
        self.no_load = by_stop([s.supply.no_load for s in stops]) * self.use
        self.behind = by_stop([s.supply.impedance for s in stops])
        # Where the supply stops short, a voltage within the limits stays behind.
        stopping = -np.diff(self.use, axis=0, prepend=self.use[:1])
        self.left_low, self.left_high = (np.roll(limit, 1) * stopping for limit in (v_low, v_high))
        self._drawing = _positive(self.shunt)
        self._checked: tuple[np.ndarray, float] = (np.zeros(len(place) + 1), np.inf)
        self._first_rows()

    def _first_rows(self) -> None:
        """Those without losses, which keep an unused chain idle."""
        flow, v = self._least_flow(self.highest, 0.0), self.v - np.cumsum(self.left_low, axis=0)
        v = v - np.cumsum(2 * (self.impedance.conj() * flow).real, axis=0)
        rows = [(flow[0] - self.power).real, (flow[0] - self.power).imag]
        rows.append(self.v_end - v[-1] if self.to_a_hub else self.lowest[-1] - v[-1])
        if self.two_sided:
            flow, v = self._most(self.lowest)
            rows += [(self.power - flow[0]).real, (self.power - flow[0]).imag]
            rows.append(v[-1] - (self.v_end if self.to_a_hub else self.highest[-1]))
        for row in rows:
            self._add(row)

    def separate(self, values: np.ndarray, tolerance: float) -> None:
        """Adds the rows that these values break by more than that share of the losses."""
        x = np.append(values[self.columns], 1.0)
        use = self.use @ x
        unchanged = np.abs(x - self._checked[0]).max() < UNCHANGED * tolerance
        if use[0] < UNUSED or (tolerance >= self._checked[1] and unchanged):
            return
        before = self.program.row_count
        for row, allowed in self._from_below(x, use, tolerance):
            if row @ x > allowed + 1e-6:
                self._add(row)
        for row, allowed in self._from_above(x, tolerance) if self.two_sided else ():
            if row @ x > allowed + 1e-6:
                self._add(row)
        if self.program.row_count == before:
            self._checked = x, tolerance

    def _from_below(self, x: np.ndarray, use: np.ndarray, tolerance: float) -> list[tuple[np.ndarray, float]]:
        """The least flows and the highest voltages."""
        v, current, least_v = self.highest, np.zeros_like(self.use), np.maximum(self.lowest @ x, UNUSED)
        for sweep in range(SWEEPS + 1):
            flow = self._least_flow(v, current)
            v = self._highest_voltage(flow, current, x)
            if sweep < SWEEPS:
                slope = (_positive(flow @ x) * (use > UNUSED) / np.maximum(v @ x, least_v))[:, None]
                current = 2 * (slope.conj() * flow).real - np.abs(slope) ** 2 * v
        lost, entering = self.impedance * current, flow[0] - self.power
        allowed = tolerance * abs(lost.sum(axis=0) @ x)
        too_low = self.lowest - v
        rows = [(entering.real, allowed), (entering.imag, 2 * allowed)]
        rows.append((too_low[(too_low @ x).argmax()], tolerance * VOLTAGE_SCALE))
        if self.to_a_hub:
            rows.append((self.v_end - v[-1], tolerance * VOLTAGE_SCALE))
        near_v = np.roll(v, 1, axis=0)
        sent = flow + lost + np.minimum(self.near_shunt.imag, 0) * 1j * near_v
        sent += np.minimum(self.near_shunt.real, 0) * near_v
        received = flow - self._by_shunts(self.shunt, v) + self._by_shunts(self.shunt - self.far_shunt, v)
        passing, at, ratings = np.vstack([sent, received]), np.vstack([near_v, v]), self.ratings.ravel()
        power, use = _positive(passing @ x), np.tile(use, 2)
        vm = np.sqrt(np.maximum(at @ x, np.tile(least_v, 2)) / np.maximum(use, UNUSED))
        worst = int((np.abs(power) / (ratings * vm) - use).argmax())
        if power[worst] and np.isfinite(rating := ratings[worst]):
            room = rating * (at[worst] / vm[worst] + vm[worst] * self.use[worst % len(v)]) / 2
            along = (np.conj(power[worst]) / abs(power[worst]) * passing[worst]).real
            rows.append((along - room, tolerance * CURRENT_SCALE * rating))
        return rows

    def _by_shunts(self, shunt: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The least that they draw, if `v` is at least their voltage."""
        drawing = _positive(shunt)
        return drawing * self.lowest + (shunt - drawing) * v

    def _least_flow(self, v: np.ndarray, current: np.ndarray | float) -> np.ndarray:
        """Into each stop, if `v` is at least its voltage and `current` at most its branch's."""
        lost = self.impedance * current
        drawn = self.least + self._by_shunts(self.shunt, v)
        return np.cumsum((drawn + lost)[::-1], axis=0)[::-1] - lost

    def _highest_voltage(self, flow: np.ndarray, current: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Counted from the entry, or from that stop on the way whose own limit gives less."""
        drop = 2 * (self.impedance.conj() * flow).real + np.abs(self.impedance) ** 2 * current
        v = self.v - np.cumsum(drop + self.left_low, axis=0)
        supplied = self.no_load - 2 * (self.behind.conj() * flow).real
        room = np.where((supplied @ x < self.highest @ x)[:, None], supplied, self.highest) - v
        levels = room @ x
        least = np.minimum.accumulate(levels)
        start = np.maximum.accumulate(np.where(levels == least, np.arange(len(levels)), 0))
        return v + room[start] * (least < 0)[:, None]

    def _most(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The most flows and the lowest voltages, if `v` is at most the voltage."""
        drawn = self.most + self._drawing * self.highest + (self.shunt - self._drawing) * v
        flow = np.cumsum(drawn[::-1], axis=0)[::-1]
        drop = 2 * (self.impedance.conj() * flow).real + self.left_high
        return flow + self.losses, self.v - np.cumsum(drop, axis=0) - self.dip

    def _from_above(self, x: np.ndarray, tolerance: float) -> list[tuple[np.ndarray, float]]:
        _, v = self._most(self.lowest)
        flow, v = self._most(np.where((v @ x > self.lowest @ x)[:, None], v, self.lowest))
        too_high, entering, allowed = v - self.highest, self.power - flow[0], tolerance * VOLTAGE_SCALE
        rows = [(entering.real, tolerance), (entering.imag, tolerance)]
        rows.append((too_high[(too_high @ x).argmax()], allowed))
        if self.to_a_hub:
            rows.append((v[-1] - self.v_end, allowed))
        vm_high = np.roll(self.vm_high, 1)[:, 0]
        most = self.ratings[0] * vm_high + np.abs(self.near_shunt[:, 0]) * vm_high**2
        fed = _positive(-flow @ x)
        stop = int((np.abs(fed) / most - self.use @ x).argmax())
        if fed[stop] and np.isfinite(most[stop]):
            along = -(np.conj(fed[stop]) / abs(fed[stop]) * flow[stop]).real
            rows.append((along - most[stop] * self.use[stop], tolerance * CURRENT_SCALE * most[stop]))
        return rows

    def _add(self, row: np.ndarray) -> None:
        """row <= 0"""
        used = np.flatnonzero(np.abs(row[:-1]) > 1e-9)
        self.program.row(
            dict(zip(self.columns[used].tolist(), row[used].tolist(), strict=True)), high=-row[-1]
        )


def _positive(power: np.ndarray) -> np.ndarray:
    return np.maximum(power.real, 0) + 1j * np.maximum(power.imag, 0)
