"""Switches, fuses, and the protection that opens them at a fault."""

from __future__ import annotations

import numpy as np

from restoration_agent.plant.topology import Topology
from restoration_agent.protocol.messages import FaultReport
from restoration_agent.study.study import Study


class Switchgear:
    def __init__(self, study: Study, topology: Topology) -> None:
        self.topology, self.rules = topology, study.switching
        self.closed = topology.normally_closed.copy()
        self.locked, self.stuck = set(study.switching.locked), set[int]()  # by index
        self.faults: dict[tuple[str, int], FaultReport] = {}
        self._zones: dict[tuple[str, int], int] = {}
        self._is_fuse = study.net.switch.index.isin(study.switching.fuses)
        self._blown: dict[int, int] = {}  # by row: the zone whose fault did it

    @property
    def fault_zones(self) -> list[int]:
        return list(self._zones.values())

    @property
    def faulted(self) -> np.ndarray:
        return self.topology.marked(self.fault_zones)

    @property
    def out_of_bounds(self) -> set[int]:
        """What no command moves."""
        return self.locked | self.rules.fuses

    def add_fault(self, fault: FaultReport) -> int:
        """Returns its zone."""
        place = fault["element"], fault["index"]
        self.faults[place] = fault
        self._zones[place] = self.topology.zone_of(*place)
        return self._zones[place]

    def repair(self, element: str, index: int) -> list[int]:
        """Returns the rows of the fuses that are replaced with it."""
        self.faults.pop((element, index), None)
        self._zones.pop((element, index), None)
        replaced = [row for row, zone in self._blown.items() if zone not in self.fault_zones]
        self._blown = {row: zone for row, zone in self._blown.items() if row not in replaced}
        return replaced

    def protect(self, zone: int, forming: np.ndarray) -> np.ndarray:
        """Returns the rows that it opened. Only a fuse that carries the fault's current blows."""
        topology, faulted = self.topology, self.faulted
        ideal = self.rules.protection == "ideal"
        opening = border = topology.around(topology.marked([zone])) & self.closed
        if self.rules.fuses or not ideal:
            opening = topology.breakers_for(zone, self.closed, faulted, forming, self._is_fuse)
        if self.rules.fuses and ideal:
            opening = opening & self._is_fuse | border & ~self._is_fuse
            opening |= topology.feeding(border & ~opening, self.closed & ~opening, faulted, forming)
        self.closed &= ~opening
        self._blown |= dict.fromkeys(np.flatnonzero(opening & self._is_fuse).tolist(), zone)
        return np.flatnonzero(opening)
