"""The state of the switchgear and the generators, and what each element draws in it."""

import copy
import math
from typing import NamedTuple

import numpy as np

from testbed.referee.wiring import SOURCE

GENERATORS = ("sgen", "gen", "storage")


class Snapshot(NamedTuple):
    """All that a power flow depends on."""

    closed: frozenset[int]
    dead: frozenset[int]
    taps: tuple[tuple[tuple[str, int], int], ...]  # steps from the study's position
    powers: tuple[tuple[str, tuple[complex | None, ...]], ...]  # by table and row, before scaling; None: off
    fed: tuple[tuple[int, complex], ...]  # by bus, from units on set-points
    forming: tuple[tuple[int, float], ...]  # buses and their voltages


class Field:
    def __init__(self, study, wiring):
        net = study.net
        self.study, self.wiring = study, wiring
        self.units = {(unit.element, unit.index): unit for unit in (*study.dgs, *study.storages)}
        self.elements = {
            name: dict(
                zip(net[name].index, zip(net[name].bus, net[name].in_service, strict=True), strict=True)
            )
            for name in ("load", *GENERATORS)
        }
        self.scaling = {name: net[name].scaling.to_numpy(float) for name in self.elements}
        self.closed, self.opened, self.faulted = set(wiring.normal), set(), {}
        self.setpoints = {key: 0j for key, unit in self.units.items() if getattr(unit, "standby", False)}
        self.level_mwh = {
            key: getattr(unit, "initial_mwh", unit.energy_mwh) for key, unit in self.units.items()
        }
        self.curtailed, self.taps, self.forming = {}, {}, set()
        self.energised_s, self.resupplied_s = {}, {}  # of what has been dead or dark
        self.dead, self.on = set(), np.ones(len(net.load), bool)
        self.settle(0)

    def frozen(self):
        """A copy that gets no further command."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, set | dict):
                setattr(other, name, value.copy())
        return other

    def bus_of(self, key):
        return self.elements[key[0]][key[1]][0]

    def row_of(self, key):
        return list(self.elements[key[0]]).index(key[1])

    def strike(self, fault):
        self.faulted[fault], around = self.wiring.zone((fault.element, fault.index))
        self.closed -= around
        self.forming = {key for key in self.forming if self.bus_of(key) not in self.faulted[fault]}

    def settle(self, time_s):
        """Finds what is live after the switching."""
        lost = set().union(*self.faulted.values())
        self.parts, loops = self.wiring.supply(self.closed, self.wiring.sources - lost)
        self.islands = {self.parts["bus", self.bus_of(key)]: key for key in self.forming}
        self.live_parts = {self.parts[SOURCE], *self.islands}
        self.loops = sum(self.parts[node] in self.live_parts for node in loops)
        dead = {bus for bus in self.study.net.bus.index if self.parts["bus", bus] not in self.live_parts}
        self.energised_s |= dict.fromkeys(self.dead - dead, time_s)
        self.setpoints |= {key: 0j for key in self.units if self.bus_of(key) in dead}
        loads = self.elements["load"]
        on = np.array(
            [used and bus not in dead and i not in self.opened for i, (bus, used) in loads.items()], bool
        )
        self.resupplied_s |= {index: time_s for index, back in zip(loads, on & ~self.on, strict=True) if back}
        self.dead, self.on = dead, on

    def live_for_s(self, bus, time_s):
        return -math.inf if bus in self.dead else time_s - self.energised_s.get(bus, -math.inf)

    def own_mva(self, name, slot):
        return self.study.actual.p_mw[name][slot] + 1j * self.study.actual.q_mvar[name][slot]

    def demand_mva(self, slot):
        """With cold load, before scaling."""
        cold, back_s = (
            self.study.cold_load,
            [self.resupplied_s.get(i, -math.inf) for i in self.elements["load"]],
        )
        age_s = np.maximum(slot * self.study.slot_s - np.array(back_s, float), 0)
        own = self.own_mva("load", slot)
        return own * (1 + cold.extra * np.exp(-age_s / cold.decay_s) * (own.real > 0))

    def _generated(self, name, time_s):
        owns = self.own_mva(name, time_s // self.study.slot_s).tolist()
        for (index, (bus, used)), own, scale in zip(
            self.elements[name].items(), owns, self.scaling[name], strict=True
        ):
            waiting = self.live_for_s(bus, time_s) < self.study.switching.reconnect_seconds
            if not used or waiting or (name, index) in self.setpoints:
                yield None
            elif own.real * scale > (limit_mw := self.curtailed.get((name, index), math.inf)):
                yield own * limit_mw / (own.real * scale)
            else:
                yield own

    def snapshot(self, time_s):
        demand = self.demand_mva(time_s // self.study.slot_s).tolist()
        powers = {"load": tuple(power if on else None for power, on in zip(demand, self.on, strict=True))}
        powers |= {name: tuple(self._generated(name, time_s)) for name in GENERATORS}
        following = {key: power for key, power in self.setpoints.items() if power and key not in self.forming}
        return Snapshot(
            frozenset(self.closed),
            frozenset(self.dead),
            tuple(sorted(self.taps.items())),
            tuple(powers.items()),
            tuple((self.bus_of(key), -s if key[0] == "storage" else s) for key, s in following.items()),
            tuple((self.bus_of(key), self.units[key].vm_pu) for key in sorted(self.forming)),
        )
