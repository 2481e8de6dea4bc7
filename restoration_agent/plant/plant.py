"""The grid in time: it takes events, orders and other simulators' inputs, and follows the rules, not a plan."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.plant import relays
from restoration_agent.plant.equipment import Equipment
from restoration_agent.plant.flow import Columns, Measurements, PowerFlow
from restoration_agent.plant.inputs import Given, Inputs, completed
from restoration_agent.plant.operations import Operations
from restoration_agent.plant.readings import grid_state
from restoration_agent.plant.topology import Topology
from restoration_agent.protocol.commands import ACTIONS, BREAKER, TAP, lacking
from restoration_agent.protocol.messages import (
    AGENT,
    FROM_OUTSIDE,
    CommandReport,
    GridState,
    Happening,
    Order,
)
from restoration_agent.study.study import Study

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class Plant:
    """It works on a copy of the study's net, or on `net`.

    Relays judge a second by its last inputs, since a set-point may still follow an operation or a new slot.
    What they have done shows at once, is taken back if more comes in that second, and is logged after it.
    """

    def __init__(self, study: Study, net: pandapowerNet | None = None) -> None:
        self.topology = Topology(study.net)
        self.flow = PowerFlow(copy.deepcopy(study.net) if net is None else net)
        self.operations = Operations(study, self._allowed, self._carry_out)
        self._log: list[Happening] = []
        self._equipment = Equipment(study, self.topology)
        self._judged: Equipment | None = None  # after the relays
        self._waiting: dict[tuple[str, int], Given] = {}  # others' set-points for units that are not ready

    @property
    def equipment(self) -> Equipment:
        """As it ends this second, unless more comes. For reading only."""
        if self._judged is None:
            self._log += self._equipment.news
            self._equipment.news.clear()
            self._judged = self._equipment
            if relays.are_armed(self._equipment):
                self._judged = self._equipment.copy()
                relays.act(self._judged, self.flow)
        return self._judged

    def _changing(self) -> Equipment:
        self._judged = None
        return self._equipment

    @property
    def study(self) -> Study:
        return self._equipment.study

    @study.setter
    def study(self, study: Study) -> None:
        """The same study with other profiles."""
        self._changing().study = study

    # Time

    @property
    def time_s(self) -> int:
        return self._equipment.time_s

    def next_happening_s(self) -> int | None:
        """When an operation ends, a device acts by itself, or an island's trip is logged."""
        equipment = self.equipment
        times_s = [*self.operations.due_times_s(), *equipment.due_times_s()]
        times_s += [equipment.ready_s(equipment.units[unit]) for unit in self._waiting]
        times_s += [self.time_s + 1 for entry in equipment.news if entry["kind"] == "island_trip"]
        return min((int(time_s) for time_s in times_s if self.time_s + 1 <= time_s < math.inf), default=None)

    def next_change_s(self) -> int:
        next_slot_s = (self.time_s // self.study.slot_s + 1) * self.study.slot_s
        return min(self.next_happening_s() or next_slot_s, next_slot_s)

    def advance(self, time_s: int, events: Iterable[Happening] = ()) -> None:
        """The events come after the operations that end in their second."""
        while self.time_s < time_s:
            until_s = min(self.next_change_s(), time_s)
            self._equipment = self.equipment
            self._changing().run_until(until_s)
            self._work()
        for event in events:
            self.happen(event)

    # Orders

    def receive(self, orders: Iterable[Order], sender: str = AGENT) -> None:
        """`sender` counts for the orders that name none."""
        for order in orders:
            self.operations.receive({"sender": sender, **order}, self.time_s)
        self._work()

    def _work(self) -> None:
        self.operations.work(self.time_s)
        for (element, index), given in list(self._waiting.items()):
            unit = self._equipment.units[element, index]
            power = completed(given, unit.setpoint or 0j)
            if not power or self._equipment.ready_s(unit) <= self.time_s:
                del self._waiting[element, index]
                order: Any = {"id": FROM_OUTSIDE, "element": element, "index": index, "action": "setpoint"}
                order |= {"p_mw": power.real, "q_mvar": power.imag, "sender": "P_set"}
                self.operations.receive(order, self.time_s)
                self.operations.work(self.time_s)

    def _allowed(self, command: CommandReport) -> bool:
        equipment, element, index, action = (
            self._equipment,
            command["element"],
            command["index"],
            command["action"],
        )
        if action not in ACTIONS.get(element, ()) or index not in self.study.net[element].index:
            return False
        if element == "switch":
            return index not in equipment.switchgear.out_of_bounds
        if loads := equipment.loads.get(element):
            return bool(loads.has_breaker[equipment.row(element, index)]) and index not in loads.locked
        finite = math.isfinite(command["p_mw"] or 0) and math.isfinite(command["q_mvar"] or 0)
        return finite and not lacking(self.study, element, index, action)

    def _carry_out(self, command: CommandReport) -> bool:
        equipment, element, index, action = (
            self._changing(),
            command["element"],
            command["index"],
            command["action"],
        )
        if element == "switch" and index in equipment.switchgear.stuck:
            return False
        power, sender = complex(command["p_mw"] or 0, command["q_mvar"] or 0), command["sender"]
        before = len(equipment.news)
        done = self._act(action, element, index, power, sender == AGENT)
        if done and sender != AGENT and (command["id"] != FROM_OUTSIDE or action != "setpoint"):
            entry = Happening(time_s=self.time_s, kind=action, element=element, index=index, sender=sender)
            if action == "setpoint":
                entry["p_mw"], entry["q_mvar"] = power.real, power.imag
            equipment.news.insert(before, entry)
        return done

    def _act(self, action: str, element: str, index: int, power: complex, by_agent: bool = False) -> bool:
        equipment = self._changing()
        if action in BREAKER:
            equipment.move(element, index, action == "close", by_agent)
        elif action in TAP:
            return equipment.taps.step(element, index, 1 if action == "tap_up" else -1)
        elif unit := equipment.units.get((element, index)):
            return equipment.dispatch(unit, action, power)
        else:
            limit_mw = max(power.real, 0.0) if action == "setpoint" else None
            equipment.generators[element].set_limit(equipment.row(element, index), limit_mw)
        return True

    # Events

    def happen(self, event: Happening) -> None:
        """An event, or another sender's command as the log has it."""
        equipment, kind, element, index = self._changing(), event["kind"], event["element"], event["index"]
        if element not in self.study.net or index not in self.study.net[element].index:
            raise InputError(f"event {kind!r}: the grid has no {element} {index}")
        if kind not in ("stuck", "slow", "dg_fails_to_start"):  # nobody sees these until it is tried
            equipment.note(kind, element, index)
        if kind == "stuck":
            equipment.switchgear.stuck.add(index)
        elif kind == "slow":
            self.operations.extra_s[index] = event["extra_s"]
        elif kind == "dg_fails_to_start":
            equipment.units[element, index].will_not_start = True
        elif kind == "dg_trip":
            equipment.units[element, index].trip(for_good=True)
            equipment.settle()
        elif kind == "fault":
            equipment.fault(element, index, event.get("repair_s"))
        elif kind == "repair":
            equipment.repair(element, index)
        elif kind in ("lock", "unlock"):
            locked = (equipment.switchgear if element == "switch" else equipment.loads[element]).locked
            locked.add(index) if kind == "lock" else locked.discard(index)
        elif kind in ACTIONS.get(element, ()):
            self._act(kind, element, index, complex(event.get("p_mw") or 0, event.get("q_mvar") or 0))
        else:
            raise InputError(f"there is no event of the kind {kind!r} for a {element}")

    # Other simulators' inputs

    @property
    def inputs(self) -> Inputs:
        """For reading only."""
        return self._equipment.inputs

    def set_bus_power(self, kind: str, bus: int, power: complex) -> None:
        """`kind` is "load" or "sgen"."""
        row = self._equipment.row("bus", bus)
        if self._equipment.inputs.on_buses[kind][row] != power:
            self._changing().inputs.on_buses[kind][row] = power

    def set_power(
        self, table: str, index: int, p_mw: float | None = None, q_mvar: float | None = None
    ) -> None:
        """In place of the profile. To a unit, a changed value is a set-point that waits until it is ready."""
        row, given = self._equipment.row(table, index), (p_mw, q_mvar)
        if self._equipment.inputs.given[table].get(row, (None, None)) == given:
            return
        equipment = self._changing()
        self._waiting.pop((table, index), None)
        if given == (None, None):
            del equipment.inputs.given[table][row]
            return
        equipment.inputs.given[table][row] = given
        # While half of its power comes from its profile, a unit goes on following that.
        if (unit := equipment.units.get((table, index))) and not (None in given and unit.setpoint is None):
            self._waiting[table, index] = given
            self._work()

    def set_in_service(self, table: str, index: int, in_service: bool) -> None:
        row = self._equipment.row(table, index)
        if self._equipment.inputs.in_service[table][row] != in_service:
            equipment = self._changing()
            equipment.inputs.in_service[table][row] = in_service
            if (unit := equipment.units.get((table, index))) and unit.forming:
                equipment.trip({unit: "it was taken out of service"})

    # Readings

    @property
    def closed(self) -> np.ndarray:
        return self._equipment.switchgear.closed

    @property
    def faulted(self) -> np.ndarray:
        return self._equipment.switchgear.faulted

    @property
    def live(self) -> np.ndarray:
        return self.equipment.live

    def is_closed(self, element: str, index: int) -> bool:
        positions = self.closed if element == "switch" else self._equipment.loads[element].closed
        return bool(positions[self._equipment.row(element, index)])

    def is_live(self, table: str, index: int) -> bool:
        """A switch is if either side is, and a load or generator if its bus is."""
        return bool(self.live[self.topology.zones_of(table, index)].any())

    def tap_pos(self, table: str, index: int) -> float:
        return float(self.equipment.taps.positions[table][self._equipment.row(table, index)])

    def soc_mwh(self, index: int) -> float:
        """NaN for a storage that is not dispatchable."""
        return next((one.energy_mwh for one in self._equipment.batteries if one.index == index), math.nan)

    def columns(self) -> Columns:
        return relays.columns(self.equipment)

    def measure(self) -> Measurements:
        return relays.solve(self.equipment, self.flow)

    def state(self) -> GridState:
        return grid_state(self.equipment, self.measure(), self.operations.reports, self._log)
