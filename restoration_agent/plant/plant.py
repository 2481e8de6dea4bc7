"""The grid in time: faults, protection, operations and generators, by the rules and not by the plan."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.plant.flow import Columns, Measurements, PowerFlow
from restoration_agent.plant.machines import Machine
from restoration_agent.plant.operations import Operations
from restoration_agent.plant.topology import Topology
from restoration_agent.protocol.messages import (
    AGENT,
    FROM_OUTSIDE,
    CommandReport,
    FaultReport,
    GridState,
    Happening,
    Order,
)
from restoration_agent.study.study import GENERATOR_TABLES, POWER_TABLES, Study

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class Plant:
    """It works on a copy of the study's net, or on `net`."""

    def __init__(self, study: Study, net: pandapowerNet | None = None) -> None:
        self.study, self.topology = study, Topology(study.net)
        self.flow = PowerFlow(copy.deepcopy(study.net) if net is None else net)
        self.operations = Operations(study.switching, self._allowed, self._carry_out)
        self.time_s = 0
        self.closed = self.topology.normally_closed.copy()
        self.load_closed = np.ones(len(study.net.load), bool)
        self.in_service = {
            table: study.net[table].in_service.to_numpy(bool, copy=True) for table in POWER_TABLES
        }
        self.bus_powers: dict[tuple[str, int], complex] = {}  # by "load" or "sgen", and bus index
        self.fixed_powers: dict[tuple[str, int], complex] = {}  # by table and row: set by other simulators
        self.machines = {dg.index: Machine(dg, study.net.sgen.index.get_loc(dg.index)) for dg in study.dgs}
        self.faults: list[FaultReport] = []
        self.log: list[Happening] = []
        self.locked, self.stuck = set(study.switching.locked), set[int]()
        self._zones = {table: self.topology.zones_at_buses(table) for table in (*POWER_TABLES, "ext_grid")}
        self._scaling = {table: study.net[table].scaling.to_numpy(float) for table in POWER_TABLES}
        self.live = self.topology.live(self.closed)
        self.live_since_s = np.full(self.topology.count, np.nan)
        self._supplied = self.live[self._zones["load"]]
        self._resupplied_s = np.full(len(study.net.load), np.nan)

    def next_happening_s(self) -> int | None:
        """When an operation ends, a generator reconnects or a tank runs dry."""
        now_s, times_s = self.time_s, self.operations.due_times_s()
        for table in GENERATOR_TABLES:
            zones = self._zones[table][self._self_starting(table)]
            times_s += np.nan_to_num(
                self.live_since_s[zones] + self.study.switching.reconnect_seconds
            ).tolist()
        for machine, power in self._machine_outputs():
            if math.isfinite(left_s := machine.seconds_of_fuel(power.real)):
                times_s.append(now_s + int(left_s))
        return min((int(time_s) for time_s in times_s if time_s > now_s), default=None)

    def next_change_s(self) -> int:
        next_slot_s = (self.time_s // self.study.slot_s + 1) * self.study.slot_s
        return min(self.next_happening_s() or next_slot_s, next_slot_s)

    def advance(self, time_s: int, events: Iterable[Happening] = ()) -> None:
        """The events come after the operations that end in their second."""
        while self.time_s < time_s:
            until_s = min(self.next_change_s(), time_s)
            for machine, power in self._machine_outputs():
                machine.used_mwh += max(power.real, 0) * (until_s - self.time_s) / 3600
            self.time_s = until_s
            self.operations.work(until_s)
        for event in events:
            self.happen(event)

    def receive(self, orders: Iterable[Order], sender: str = AGENT) -> None:
        for order in orders:
            delay_s = 0 if order["id"] == FROM_OUTSIDE else self.study.agent.command_delay_seconds
            self.operations.receive({"sender": sender, **order}, self.time_s, delay_s)
        self.operations.work(self.time_s)

    def happen(self, event: Happening) -> None:
        kind, element, index = event["kind"], event["element"], event["index"]
        if element not in self.study.net or index not in self.study.net[element].index:
            raise InputError(f"event {kind!r}: the grid has no {element} {index}")
        if kind == "stuck":
            self.stuck.add(index)
        elif kind == "slow":
            self.operations.extra_s[index] = event["extra_s"]
        elif kind == "dg_fails_to_start":
            self.machines[index].will_not_start = True
        else:
            self._note(kind, element, index)
            self._visible_event(kind, element, index, event.get("repair_s"))

    def _visible_event(self, kind: str, element: str, index: int, repair_s: int | None) -> None:
        if kind == "fault":
            self.faults.append(FaultReport(element=element, index=index, at_s=self.time_s, repair_s=repair_s))
            self._protect(self.topology.zone_of(element, index))
        elif kind == "repair":
            self.faults = [
                fault for fault in self.faults if (fault["element"], fault["index"]) != (element, index)
            ]
        elif kind in ("lock", "unlock"):
            self.locked = self.locked | {index} if kind == "lock" else self.locked - {index}
        elif kind in ("open", "close"):
            self._move(element, index, kind == "close")
        elif kind == "dg_trip":
            self.machines[index].trip(for_good=True)
        else:
            raise InputError(f"there is no event of the kind {kind!r}")
        self._settle()

    def _note(self, kind: str, element: str, index: int) -> None:
        self.log.append(Happening(time_s=self.time_s, kind=kind, element=element, index=int(index)))

    def _fault_zones(self) -> list[int]:
        return [self.topology.zone_of(fault["element"], fault["index"]) for fault in self.faults]

    @property
    def faulted(self) -> np.ndarray:
        return self.topology.marked(self._fault_zones())

    def _protect(self, zone: int) -> None:
        topology = self.topology
        if self.study.switching.protection == "ideal":
            opening = topology.around(topology.marked([zone])) & self.closed
        else:
            opening = topology.breakers_for(zone, self.closed, self.faulted)
        self.closed &= ~opening
        for index in self.study.net.switch.index[opening]:
            self._note("trip", "switch", index)

    def _move(self, element: str, index: int, close: bool) -> None:
        positions = self.closed if element == "switch" else self.load_closed
        positions[self.study.net[element].index.get_loc(index)] = close

    def _settle(self, closing: int | None = None) -> None:
        """Protection acts on any fault that has been energised; then generators on dead buses trip."""
        live = self.topology.live(self.closed, self.faulted)
        for zone in self._fault_zones():
            if live[zone]:
                if closing is not None:
                    self._note("closed_onto_fault", "switch", closing)
                self._protect(zone)
                live = self.topology.live(self.closed, self.faulted)
        self.live_since_s[live & ~self.live] = self.time_s
        self.live = live
        supplied = live[self._zones["load"]] & self.load_closed
        self._resupplied_s[supplied & ~self._supplied] = self.time_s
        self._supplied = supplied
        for machine in self.machines.values():
            if not live[self._zones["sgen"][machine.row]]:
                machine.trip()

    def _allowed(self, command: CommandReport) -> bool:
        element, index = command["element"], command["index"]
        if element == "sgen" or command["action"] == "setpoint":
            return element == "sgen" and command["action"] == "setpoint" and index in self.machines
        if element not in ("switch", "load") or index not in self.study.net[element].index:
            return False
        if element == "load":
            return bool(self.study.load_has_breaker[self.study.net.load.index.get_loc(index)])
        return index not in self.locked

    def _carry_out(self, command: CommandReport) -> bool:
        element, index, action = command["element"], command["index"], command["action"]
        if action == "setpoint":
            return self._set(self.machines[index], complex(command["p_mw"] or 0, command["q_mvar"] or 0))
        if element == "switch" and index in self.stuck:
            return False
        if command["id"] == FROM_OUTSIDE:
            self._note(action, element, index)
        self._move(element, index, action == "close")
        self._settle(index if element == "switch" and command["id"] != FROM_OUTSIDE else None)
        return True

    def is_ready(self, dg_index: int) -> bool:
        machine = self.machines[dg_index]
        zone = self._zones["sgen"][machine.row]
        return bool(self.live[zone] and not self.live_since_s[zone] + machine.rating.startup_s > self.time_s)

    def _set(self, machine: Machine, wanted: complex) -> bool:
        ready, was_lost = self.is_ready(machine.rating.index), machine.failed
        taken = machine.follow(wanted, ready, self._own_power("sgen")[machine.row])
        if machine.failed and not was_lost:
            self._note("dg_fails_to_start", "sgen", machine.rating.index)
        return taken

    def _self_starting(self, table: str) -> np.ndarray:
        """The generators on live buses that come back by themselves."""
        chosen = self.in_service[table] & self.live[self._zones[table]]
        if table == "sgen":
            chosen[[machine.row for machine in self.machines.values()]] = False
        return chosen & ~self.study.net.gen.slack.to_numpy(bool) if table == "gen" else chosen

    def _profile(self, table: str) -> np.ndarray:
        """Before pandapower's scaling. The last slot holds for good."""
        actual = self.study.actual
        slot = min(self.time_s // self.study.slot_s, len(actual.p_mw[table]) - 1)
        return actual.p_mw[table][slot] + 1j * actual.q_mvar[table][slot]

    def _own_power(self, table: str) -> np.ndarray:
        return self._profile(table) * self._scaling[table]

    def _machine_outputs(self) -> list[tuple[Machine, complex]]:
        own = self._own_power("sgen") if self.machines else np.zeros(0)
        on = self.in_service["sgen"] & self.live[self._zones["sgen"]]
        return [(m, m.output(complex(own[m.row])) if on[m.row] else 0j) for m in self.machines.values()]

    def connected(self, table: str) -> np.ndarray:
        """The rows that are in service, live, and not switched off or waiting to reconnect."""
        zones = self._zones[table]
        if table == "load":
            return self.in_service[table] & self._supplied
        waiting = self.live_since_s[zones] + self.study.switching.reconnect_seconds > self.time_s
        return self.in_service[table] & self.live[zones] & ~(waiting & self._self_starting(table))

    def _setting(self, table: str) -> tuple[np.ndarray, np.ndarray]:
        """What belongs in the table: powers and scaling. A set-point is not scaled."""
        power, scaling = self._profile(table), self._scaling[table].copy()
        if table == "load" and self.study.cold_load.extra:
            slot_start_s = self.time_s // self.study.slot_s * self.study.slot_s
            power *= self.study.cold_load.factor(slot_start_s, self._resupplied_s)
        fixed = {row: value for (name, row), value in self.fixed_powers.items() if name == table}
        if table == "sgen":
            fixed |= {
                m.row: value for m, value in self._machine_outputs() if m.setpoint is not None or not value
            }
        power[list(fixed)], scaling[list(fixed)] = list(fixed.values()), 1.0
        return power, scaling

    def columns(self) -> Columns:
        feeding = self.study.net.ext_grid.in_service.to_numpy(bool) & ~self.faulted[self._zones["ext_grid"]]
        columns = {("switch", "closed"): self.closed, ("ext_grid", "in_service"): feeding}
        for table in POWER_TABLES:
            power, columns[table, "scaling"] = self._setting(table)
            columns[table, "in_service"], columns[table, "p_mw"] = self.connected(table), power.real
            if table != "gen":
                columns[table, "q_mvar"] = power.imag
        return columns

    def measure(self) -> Measurements:
        return self.flow.run(self.columns(), self.bus_powers, bool(self.live.any()))

    def state(self) -> GridState:
        measured, net, bus_zones = self.measure(), self.study.net, self.topology.zones["bus"]
        flowing = {
            table: np.prod(self._setting(table), axis=0) * self.connected(table) for table in POWER_TABLES
        }
        on_buses = {table: np.zeros(len(net.bus), complex) for table in ("load", "sgen")}
        for (table, bus), power in self.bus_powers.items():
            on_buses[table][net.bus.index.get_loc(bus)] += power
        bus_demand, slot = on_buses["load"] - on_buses["sgen"], self.time_s // self.study.slot_s
        return GridState(
            time_s=self.time_s,
            converged=measured.converged,
            switch_closed=self.closed.tolist(),
            load_closed=self.load_closed.tolist(),
            load_resupplied_s=_listed(self._resupplied_s, int),
            bus_energised=self.live[bus_zones].tolist(),
            bus_reenergised_s=_listed(self.live_since_s[bus_zones], int),
            vm_pu=_listed(measured.vm_pu),
            loading_percent={table: _listed(values) for table, values in measured.loading_percent.items()},
            p_mw={table: power.real.tolist() for table, power in flowing.items()},
            q_mvar={table: power.imag.tolist() for table, power in flowing.items()},
            bus_p_mw=bus_demand.real.tolist(),
            bus_q_mvar=bus_demand.imag.tolist(),
            losses_mw=measured.losses_mw if measured.converged else None,
            faults=list(self.faults),
            locked=sorted(self.locked),
            dgs=[machine.report() for machine in self.machines.values()],
            # A report changes only while it is pending.
            commands=[r.copy() if r["status"] == "pending" else r for r in self.operations.reports],
            log=list(self.log),
            bus_load_closed=[True] * len(net.bus),
            bus_resupplied_s=_listed(self.live_since_s[bus_zones], int),
            bus_load_p_mw=on_buses["load"].real.tolist(),
            bus_load_q_mvar=on_buses["load"].imag.tolist(),
            bus_gen_p_mw=on_buses["sgen"].real.tolist(),
            bus_gen_q_mvar=on_buses["sgen"].imag.tolist(),
            bus_gen_connected=self.live[bus_zones].tolist(),
            overrides=[],
            load_demand_mw=self.study.load_demand_mw(self.study.actual)[: slot + 1][-1].tolist(),
            locked_loads=[],
            locked_buses=[],
            tap_pos={table: _listed(net[table].tap_pos.to_numpy(float)) for table in ("trafo", "trafo3w")},
            tap_controller_due_s=[],
            curtailed=[],
            curtailed_mw=0.0,
            storages=[],
        )


def _listed(values: np.ndarray, kind: type = float) -> list[Any]:
    return [None if math.isnan(value) else kind(value) for value in values.tolist()]
