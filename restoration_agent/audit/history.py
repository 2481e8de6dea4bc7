"""A record as arrays over its states, with what is live worked out anew from the switch positions."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from restoration_agent.audit.record import Record
from restoration_agent.plant.excess import follow
from restoration_agent.plant.plant import Plant
from restoration_agent.plant.topology import Topology
from restoration_agent.study.study import Study

OUTSIDE_EVENTS = ("fault", "repair", "open", "close", "dg_trip")


class History:
    """The first axis of each array runs over the states."""

    def __init__(self, study: Study, record: Record) -> None:
        self.study, self.record, self.states = study, record, record.states
        self.topology = topology = Topology(study.net)
        self.start_s = np.array([state["time_s"] for state in self.states])
        self.end_s = np.append(self.start_s[1:], record.end_s)
        self.hours = (self.end_s - self.start_s) / 3600
        self.closed = np.array([state["switch_closed"] for state in self.states], bool)
        self.fault_zones = [
            [topology.zone_of(f["element"], f["index"]) for f in s["faults"]] for s in self.states
        ]
        pairs = zip(self.closed, self.fault_zones, strict=True)
        self.live = np.array([topology.live(closed, topology.marked(zones)) for closed, zones in pairs])
        self.supplied = self.live[:, topology.zones_at_buses("load")]
        self.supplied &= np.array([state["load_closed"] for state in self.states], bool)
        self.commands = record.commands
        self._unaided: Plant | None = None
        self._replayed = 0

    @cached_property
    def demand_mw(self) -> np.ndarray:
        """The positive demand of each load, without cold load."""
        study = self.study
        return study.load_demand_mw(study.actual)[np.minimum(self.start_s // study.slot_s, study.slots - 1)]

    @cached_property
    def unsupplied_mw(self) -> np.ndarray:
        return self.demand_mw * ~self.supplied

    def at(self, time_s: int) -> int:
        return max(int(np.searchsorted(self.start_s, time_s, "right")) - 1, 0)

    def unaided(self, number: int) -> Plant:
        """The grid at the time of this state, had the agent done nothing at all."""
        state = self.states[number]
        if self._unaided is None or self._unaided.time_s > state["time_s"]:
            self._unaided, self._replayed = Plant(self.study), 0
        for entry in state["log"][self._replayed :]:
            if entry["kind"] in OUTSIDE_EVENTS:
                self._unaided.advance(entry["time_s"], [entry])
        self._replayed = len(state["log"])
        follow(self._unaided, state)
        return self._unaided
