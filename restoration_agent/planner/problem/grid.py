"""What stays the same while one plan is made: the grid, the forecast, the limits and the rules."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from restoration_agent.planner.network.limits import Envelope
from restoration_agent.planner.network.network import Network
from restoration_agent.planner.network.powerflow import Circuit
from restoration_agent.study.study import DG, ColdLoad, Switching

CACHED_NODES = 100_000  # circuits are kept until they hold this many nodes together


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays run over the units, switches or zones of `network`."""

    network: Network
    slot_s: int
    end_s: int
    demand: np.ndarray  # complex [unit, slot]: drawn when connected; generation is negative, a DG zero
    at_stake_mw: np.ndarray  # [unit, slot]: what counts as not supplied while a load is off
    priority: np.ndarray
    has_breaker: np.ndarray
    restart_s: np.ndarray  # from its bus coming back until a generator may feed
    dgs: tuple[DG, ...]
    dg_units: np.ndarray
    envelope: Envelope
    operable: np.ndarray
    manual: np.ndarray
    faulted: np.ndarray
    switching: Switching
    cold_load: ColdLoad
    _circuits: dict[bytes, Circuit] = field(default_factory=dict, repr=False)

    @cached_property
    def is_load(self) -> np.ndarray:
        return self.network.units.table == "load"

    @cached_property
    def weighted_mw(self) -> np.ndarray:
        return self.priority[:, None] * self.at_stake_mw

    @cached_property
    def switch_seconds(self) -> np.ndarray:
        return np.where(self.manual, self.switching.manual_seconds, self.switching.remote_seconds)

    @cached_property
    def intact(self) -> np.ndarray:
        """The switches that are closed in the normal state once the faulted zones are cut out."""
        return self.network.switches.normally_closed & ~self.faulted[self.network.switch_zones].any(axis=1)

    def manual_work_s(self, operations: int) -> int:
        return math.ceil(operations / self.switching.crews) * self.switching.manual_seconds

    def slot_starts_s(self, after_s: int, before_s: int) -> range:
        return range((after_s // self.slot_s + 1) * self.slot_s, before_s, self.slot_s)

    def demand_at(self, slots: np.ndarray, back_since_s: np.ndarray) -> np.ndarray:
        """[unit, point], with the cold load of those loads that came back at `back_since_s` [unit, point]."""
        demand = self.demand[:, slots]
        if not self.cold_load.extra:
            return demand
        factor = self.cold_load.factor(slots * self.slot_s, back_since_s)
        return np.where(self.is_load[:, None], demand * factor, demand)

    def circuit(self, closed: np.ndarray) -> Circuit:
        key = closed.tobytes()
        if key not in self._circuits:
            if len(self._circuits) > min(200, CACHED_NODES // self.network.node_count):
                del self._circuits[next(iter(self._circuits))]
            self._circuits[key] = Circuit(self.network, closed)
        return self._circuits[key]
