"""What the units draw at each point and in each case, and which voltages they hold."""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.network.wiring import Wiring, sum_by

ALL = slice(None)


class Demand:
    """Arrays over the regulated points are [regulated point, case]; the others are [point, case]."""

    def __init__(self, wiring: Wiring, drawn: np.ndarray, on: np.ndarray) -> None:
        self.wiring, units = wiring, wiring.network.units
        self.regulated = bool(len(units.holders) and len(wiring.regulators))
        drawn = drawn.astype(complex, copy=bool(len(units.taps) + len(units.clipped) + len(units.holders)))
        if len(units.taps):
            drawn[units.taps] = 0
        if len(units.clipped):
            self._clip(drawn, on)
        self.steady: np.ndarray | None = None  # the part that does not follow the voltage
        if len(holders := units.holders):
            # A generator that is not on is plain P and Q. An extended ward cannot be switched off.
            self.active = on[holders] | (units.table[holders] == "ward")[:, None]
            held_mw = np.where(self.active, drawn[holders].real, 0j)
            self.steady = sum_by(wiring.point_of_unit[holders], held_mw, wiring.point_count)
            drawn[holders] *= ~self.active
        self.nominal = sum_by(wiring.point_of_unit, drawn, wiring.point_count)
        self.shares = self._zip_shares(on) if len(units.voltage_dependent) else None
        if self.regulated:
            self._regulate()

    def _clip(self, drawn: np.ndarray, on: np.ndarray) -> None:
        units = self.wiring.network.units
        asked, (p_min, p_max, q_min, q_max) = (
            drawn[units.clipped],
            units.drawn_range[units.clipped].T[..., None],
        )
        allowed = np.clip(asked.real, p_min, p_max) + 1j * np.clip(asked.imag, q_min, q_max)
        drawn[units.clipped] = np.where(on[units.clipped] | (asked != 0), allowed, 0)
        self._cut = np.where(on[units.clipped], allowed - asked, 0)

    def _zip_shares(self, on: np.ndarray) -> np.ndarray:
        """[4, point, case]. As pandapower does: the plain mean over a bus's loads, for all its power."""
        units, points = self.wiring.network.units, self.wiring.point_of_unit
        loads = np.flatnonzero(units.zip_rank >= 0)
        rank, counted = units.zip_rank[loads], on[loads].astype(float)
        ranks = rank.max() + 1
        count = sum_by(rank, counted, ranks)
        means = np.zeros((4, ranks + 1, on.shape[1]))
        for mean, share in zip(means, units.zip_shares[loads].T, strict=True):
            mean[:ranks] = sum_by(rank, counted * share[:, None], ranks) / np.maximum(count, 1)
        last = np.full((self.wiring.point_count, on.shape[1]), -1)
        np.maximum.at(last, points[loads], np.where(on[loads], rank[:, None], -1))
        return means[:, last, np.arange(on.shape[1])]

    def _regulate(self) -> None:
        wiring, units = self.wiring, self.wiring.network.units
        (self.points, place), regulators = wiring.regulated, wiring.regulators
        active = self.active[wiring.point_of_unit[units.holders] < wiring.free_count]
        wanted = units.vm_set_pu[regulators, None] * active
        self.vm_set_pu = np.zeros((len(self.points), active.shape[1]))
        np.maximum.at(self.vm_set_pu, place, wanted)
        # Generators that hold one busbar at different voltages have no power flow.
        self.at_odds = (active & (self.vm_set_pu[place] - wanted > 1e-7)).any(axis=0)
        self.holding = self.vm_set_pu > 0
        self.q_mvar = np.zeros(self.holding.shape)  # fed to hold the voltage
        self._q_range = [
            sum_by(place, np.where(active, limit[regulators, None], 0), len(self.points))
            for limit in (units.q_min_mvar, units.q_max_mvar)
        ]

    def enforce_q_limits(self, solved: np.ndarray) -> bool:
        """Whether any was broken. As in pandapower, a generator that has reached its limit stays there."""
        allowed = np.clip(self.q_mvar, *self._q_range)
        places, cases = np.nonzero(self.holding & solved & (allowed != self.q_mvar))
        if len(places) and self.steady is not None:
            points = self.points[places]
            self.nominal[points, cases] += self.steady[points, cases] - 1j * allowed[places, cases]
            self.steady[points, cases] = self.q_mvar[places, cases] = self.holding[places, cases] = 0
        return bool(len(places))

    def drop(self, cases: np.ndarray) -> None:
        """Leaves the marked cases with no load."""
        self.nominal[:, cases] = 0
        if self.steady is not None:
            self.steady[:, cases] = 0
        if self.regulated:
            self.q_mvar[:, cases] = 0

    def factors(self, vm_pu: np.ndarray, cases: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """Of active and reactive power, at the first points, whose voltages are given."""
        assert self.shares is not None
        shares, linear, square = self.shares[:, : len(vm_pu), cases], vm_pu - 1, vm_pu**2 - 1
        return 1 + shares[0] * linear + shares[1] * square, 1 + shares[2] * linear + shares[3] * square

    def at(self, voltage: np.ndarray, cases: np.ndarray | slice = ALL) -> np.ndarray:
        """The power drawn at the first points, whose voltages are given."""
        power = self.nominal[: len(voltage), cases]
        if self.shares is not None:
            active, reactive = self.factors(np.abs(voltage), cases)
            power = power.real * active + 1j * (power.imag * reactive)
        if self.steady is not None:
            power = power + self.steady[: len(voltage), cases]
            if self.regulated:
                power[self.points] -= 1j * self.q_mvar[:, cases]
        return power

    def slope(self, vm_pu: np.ndarray, cases: np.ndarray | slice) -> np.ndarray:
        """Of that power, with the size of the voltage."""
        if self.shares is None:
            return np.zeros(vm_pu.shape, complex)
        shares, power = self.shares[:, : len(vm_pu), cases], self.nominal[: len(vm_pu), cases]
        active, reactive = shares[0] + 2 * shares[1] * vm_pu, shares[2] + 2 * shares[3] * vm_pu
        return power.real * active + 1j * (power.imag * reactive)

    def by_unit(self, by_point: np.ndarray, voltage: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """A gradient by the power at each point, as one by what each unit is asked to draw."""
        units, points, scaled = self.wiring.network.units, self.wiring.point_of_unit, by_point
        if self.shares is not None:
            active, reactive = self.factors(np.abs(voltage), cases)
            scaled = by_point.real * active + 1j * (by_point.imag * reactive)
        gradient = scaled.take(points, axis=0)
        if len(holders := units.holders):
            limited = np.zeros(by_point.shape, bool)
            if self.regulated:
                limited[self.points] = ~self.holding[:, cases]
            own = np.where(limited[points[holders]], gradient[holders], by_point[points[holders]]).real
            gradient[holders] = np.where(self.active[:, cases], own, gradient[holders])
        if len(clipped := units.clipped):
            free, cut = gradient[clipped], self._cut[:, cases]
            gradient[clipped] = free.real * (np.abs(cut.real) < 1e-7) + 1j * free.imag * (
                np.abs(cut.imag) < 1e-7
            )
        if len(units.taps):
            gradient[units.taps] = 0
        return gradient
