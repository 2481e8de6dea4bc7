"""What other simulators write to single elements of the plant, and read from them."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from typing import Any

from restoration_agent.agent.situation import unit_reports
from restoration_agent.errors import InputError
from restoration_agent.protocol.checks import checked_number, checked_position
from restoration_agent.protocol.commands import unit_of
from restoration_agent.protocol.messages import Happening
from restoration_agent.sims.base import received
from restoration_agent.sims.entities import BUS_INPUTS, MODELS, SETPOINT, parse
from restoration_agent.sims.loop import Loop

log = logging.getLogger("restoration_agent")


class Ports:
    """mosaik repeats an input at every step. It acts only when it changes, so that it does not undo
    protection or the agent. None and NaN are no new value: the sender's last one holds."""

    def __init__(self, loop: Loop) -> None:
        self.loop, self.plant, self.net = loop, loop.plant, loop.plant.flow.net
        self._by_sender: dict[tuple[str, str], dict[str, Any]] = {}
        self._last: dict[tuple[str, str], Any] = {}
        self._first_nan_s: dict[str, int] = {}  # by connection

    def write(self, inputs: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> bool:
        """Says whether any has changed."""
        changed = []
        for eid, attributes in inputs.items():
            for attribute in attributes:
                value = self._value(inputs, eid, attribute)
                if value is not None and value != self._last.get((eid, attribute)):
                    self._last[eid, attribute] = value
                    changed.append((eid, attribute))
        for eid, attribute in changed:
            self._write(eid, attribute)
        return bool(changed)

    def _value(self, inputs: Any, eid: str, attribute: str) -> Any:
        model, values = MODELS[parse(eid)[0]], self._by_sender.setdefault((eid, attribute), {})
        if self.loop.plain:  # as mosaik-pandapower-2, which adds up only what comes in this step
            for sender in values.keys() - inputs[eid][attribute].keys():
                del values[sender]
        for sender, where, given in received(inputs, eid, attribute):
            if attribute not in (*model.inputs, *model.controls):
                raise InputError(f"{where}: this is an output")
            value = (checked_position if attribute == "closed" else checked_number)(given, where)
            if value is not None:
                values[sender] = value
            elif where not in self._first_nan_s:
                self._first_nan_s[where] = self.plant.time_s
                if len(self._first_nan_s) == 1:
                    log.warning(self.notes()[0])
        if not values:
            return None
        return all(values.values()) if attribute == "closed" else math.fsum(values.values())

    def notes(self) -> list[str]:
        if not self._first_nan_s:
            return []
        (where, time_s), others = next(iter(self._first_nan_s.items())), len(self._first_nan_s) - 1
        more = f", and on {others} more" * bool(others)
        return [f"NaN came on {where} at {time_s} s{more}. It counts as no new value: the last one holds."]

    def _write(self, eid: str, attribute: str) -> None:
        plant, (name, index), value = self.plant, parse(eid), self._last[eid, attribute]
        table = MODELS[name].table
        if attribute in BUS_INPUTS:
            kind = BUS_INPUTS[attribute][0]
            parts = (
                self._last.get((eid, key), 0) * unit for key, (to, unit) in BUS_INPUTS.items() if to == kind
            )
            plant.set_bus_power(kind, index, complex(sum(parts)))
        elif attribute == "closed":
            if value != plant.is_closed(table, index):
                plant.happen(Happening(kind="close" if value else "open", element=table, index=index))
        elif name == "ControlledGen":
            self._feed(index, value)
        elif attribute == SETPOINT[1] and table == "gen" and not unit_of(plant.study, table, index):
            senders = ", ".join(self._by_sender[eid, attribute])
            raise InputError(
                f"{senders} -> {eid}.{attribute}: a gen holds its voltage, unless it is a [[dg]]"
            )
        else:
            plant.set_power(table, index, *(self._last.get((eid, key)) for key in SETPOINT))

    def _feed(self, index: int, p_mw: float) -> None:
        known = self.plant.study.net.gen
        if index in known.index:
            self.plant.set_power("gen", index, p_mw * known.scaling[index])
        else:
            self.net.gen.at[index, "p_mw"] = p_mw
            self.plant.flow.forget()

    def read(self, eid: str, attribute: str) -> Any:
        plant, (name, index) = self.plant, parse(eid)
        model = MODELS[name]
        if attribute in model.results:
            return float(self.net[f"res_{model.table}"].at[index, model.results[attribute]])
        if attribute in model.readings:
            return self._reading(model.table, index, attribute)
        if attribute == "closed":
            return plant.is_closed(model.table, index)
        if attribute != "energised":
            return self._last.get((eid, attribute))
        if name == "ControlledGen":  # it may be newer than the study
            return plant.is_live("bus", self.net.gen.at[index, "bus"])
        return plant.is_live(model.table, index) and (name != "Load" or plant.is_closed("load", index))

    def _reading(self, table: str, index: int, attribute: str) -> Any:
        """NaN where the element has no such thing."""
        plant, state = self.plant, self.loop.state
        if attribute == "tap_pos":
            return plant.tap_pos(table, index)
        if attribute == "loading[%]":
            percent = state["loading_percent"][table][self.net[table].index.get_loc(index)]
            return math.nan if percent is None else percent
        if attribute == "forming":
            return unit_reports(state).get((table, index), {}).get("forming", False)
        if attribute == "P_limit[MW]":
            limits = {(one["element"], one["index"]): one["p_mw"] for one in state["curtailed"]}
            return limits.get((table, index), math.nan)
        unit = unit_of(plant.study, table, index)
        return plant.soc_mwh(index) * (100 / unit.energy_mwh if unit and attribute == "soc[%]" else 1)
