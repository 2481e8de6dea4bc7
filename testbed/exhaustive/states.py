"""Which set-points keep a state of a tiny grid within its limits."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from testbed.exhaustive.flow import Flow, Topology
from testbed.exhaustive.grid import SLOT_S, SLOTS, VM_MAX_PU, VM_MIN_PU, as_bits, members

P_LEVELS, Q_LEVELS, CURTAILMENT_LEVELS, BISECTIONS = 5, 7, 11, 8
STRICT, GENEROUS = -5e-4, 2e-3  # shares by which ratings, energy and the voltage band are widened
SAME = 1e-7


@dataclass(frozen=True)
class Start:
    """The grid just after its last fault."""

    time_s: int
    closed: int  # lines
    opened: int = 0  # load breakers
    resupplied_s: dict[int, int] = field(default_factory=dict)  # by load
    energised_s: dict[int, int] = field(default_factory=dict)  # by bus that has been dead
    level_mwh: float | None = None  # what the unit has left, if it has run
    setpoint_mva: complex = 0j

    @classmethod
    def of(cls, grid):
        (time_s,) = grid.faults_s
        return cls(time_s, grid.lines_where(lambda line: line.closed and line.fault_s is None))


class State(NamedTuple):
    topology: Topology
    slot: int
    on: int  # supplied loads
    cold: tuple[tuple[int, float], ...] = ()  # (load, factor)
    ready: bool = False  # the unit follows set-points
    generating: bool = False
    inherited: bool = False  # it may be as bad as with no command


class Dispatch(NamedTuple):
    p_mw: float  # what the unit feeds
    q_mvar: float
    share: float  # of its own power that the generator may feed


class States:
    def __init__(self, grid, start, generous):
        self.grid, self.start, self.generous, self.flow = grid, start, generous, Flow(grid)
        self.slack = GENEROUS if generous else STRICT
        self.loads = as_bits(grid.load_mva)
        self.unit_bit = 1 << grid.unit.bus if grid.unit else 0
        self.generator_bit = 1 << grid.generator.bus if grid.generator else 0
        self.demand_mva, self._known = cache(self._demand_mva), {}
        self._set_ceilings()

    def cold(self, slot, on, resupplied_s):
        if not self.grid.cold_extra:
            return ()
        back = [bus for bus in members(on) if bus in resupplied_s]
        return tuple((bus, self.grid.cold_factor(slot, resupplied_s[bus])) for bus in back)

    def _demand_mva(self, slot, on, cold):
        drawn, extra = np.zeros(self.flow.buses, complex), dict(cold)
        for bus in members(on):
            drawn[bus] = self.grid.load_mva[bus] * self.grid.factors[bus][slot] * extra.get(bus, 1)
        return drawn

    def _solve(self, states, unit_mva, shares):
        """The set-points broadcast to [state, point]."""
        unit, generator = self.grid.unit, self.grid.generator
        drawn = np.array([self.demand_mva(state.slot, state.on, state.cold) for state in states])
        drawn = np.repeat(drawn[:, None], np.broadcast(unit_mva, shares).shape[-1], axis=1)
        if unit:
            drawn[..., unit.bus] -= unit_mva
        if generator:
            own_mw = [generator.p_mw * generator.factors[state.slot] * state.generating for state in states]
            drawn[..., generator.bus] -= np.array(own_mw)[:, None] * shares
        regulating = [state.generating and generator.vm_pu is not None for state in states]
        return self.flow.solve([state.topology for state in states], drawn, regulating)

    def _untouched(self, closed, opened=0, resupplied_s=(), setpoint_mva=0j):
        """The readings [slot, reading] with no command."""
        topology = self.flow.topology(closed, 0, False)
        on, generating = self.loads & topology.live & ~opened, bool(topology.live & self.generator_bit)
        states = [
            State(topology, t, on, self.cold(t, on, resupplied_s), False, generating) for t in range(SLOTS)
        ]
        return self._solve(states, np.array([setpoint_mva]), 1.0)[0][:, 0]

    def _set_ceilings(self):
        grid, start, size = self.grid, self.start, self.flow.buses
        limits = np.array([-VM_MIN_PU] * size + [VM_MAX_PU] * size + [1.0] * len(grid.lines))
        room = self.slack * np.array([1 - VM_MIN_PU] * 2 * size + [1.0] * len(grid.lines))
        unfaulted = self._untouched(grid.lines_where(lambda line: line.closed))
        idle = self._untouched(start.closed, start.opened, start.resupplied_s, start.setpoint_mva)
        allowed = np.maximum(limits, unfaulted) + SAME
        broken = idle > allowed
        if len(grid.faults_s) > 1:  # what breaks later is the doing of the first plan
            broken[start.time_s // SLOT_S + 1 :] = False
        ceiling = np.maximum(allowed + room, np.where(idle <= allowed, idle + SAME, -np.inf))
        self._ceilings = np.stack([ceiling, np.where(broken, idle + SAME, ceiling)], axis=1)
        if len(grid.faults_s) == 1:  # a load that never lost supply is not shed for a slight violation
            broken &= idle > allowed + np.array([0.005] * 2 * size + [0.01] * len(grid.lines))
        self.sheddable = [self._feeders(np.flatnonzero(row)) & self.loads for row in broken]

    def _feeders(self, readings):
        """The buses of the feeders on which those readings are taken. A busbar has all feeders."""
        grid, size = self.grid, self.flow.buses
        busbars = {0, *(line.ends[1] for line in grid.lines if line.transformer)}
        outside = self.start.closed & grid.lines_where(lambda line: busbars.isdisjoint(line.ends))
        found = 0
        for reading in map(int, readings):
            bus = reading % size if reading < 2 * size else max(grid.lines[reading - 2 * size].ends)
            found |= self.flow.joined(bus, self.start.closed if bus in busbars else outside)
        return found

    def dispatches(self, state):
        """Safe set-points on a raster, by rising power of the unit."""
        if state not in self._known:
            self.prepare([state])
        return self._known[state]

    def prepare(self, states):
        """Many states take hardly longer than one."""
        unit, generator, groups = self.grid.unit, self.grid.generator, {}
        for state in states:
            if state not in self._known:
                curtailing = state.generating and generator.curtailable
                groups.setdefault((state.ready, curtailing, state.topology.forming), []).append(state)
        for (ready, curtailing, forming), group in groups.items():
            shares = np.linspace(1, 0, CURTAILMENT_LEVELS if curtailing else 1)
            if forming:
                self._in_island(group, shares)
            elif ready and unit.charge is not None:
                self._with_unit(group, shares, np.linspace(-1, 1, 2 * P_LEVELS - 1) * unit.p_max_mw)
            else:
                safe, _ = self._safe(group, 0j, shares)
                for state, fits, best in zip(
                    group, safe.any(axis=1), shares[safe.argmax(axis=1)], strict=True
                ):
                    self._known[state] = [Dispatch(0.0, 0.0, best)] if fits else []
                if ready and (left := [state for state in group if not self._known[state]]):
                    self._with_unit(left, shares, np.linspace(0, unit.p_max_mw, P_LEVELS))

    def _safe(self, states, unit_mva, shares):
        readings, formed_mva = self._solve(states, unit_mva, shares)
        ceilings = self._ceilings[[s.slot for s in states], [int(s.inherited) for s in states]]
        return (readings <= ceilings[:, None]).all(axis=-1), formed_mva

    def _in_island(self, states, shares):
        unit, wide = self.grid.unit, 1 + self.slack
        safe, fed = self._safe(states, 0j, shares)
        p_min_mw = -SAME if unit.charge is None else -unit.p_max_mw * wide
        safe &= (
            (p_min_mw <= fed.real) & (fed.real <= unit.p_max_mw * wide) & (abs(fed) <= unit.s_max_mva * wide)
        )
        safe &= (unit.q_min_mvar * wide - SAME <= fed.imag) & (fed.imag <= unit.q_max_mvar * wide + SAME)
        for state, fits, powers in zip(states, safe, fed, strict=True):
            found = zip(powers[fits].tolist(), shares[fits].tolist(), strict=True)
            self._known[state] = sorted(Dispatch(s.real, s.imag, share) for s, share in found)

    def _best_at(self, states, p_mw, shares):
        """For `p_mw` [state, level]: whether some Q and share is safe, and the gentlest that is."""
        unit = self.grid.unit
        q_mvar = sorted({0.0, *np.linspace(unit.q_min_mvar, unit.q_max_mvar, Q_LEVELS).tolist()}, key=abs)
        q_mvar, shares = np.tile(q_mvar, len(shares)), np.repeat(shares, len(q_mvar))
        room_mvar = np.sqrt(np.maximum(unit.s_max_mva**2 - p_mw**2, 0))[..., None]
        powers = p_mw[..., None] + 1j * np.clip(q_mvar, -room_mvar, room_mvar)
        safe, _ = self._safe(states, powers.reshape(len(states), -1), np.tile(shares, p_mw.shape[1]))
        safe = safe.reshape(powers.shape)
        best = safe.argmax(axis=-1)
        q_best = np.take_along_axis(powers.imag, best[..., None], axis=-1)[..., 0]
        return safe.any(axis=-1), np.stack([p_mw, q_best, shares[best]], axis=-1)

    def _with_unit(self, states, shares, levels_mw):
        fits, found = self._best_at(states, np.tile(levels_mw, (len(states), 1)), shares)
        for state, row, dispatches in zip(states, fits, found, strict=True):
            self._known[state] = [Dispatch(*dispatch) for dispatch in dispatches[row].tolist()]
        first = fits.argmax(axis=1)
        if self.grid.unit.energy_mwh == math.inf or not (rows := np.flatnonzero(first)).size:
            return
        # Where energy is short, the least power is worth knowing more closely.
        states, low_mw, least = (
            [states[row] for row in rows],
            levels_mw[first[rows] - 1],
            found[rows, first[rows]],
        )
        for _ in range(BISECTIONS):
            middle_mw = (low_mw + least[:, 0]) / 2
            fits, found = self._best_at(states, middle_mw[:, None], shares)
            low_mw, least = np.where(fits[:, 0], low_mw, middle_mw), np.where(fits, found[:, 0], least)
        if self.generous:
            least[:, 0] = low_mw
        for state, dispatch in zip(states, least.tolist(), strict=True):
            self._known[state].insert(0, Dispatch(*dispatch))
