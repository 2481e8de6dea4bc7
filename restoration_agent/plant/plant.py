"""The grid in time: it takes events, orders and others' inputs, and follows the rules and not the plan."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.plant import actions, relays
from restoration_agent.plant.equipment import Equipment
from restoration_agent.plant.flow import Columns, Measurements, PowerFlow
from restoration_agent.plant.inputs import Given, Inputs, completed
from restoration_agent.plant.operations import Operations
from restoration_agent.plant.readings import grid_state
from restoration_agent.plant.topology import Topology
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
        self.flow = PowerFlow(study.net, borrowed=True) if net is None else PowerFlow(net)
        self.operations = Operations(study, self._allowed, self._carry_out)
        self._log: list[Happening] = []
        self._equipment = Equipment(study, self.topology)
        self._judged: Equipment | None = None  # after the relays
        self._measured: Measurements | None = None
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
        self._judged = self._measured = None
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

    # Orders and events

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
        return actions.is_allowed(self._equipment, command)

    def _carry_out(self, command: CommandReport) -> bool:
        return actions.carry_out(self._changing(), command)

    def happen(self, event: Happening) -> None:
        """An event, or another sender's command as the log has it."""
        kind, element, index = event["kind"], event["element"], event["index"]
        if element not in self.study.net or index not in self.study.net[element].index:
            raise InputError(f"event {kind!r}: the grid has no {element} {index}")
        if kind == "slow":
            self.operations.extra_s[index] = event["extra_s"]
        elif not actions.is_old_news(self._equipment, event):
            actions.happen(self._changing(), event)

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
        return self._equipment.is_closed(element, index)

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
        if self._measured is None or not self.flow.holds(self._measured):
            self._measured = relays.solve(self.equipment, self.flow)
        return self._measured

    def state(self) -> GridState:
        return grid_state(self.equipment, self.measure(), self.operations.report(), self._log)
