"""What other simulators write to single elements of the plant, and read from them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from restoration_agent.plant.plant import FROM_OUTSIDE, Plant
from restoration_agent.protocol.messages import Happening, Order
from restoration_agent.sims.entities import BUS_INPUTS, MODELS, SETPOINT, parse


class Ports:
    """mosaik repeats an input at every step. A position or a DG's set-point acts only when it changes, so
    that it does not undo protection or the agent."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.net = plant, plant.flow.net
        self._last: dict[tuple[str, str], Any] = {}
        self._waiting: dict[int, complex] = {}  # set-points of DGs that are not ready yet

    def write(self, inputs: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> None:
        for eid, attributes in inputs.items():
            for attribute, by_sender in attributes.items():
                values = [value for value in by_sender.values() if value is not None]
                if values:
                    self._write(eid, attribute, all(values) if attribute == "closed" else float(sum(values)))
        for index, power in list(self._waiting.items()):
            if self.plant.is_ready(index) or not power:
                del self._waiting[index]
                order = Order(id=FROM_OUTSIDE, element="sgen", index=index, action="setpoint")
                self.plant.receive([{**order, "p_mw": power.real, "q_mvar": power.imag}])

    def _write(self, eid: str, attribute: str, value: Any) -> None:
        plant, (name, index) = self.plant, parse(eid)
        table, changed = MODELS[name].table, self._last.get((eid, attribute)) != value
        self._last[eid, attribute] = value
        if attribute in BUS_INPUTS:
            kind = BUS_INPUTS[attribute][0]
            parts = (
                self._last.get((eid, key), 0) * unit for key, (to, unit) in BUS_INPUTS.items() if to == kind
            )
            plant.bus_powers[kind, index] = complex(sum(parts))
        elif attribute == "closed":
            if changed and value != self.read(eid, "closed"):
                plant.happen(Happening(kind="close" if value else "open", element=table, index=index))
        elif name == "ControlledGen":
            self._feed(index, value)
        elif attribute in SETPOINT:
            power = complex(*(self._last.get((eid, key), 0) for key in SETPOINT))
            if table != "sgen" or index not in plant.machines:
                plant.fixed_powers[table, self.net[table].index.get_loc(index)] = power
            elif changed:
                self._waiting[index] = power

    def _feed(self, index: int, p_mw: float) -> None:
        known = self.plant.study.net.gen
        if index in known.index:
            self.plant.fixed_powers["gen", known.index.get_loc(index)] = p_mw * known.scaling[index]
        else:
            self.net.gen.at[index, "p_mw"] = p_mw
            self.plant.flow.forget()

    def read(self, eid: str, attribute: str) -> Any:
        plant, (name, index) = self.plant, parse(eid)
        model = MODELS[name]
        if attribute in model.results:
            return float(self.net[f"res_{model.table}"].at[index, model.results[attribute]])
        if attribute == "closed":
            positions = plant.closed if name == "Switch" else plant.load_closed
            return bool(positions[self.net[model.table].index.get_loc(index)])
        if attribute != "energised":
            return self._last.get((eid, attribute))
        if name == "Switch":
            return bool(plant.live[plant.topology.sides[self.net.switch.index.get_loc(index)]].any())
        if model.buses == ("bus",):
            live = plant.live[plant.topology.zone_of("bus", self.net[model.table].at[index, "bus"])]
            return bool(live and (name != "Load" or self.read(eid, "closed")))
        return bool(plant.live[plant.topology.zone_of(model.table, index)])
