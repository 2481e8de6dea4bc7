"""A lower bound on what the remaining slots cost, which lets the search pass over most plans.

It is the same problem with no order of operations, the least cold load, and the unit and the crews as early
as they can be at all.
"""

import itertools
import math

import numpy as np

from testbed.exhaustive.grid import SLOT_S, SLOTS, as_bits, members
from testbed.exhaustive.states import State

ENERGY_LEVELS = 32


class Outlook:
    def __init__(self, states, movable, beginning):
        self.states, self.grid, self.beginning = states, states.grid, beginning
        grid, start = states.grid, states.start
        self.slots = range(start.time_s // SLOT_S, SLOTS)
        self.begins_s = {slot: max(slot * SLOT_S, start.time_s) for slot in self.slots}
        self.hours = {slot: ((slot + 1) * SLOT_S - self.begins_s[slot]) / 3600 for slot in self.slots}
        kept = beginning.position.on
        for slot in self.slots:
            kept &= ~states.sheddable[slot]
        self._free = members(states.loads & ~kept)
        self.load_sets = np.array(
            [kept | as_bits(self._free[bit] for bit in members(row)) for row in range(1 << len(self._free))]
        )
        self.topologies = [found for found in self._radial(movable) if not kept & ~found.live]
        self.cost = {slot: self._dark_mwh(slot) for slot in self.slots}
        self.drain_mwh = self._drains()
        self._limited = bool(grid.unit) and grid.unit.energy_mwh < math.inf
        self._look_back()

    def _radial(self, movable):
        grid, closed = self.grid, self.states.start.closed
        positions = [closed]
        for number in members(movable):
            positions += [position ^ 1 << number for position in positions]
        formings = (False, True) if grid.unit and grid.unit.forming else (False,)
        found = (self.states.flow.topology(at, 0, on) for at, on in itertools.product(positions, formings))
        radial = dict.fromkeys(topology for topology in found if topology and not topology.loops)
        return [t._replace(tap=tap) for t in radial for tap in range(-grid.tap_range, grid.tap_range + 1)]

    def _dark_mwh(self, slot):
        grid, total = self.grid, np.zeros(len(self.load_sets))
        for bus in self._free:
            weighted_mw = grid.priority[bus] * grid.load_mva[bus].real * grid.factors[bus][slot]
            total += (1 - (self.load_sets >> bus & 1)) * weighted_mw * self.hours[slot]
        return total

    def _drains(self):
        """By slot, [topology, load set]: the least energy from the unit; infinite where nothing is safe."""
        states, grid, start, unit = self.states, self.grid, self.states.start, self.grid.unit
        manual, fixed = grid.lines_where(lambda line: line.switch == "manual"), as_bits(grid.without_breaker)
        resupplied_s = start.resupplied_s | dict.fromkeys(
            members(states.loads & ~self.beginning.position.on), start.time_s
        )
        started_s = start.time_s + unit.startup_s if unit else math.inf
        cells, load_sets = {}, self.load_sets.tolist()
        for slot, begin_s in self.begins_s.items():
            most_by_hand = grid.crews * ((begin_s - start.time_s) // grid.manual_s)
            colds = [states.cold(slot, on, resupplied_s) for on in load_sets]
            for row, topology in enumerate(self.topologies):
                by_hand = (topology.carrying ^ start.closed) & topology.touching & manual
                if by_hand.bit_count() > most_by_hand or (topology.forming and begin_s < started_s):
                    continue
                ready = bool(topology.live & states.unit_bit) and not topology.forming
                ready = ready and min(started_s, self.beginning.ready_s) <= begin_s
                generating = bool(topology.live & states.generator_bit)
                for column, on in enumerate(load_sets):
                    if not (on & ~topology.live or topology.live & fixed & ~on):
                        cells[slot, row, column] = State(topology, slot, on, colds[column], ready, generating)
        states.prepare(cells.values())
        drains = {slot: np.full((len(self.topologies), len(load_sets)), np.inf) for slot in self.slots}
        for (slot, row, column), state in cells.items():
            if dispatches := states.dispatches(state):
                drains[slot][row, column] = (
                    unit.drain_mw(dispatches[0].p_mw) * self.hours[slot] if unit else 0
                )
        return drains

    def _level(self, level_mwh):
        """Rounded up to the raster."""
        if not self._limited:
            return np.zeros(np.shape(level_mwh), int)
        share = np.clip(level_mwh / self.grid.unit.energy_mwh, 0, 1)
        return np.ceil(share * ENERGY_LEVELS).astype(int)

    def _look_back(self):
        """`_after` [steps left, topology, load set, level] is the cost of all later slots."""
        levels_mwh = (
            np.linspace(0, self.grid.unit.energy_mwh, ENERGY_LEVELS + 1) if self._limited else np.zeros(1)
        )
        shape = (self.grid.max_steps + 1, len(self.topologies), len(self.load_sets), len(levels_mwh))
        self._after = {self.slots[-1]: np.zeros(shape)}
        for slot in self.slots[:0:-1]:
            left_mwh = levels_mwh - self.drain_mwh[slot][..., None]
            later = np.take_along_axis(self._after[slot], self._level(left_mwh)[None], axis=-1)
            best = later + np.where(self._lasts(left_mwh), self.cost[slot][:, None], np.inf)
            best[1:] = np.minimum(best[1:], best[:-1].min(axis=1, keepdims=True))
            for bit, bus in enumerate(self._free):
                pairs = best.reshape(*shape[:2], -1, 2, 1 << bit, shape[-1])
                np.minimum(pairs[:, :, :, 0], pairs[:, :, :, 1], out=pairs[:, :, :, 0])
                if self.states.sheddable[slot] >> bus & 1:
                    pairs[:, :, :, 1] = pairs[:, :, :, 0]
                best = pairs.reshape(shape)
            self._after[slot - 1] = best

    def _lasts(self, left_mwh):
        return left_mwh >= -1e-9 if self._limited else left_mwh > -np.inf

    def ranked(self, slot, topology, kept, steps_left, level_mwh):
        """Each topology and load set that could follow, by the least cost from this slot on."""
        left_mwh = (level_mwh if self._limited else 0) - self.drain_mwh[slot]
        rows, columns = np.nonzero(self._lasts(left_mwh) & (self.load_sets & kept == kept))
        changes = np.array([other != topology for other in self.topologies])[rows]
        steps = steps_left - changes
        later = self._after[slot][steps, rows, columns, self._level(left_mwh[rows, columns])]
        least = np.where(steps >= 0, self.cost[slot][columns] + later, np.inf)
        for at in np.lexsort((changes, least.round(9)))[: np.isfinite(least).sum()].tolist():
            column = columns[at]
            yield (
                float(least[at]),
                self.topologies[rows[at]],
                int(self.load_sets[column]),
                self.cost[slot][column],
            )
