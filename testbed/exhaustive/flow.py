"""What is live in a tiny grid, and its AC power flow for many states at once. The base is 1 MVA."""

from functools import cache
from typing import NamedTuple

import numpy as np

from testbed.exhaustive.grid import KV, TAP_STEP, members

ITERATIONS, TOLERANCE_PU = 40, 1e-8


class Topology(NamedTuple):
    """All that the power flow sees of the switches."""

    carrying: int  # closed lines that are live
    tap: int
    forming: bool
    live: int  # buses
    island: int  # those of them that the unit supplies
    touching: int  # lines with a live end
    loops: int  # besides parallel branches of the normal state


class Flow:
    def __init__(self, grid):
        self.grid, self.buses = grid, grid.buses
        self._ends = [1 << line.ends[0] | 1 << line.ends[1] for line in grid.lines]
        self.topology, self._matrices = cache(self._topology), cache(self._build)

    def _reach(self, buses, ends):
        before = 0
        while buses != before:
            before = buses
            for pair in ends:
                if pair & buses:
                    buses |= pair
        return buses

    def joined(self, bus, closed):
        return self._reach(1 << bus, [self._ends[number] for number in members(closed)])

    def _topology(self, closed, tap, forming):
        """None if an island would touch the grid."""
        supplied = self.joined(0, closed)
        island = self.joined(self.grid.unit.bus, closed) if forming else 0
        if island & supplied:
            return None
        live = supplied | island
        touching = sum(1 << number for number, pair in enumerate(self._ends) if pair & live)
        carrying = closed & touching
        paths = {self._ends[n] if self.grid.lines[n].closed else -n - 1 for n in members(carrying)}
        loops = len(paths) - live.bit_count() + 1 + forming
        return Topology(carrying, tap, forming, live, island, touching, loops)

    def _build(self, topology):
        """Voltage = idle - current drawn @ impedance; loading = |voltage @ gauge|."""
        lines, size = self.grid.lines, self.buses
        admittance, gauge = np.zeros((size, size), complex), np.zeros((size, len(lines)), complex)
        for number in members(topology.carrying):
            line = lines[number]
            (one, other), series = line.ends, KV**2 / line.ohm
            ratio = 1 / (1 + TAP_STEP * topology.tap * line.transformer)
            admittance[one, one] += series * ratio**2
            admittance[other, other] += series
            admittance[one, other] -= series * ratio
            admittance[other, one] -= series * ratio
            rated = series * max(ratio, 1) / line.mva
            gauge[one, number], gauge[other, number] = rated * ratio, -rated
        slacks = [0, self.grid.unit.bus] if topology.forming else [0]
        live = np.array([topology.live >> bus & 1 for bus in range(size)], bool)
        free = live.copy()
        free[slacks] = False
        both = free[:, None] & free
        impedance = np.linalg.inv(np.where(both, admittance, np.eye(size))) * both
        idle = ~free - impedance @ admittance[:, slacks].sum(axis=1)
        return impedance, idle[None], gauge, live[None], admittance[slacks[-1]][None]

    def solve(self, topologies, drawn_mva, regulating):
        """For `drawn_mva` [state, point, bus]: the readings, and what a forming unit feeds [state, point].

        Readings are minus the voltages, the voltages, and the loadings as shares, so that more is worse.
        They are minus infinity where a bus is dead, and infinite without a solution. `regulating` [state]
        tells where the generator holds its voltage.
        """
        numbers = {topology: number for number, topology in enumerate(dict.fromkeys(topologies))}
        which = [numbers[topology] for topology in topologies]
        parts = zip(*map(self._matrices, numbers), strict=True)
        impedance, idle, gauge, live, unit_row = (np.array(part)[which] for part in parts)
        drawn, voltage = np.array(drawn_mva, complex), idle
        if holds := any(regulating):
            bus, vm_pu = self.grid.generator.bus, self.grid.generator.vm_pu
            reactance = np.where(regulating, impedance[:, bus, bus].imag, np.inf)[:, None]
        with np.errstate(all="ignore"):
            for _ in range(ITERATIONS):
                before, voltage = voltage, idle - (drawn / voltage).conj() @ impedance
                if holds:
                    lift_mvar = (vm_pu - abs(voltage[..., bus])) / reactance
                    drawn[..., bus] -= 1j * lift_mvar
                    voltage = voltage - 1j * lift_mvar[..., None] * impedance[:, None, bus]
                change = abs((voltage - before).view(float))
                # States far outside the limits converge slowly, and are not waited for.
                if not (change > TOLERANCE_PU).any(where=voltage.real.min(axis=-1, keepdims=True) > 0.8):
                    break
            vm = abs(voltage)
            readings = np.concatenate(
                [np.where(live, -vm, -np.inf), np.where(live, vm, -np.inf), abs(voltage @ gauge)], axis=-1
            )
            readings[~(change.max(axis=-1) < 100 * TOLERANCE_PU)] = np.inf
        unit_bus = self.grid.unit.bus if self.grid.unit else 0
        return readings, (unit_row * voltage).sum(axis=-1).conj() + drawn[..., unit_bus]
