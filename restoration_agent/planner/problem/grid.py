"""What stays the same while one plan is made: the network, its devices, the forecast, limits and rules."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from restoration_agent.planner.network.graph import components
from restoration_agent.planner.network.limits import Envelope
from restoration_agent.planner.network.network import Network
from restoration_agent.planner.network.powerflow import Circuit
from restoration_agent.planner.network.topology import on_loops
from restoration_agent.planner.problem.devices.dispatchable import Dispatchable
from restoration_agent.planner.problem.devices.loads import Loads
from restoration_agent.planner.problem.devices.taps import NO_CONTROLLERS, TapControllers
from restoration_agent.study.study import Switching

CACHED_NODES = 100_000  # circuits are kept until they hold this many nodes together: some tens of MB
NO_FORMER, DEAD = -1, -2


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays run over the units, switches or zones of `network`.

    A grid-forming unit is a source behind a switch of its own, so an island is one more radial feeder.
    """

    network: Network
    slot_s: int
    end_s: int
    demand: np.ndarray  # complex [unit, slot]: drawn when running; generation is negative, a DG zero
    loads: Loads
    devices: tuple[Dispatchable, ...]
    restart_s: np.ndarray  # by unit: from its bus coming back until it may feed
    envelope: Envelope
    operable: np.ndarray
    manual: np.ndarray
    synchronising: np.ndarray
    faulted: np.ndarray
    switching: Switching
    tolerated: Envelope | None = None  # during relief: what the limits come to with no operation
    controllers: TapControllers = NO_CONTROLLERS
    _circuits: dict[bytes, Circuit] = field(default_factory=dict, repr=False)

    @cached_property
    def device_units(self) -> np.ndarray:
        return np.array([device.unit for device in self.devices], int)

    @cached_property
    def stepped(self) -> np.ndarray:
        """By device."""
        return np.array([device.stepped for device in self.devices], bool)

    @cached_property
    def starts_on_order(self) -> np.ndarray:
        """By unit: it gives its dispatch and nothing else."""
        units = [device.unit for device in self.devices if device.startup_s is not None]
        return np.isin(np.arange(len(self.restart_s)), units)

    @cached_property
    def holds_voltage(self) -> np.ndarray:
        """By unit."""
        return ~np.isnan(self.network.units.vm_set_pu) & ~self.starts_on_order

    @cached_property
    def forming(self) -> np.ndarray:
        """By switch: closing it starts an island."""
        return self.network.switches.row < 0

    @cached_property
    def formers(self) -> dict[int, int]:
        """By such a switch: the number of its device."""
        number = {device.unit: n for n, device in enumerate(self.devices)}
        devices = [number[unit] for unit in self.network.formers.unit.tolist()]
        return dict(zip(np.flatnonzero(self.forming).tolist(), devices, strict=True))

    @cached_property
    def switch_seconds(self) -> np.ndarray:
        """To close it. Opening takes as long, except that an island is stopped by remote control."""
        seconds = np.where(self.manual, self.switching.manual_seconds, self.switching.remote_seconds)
        seconds[list(self.formers)] = self.restart_s[self.device_units[list(self.formers.values())]]
        return seconds

    @cached_property
    def intact(self) -> np.ndarray:
        """The switches that are closed in the normal state once the faulted zones are cut out."""
        return self.network.switches.normally_closed & ~self.faulted[self.network.switch_zones].any(axis=1)

    @cached_property
    def first_alike(self) -> list[int]:
        """By slot: the first with the same demand and limits."""
        tables = [self.demand, self.envelope.ceiling, (self.tolerated or self.envelope).ceiling]
        first: dict[bytes, int] = {}
        keys = (
            b"".join(table[:, slot].tobytes() for table in tables) for slot in range(self.demand.shape[1])
        )
        return [
            slot if self.loads.cold_load.extra else first.setdefault(key, slot)
            for slot, key in enumerate(keys)
        ]

    def on_normal_loops(self, closed: np.ndarray) -> np.ndarray:
        """Of these switches, those that close a loop of the normal state."""
        return on_loops(self.network, closed & self.intact)

    def former_of_zone(self, closed: np.ndarray) -> np.ndarray:
        """The forming switch through which each zone is supplied; else NO_FORMER, or DEAD."""
        network = self.network
        former = np.where(network.live_zones(closed), NO_FORMER, DEAD)
        if (closed & self.forming).any():
            label = components(network.zone_count, *network.switch_zones[closed].T)
            for switch in np.flatnonzero(closed & self.forming).tolist():
                former[label == label[network.switch_zones[switch, 0]]] = switch
        former[network.switch_zones[network.former_switches, 0]] = network.former_switches
        return former

    def manual_work_s(self, operations: int) -> int:
        return math.ceil(operations / self.switching.crews) * self.switching.manual_seconds

    def slot_starts_s(self, after_s: int, before_s: int) -> range:
        return range((after_s // self.slot_s + 1) * self.slot_s, before_s, self.slot_s)

    def demand_at(self, slots: np.ndarray, back_since_s: np.ndarray) -> np.ndarray:
        """[unit, point], with the cold load of those loads that came back at `back_since_s` [unit, point]."""
        return self.demand[:, slots] * self.loads.cold_factor(slots, back_since_s)

    def circuit(self, closed: np.ndarray) -> Circuit:
        key = closed.tobytes()
        if (circuit := self._circuits.get(key)) is None:
            if len(self._circuits) > min(200, CACHED_NODES // self.network.node_count):
                self._circuits.pop(next(iter(self._circuits)), None)
            circuit = self._circuits[key] = Circuit(self.network, closed)
        return circuit
