"""A record as arrays over its states, with what is live worked out anew from the switch positions."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from restoration_agent.audit.record import Record
from restoration_agent.plant.baseline import Unaided
from restoration_agent.plant.plant import Plant
from restoration_agent.plant.topology import Topology
from restoration_agent.protocol.messages import AGENT, Command
from restoration_agent.study.study import DG, Storage, Study

NO_ISLAND = -1


class History:
    """The first axis of each array runs over the states.

    The `loads` are the rows of the load table, and after them the buses on which other simulators have put
    demand. The `units` are the DGs, and after them the dispatchable storages.
    """

    def __init__(self, study: Study, record: Record) -> None:
        self.study, self.record, self.states = study, record, record.states
        self.commands, self.log = record.commands, self.states[-1]["log"]
        self.topology = Topology(study.net)
        self.start_s = self.of("time_s", int)
        self.end_s = np.append(self.start_s[1:], record.end_s)
        self.hours = (self.end_s - self.start_s) / 3600
        self.slot = np.minimum(self.start_s // study.slot_s, len(study.actual.p_mw["load"]) - 1)
        self.units: tuple[DG | Storage, ...] = (*study.dgs, *study.storages)
        self.unit_zones = [self.zone_at(unit.element, unit.index) for unit in self.units]
        self.reports: list[list[Any]] = [[*state["dgs"], *state["storages"]] for state in self.states]
        self.forming = np.array([[report["forming"] for report in row] for row in self.reports], bool)
        self._find_live_zones()
        self._find_loads()
        self._unaided, self._unaided_until = Unaided(study), 0

    def _find_live_zones(self) -> None:
        self.closed = self.of("switch_closed", bool)
        self.fault_zones = [
            [self.topology.zone_of(f["element"], f["index"]) for f in s["faults"]] for s in self.states
        ]
        known: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}
        found = []
        for number, closed in enumerate(self.closed):
            key = (closed.tobytes(), self.forming[number].tobytes(), *self.fault_zones[number])
            if key not in known:
                known[key] = self.fed(number, closed)
            found.append(known[key])
        self.on_grid, self.island = (np.array(arrays) for arrays in zip(*found, strict=True))
        self.live = self.on_grid | (self.island != NO_ISLAND)

    def parts(self, closed: np.ndarray) -> np.ndarray:
        """By zone: a label that connected zones share."""
        edges, count = self.topology.sides[closed], self.topology.count
        graph = coo_matrix((np.ones(len(edges)), tuple(edges.T)), shape=(count, count))
        return connected_components(graph, directed=False)[1]

    def fed(self, number: int, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By zone, with this state's sources: whether an external grid feeds it, and which unit if not."""
        topology, part = self.topology, self.parts(closed)
        on_grid = np.isin(part, part[topology.has_source & ~topology.marked(self.fault_zones[number])])
        island = np.full(topology.count, NO_ISLAND, np.int16)
        for unit in np.flatnonzero(self.forming[number]):
            island[(part == part[self.unit_zones[unit]]) & ~on_grid] = unit
        return on_grid, island

    def _find_loads(self) -> None:
        study, net, topology = self.study, self.study.net, self.topology
        usable = net.bus.in_service.to_numpy(bool)
        asked_mw = np.maximum(self.of("bus_load_p_mw"), 0) * usable
        buses = np.flatnonzero(asked_mw.any(axis=0))
        self.loads = [
            *(("load", index) for index in net.load.index.tolist()),
            *(("bus", index) for index in net.bus.index[buses].tolist()),
        ]
        self.load_buses = np.concatenate([net.load.bus.to_numpy(int), net.bus.index[buses]])
        self.load_zones = np.concatenate([topology.zones_at_buses("load"), topology.zones["bus"][buses]])
        self.priority = np.concatenate([study.load_priority, study.bus_priority[buses]])
        self.breaker_closed = np.hstack(
            [self.of("load_closed", bool), self.of("bus_load_closed", bool)[:, buses]]
        )
        self.supplied = self.live[:, self.load_zones] & self.breaker_closed
        self.demand_mw = np.hstack([self.of("load_demand_mw"), asked_mw[:, buses]])  # without cold load
        self.unsupplied_mw = self.demand_mw * ~self.supplied
        self.in_use = np.hstack([self.in_service("load"), np.ones((len(self.states), len(buses)), bool)])
        self.off = ~self.supplied & self.in_use & self.demand_mw.any(axis=0)

    def of(self, key: Any, kind: type = float) -> np.ndarray:
        return np.array([state[key] for state in self.states], kind)  # type: ignore[literal-required]

    def at(self, time_s: int) -> int:
        return max(int(np.searchsorted(self.start_s, time_s, "right")) - 1, 0)

    def span(self, number: int) -> tuple[int, int]:
        return int(self.start_s[number]), int(self.end_s[number])

    def row(self, element: str, index: int) -> int:
        return self.study.net[element].index.get_loc(index)

    def bus_row(self, element: str, index: int) -> int:
        """Of a load or a generator."""
        return self.row("bus", self.study.net[element].bus.at[index])

    def zone_at(self, element: str, index: int) -> int:
        return int(self.topology.zones["bus"][self.bus_row(element, index)])

    def power_mva(self, element: str, index: int) -> np.ndarray:
        """In pandapower's sign."""
        row = self.row(element, index)
        return np.array([complex(s["p_mw"][element][row], s["q_mvar"][element][row]) for s in self.states])

    def in_service(self, table: str) -> np.ndarray:
        """[state, row], with what other simulators have disabled or enabled."""
        found = np.tile(self.study.net[table].in_service.to_numpy(bool), (len(self.states), 1))
        for number, state in enumerate(self.states):
            for override in state["overrides"]:
                if override["element"] == table:
                    found[number, self.row(table, override["index"])] = override["in_service"]
        return found

    def commands_to(self, element: str, index: int, action: str) -> Iterator[Command]:
        return (c for c in self.commands if (c.element, c.index, c.action) == (element, index, action))

    def agent_closes(self, time_s: int) -> bool:
        """Whether the operation that ends in this second is the agent's closing of a switch."""
        wanted = (time_s, "switch", "close", "done")
        return any((c.done_s, c.element, c.action, c.status) == wanted for c in self.commands)

    def ordered_by_agent(self, number: int, unit: DG | Storage, action: str) -> bool:
        """Whether the last such command that the unit has carried out by this state is the agent's."""
        done = [
            report
            for report in self.states[number]["commands"]
            if (report["element"], report["index"]) == (unit.element, unit.index)
            and (report["action"], report["status"]) == (action, "done")
        ]
        return bool(done) and max(reversed(done), key=lambda report: report["done_s"])["sender"] == AGENT

    @cached_property
    def round_trip_s(self) -> int:
        """How much older than a command's arrival the state behind it may be, if no message is lost."""
        link = self.study.link
        return sum(channel.delay_seconds + channel.jitter_seconds for channel in (link.commands, link.states))

    def unaided(self, number: int) -> Plant:
        """The grid at the time of this state, had the agent done nothing at all."""
        if self.study.tap_controllers or self.study.storages:  # these remember the states in between
            for earlier in range(self._unaided_until + 1 if number >= self._unaided_until > 0 else 0, number):
                self._unaided.at(self.states[earlier])
        self._unaided_until = number
        return self._unaided.at(self.states[number])
