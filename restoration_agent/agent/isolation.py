"""The last check before a closing, whoever planned it: no fault that the state lists may be energised."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from restoration_agent.agent.situation import unit_reports
from restoration_agent.plant.topology import Topology
from restoration_agent.protocol.messages import Command, FaultReport, GridState
from restoration_agent.study.study import Study


class Isolation:
    def __init__(self, study: Study) -> None:
        self.study = study

    @cached_property
    def topology(self) -> Topology:
        return Topology(self.study.net)

    def energised_by(self, commands: Sequence[Command], state: GridState) -> FaultReport | None:
        """The fault that the last of these commands would energise, once the others are done."""
        last, net = commands[-1], self.study.net
        if not state["faults"] or (last.element, last.action) != ("switch", "close"):
            return None
        topology, closed = self.topology, np.array(state["switch_closed"], bool)
        forming = {unit for unit, report in unit_reports(state).items() if report["forming"]}
        for command in commands:
            if command.element == "switch":
                closed[net.switch.index.get_loc(command.index)] = command.action == "close"
            elif command.action == "form":
                forming.add((command.element, command.index))
            elif command.action == "stop":
                forming.discard((command.element, command.index))
        zones = [topology.zone_of(fault["element"], fault["index"]) for fault in state["faults"]]
        sources = [topology.zone_of("bus", net[element].bus[index]) for element, index in forming]
        live = topology.live(closed, topology.marked(zones), topology.marked(sources))
        return next((fault for fault, zone in zip(state["faults"], zones, strict=True) if live[zone]), None)
