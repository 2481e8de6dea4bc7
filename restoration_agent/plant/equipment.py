"""All devices at one instant, and what follows at once when one of them changes."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from restoration_agent.plant import islands
from restoration_agent.plant.dgs import Machine
from restoration_agent.plant.generators import Generators
from restoration_agent.plant.inputs import Inputs, Setting
from restoration_agent.plant.loads import Loads
from restoration_agent.plant.storage import Battery
from restoration_agent.plant.switchgear import Switchgear
from restoration_agent.plant.taps import Taps
from restoration_agent.plant.topology import Topology
from restoration_agent.plant.units import Unit, tolerance
from restoration_agent.protocol.messages import FaultReport, Happening
from restoration_agent.study.study import DG, GENERATOR_TABLES, Storage, Study


class Equipment:
    def __init__(self, study: Study, topology: Topology) -> None:
        self.study, self.topology, self.time_s = study, topology, 0
        self.news: list[Happening] = []  # not yet in the log
        self.last_event: dict[tuple[str, int], str] = {}  # by element, until a command is tried on it
        self.inputs, self.switchgear = Inputs(study), Switchgear(study, topology)
        self.live = topology.live(self.switchgear.closed)
        self.live_since_s = np.full(topology.count, np.nan)
        buses = topology.zones["bus"]
        self.loads = {
            "load": Loads(
                topology.zones_at_buses("load"), study.load_has_breaker, study.cold_load, self.live
            ),
            "bus": Loads(buses, study.bus_has_breaker, study.cold_load, self.live),
        }
        self.machines = [Machine(dg, *self._place(dg)) for dg in study.dgs]
        self.batteries = [Battery(storage, *self._place(storage)) for storage in study.storages]
        self.units: dict[tuple[str, int], Unit] = {
            (unit.element, unit.index): unit for unit in (*self.machines, *self.batteries)
        }
        self.generators = {table: self._generators(table) for table in GENERATOR_TABLES}
        self.bus_generators = Generators(buses, np.ones(len(buses), bool), study.switching.reconnect_seconds)
        self.taps = Taps(study, topology)

    def _place(self, unit: DG | Storage) -> tuple[int, int, int]:
        bus = int(self.study.net[unit.element].bus[unit.index])
        return self.row(unit.element, unit.index), bus, self.topology.zone_of("bus", bus)

    def _generators(self, table: str) -> Generators:
        frame = self.study.net[table]
        self_starting = ~frame.slack.to_numpy(bool) if table == "gen" else np.ones(len(frame), bool)
        self_starting[[unit.row for unit in self.units.values() if unit.element == table]] = False
        zones = self.topology.zones_at_buses(table)
        return Generators(zones, self_starting, self.study.switching.reconnect_seconds)

    def copy(self) -> Equipment:
        fixed = self.study, self.study.switching, self.topology, *self.study.dgs, *self.study.storages
        return copy.deepcopy(self, {id(thing): thing for thing in fixed})

    def row(self, table: str, index: int) -> int:
        return int(self.study.net[table].index.get_loc(index))

    def note(self, kind: str, element: str, index: int, **more: Any) -> None:
        entry: Any = {"time_s": self.time_s, "kind": kind, "element": element, "index": int(index), **more}
        self.news.append(entry)

    @property
    def formers(self) -> list[Unit]:
        return [unit for unit in self.units.values() if unit.forming]

    def is_closed(self, element: str, index: int) -> bool:
        positions = (self.switchgear if element == "switch" else self.loads[element]).closed
        return bool(positions[self.row(element, index)])

    # Powers

    def own(self, table: str) -> Setting:
        """What each element would take or give if it were supplied and left alone."""
        setting = self.inputs.own(table, self.study.actual, self.time_s // self.study.slot_s)
        for unit in self.units.values():
            if unit.element == table and unit.row in self.inputs.given[table]:
                setting.fix(unit.row, unit.cut(setting.at(unit.row)))
        return setting

    def cold_factor(self, element: str) -> np.ndarray | float:
        return self.loads[element].cold_factor(self.time_s // self.study.slot_s * self.study.slot_s)

    def setting(self, table: str) -> Setting:
        """What each element takes or gives."""
        power, scaling, on = self.own(table)
        if table == "load":
            return Setting(power * self.cold_factor("load"), scaling, on & self.loads["load"].supplied)
        generators = self.generators[table]
        on &= self.live[generators.zones] & ~generators.waiting(self.live_since_s, self.time_s)
        setting = Setting(power, scaling, on)
        generators.curtail(setting)
        for unit in self.units.values():
            if unit.element == table:
                own = setting.at(unit.row)
                if (output := unit.output(own) if on[unit.row] else 0j) != own:
                    setting.fix(unit.row, output)
        return setting

    def outputs_mw(self) -> list[tuple[Unit, float]]:
        flowing = {table: self.setting(table).flowing for table in {element for element, _ in self.units}}
        return [(unit, float(flowing[unit.element][unit.row].real)) for unit in self.units.values()]

    # Time

    def due_times_s(self) -> list[float]:
        """When a generator reconnects, a unit's energy ends, or a tap controller acts."""
        present = [(self.generators[table], self.inputs.in_service[table]) for table in GENERATOR_TABLES]
        present.append((self.bus_generators, self.inputs.on_buses["sgen"] != 0))
        times_s: list[float] = []
        for generators, on in present:
            back_s = generators.back_s(self.live_since_s)
            times_s += back_s[on & self.live[generators.zones] & (back_s > self.time_s)].tolist()
        times_s += [self.time_s + unit.seconds_left(p_mw) for unit, p_mw in self.outputs_mw()]
        controllers = self.taps.controllers
        return times_s + [max(c.due_s, self.time_s + 1) for c in controllers if c.due_s is not None]

    def run_until(self, time_s: int) -> None:
        """Nothing may fall due before."""
        for unit, p_mw in self.outputs_mw():
            unit.run(p_mw, time_s - self.time_s)
        self.time_s = time_s

    def ready_s(self, unit: Unit) -> float:
        """From when it takes set-points, as things stand."""
        if not self.live[unit.zone]:
            return math.inf
        return 0 if unit.warm else np.nan_to_num(self.live_since_s[unit.zone] + unit.rating.startup_s)

    # Changes

    def fault(self, element: str, index: int, repair_s: int | None) -> None:
        report = FaultReport(element=element, index=index, at_s=self.time_s, repair_s=repair_s)
        self._protect(self.switchgear.add_fault(report))
        self.settle()

    def repair(self, element: str, index: int) -> None:
        for row in self.switchgear.repair(element, index):
            fuse = int(self.study.net.switch.index[row])
            self.note("fuse_replaced", "switch", fuse)
            self.move("switch", fuse, True)
        self.settle()

    def move(self, element: str, index: int, close: bool, by_agent: bool = False) -> None:
        row = self.row(element, index)
        if element != "switch":
            self.loads[element].closed[row] = close
            return self.settle()
        if close and (meeting := islands.meeting(row, self.formers, self.switchgear, self.live)):
            if index in self.study.switching.synchronising:
                meeting[0].hand_over()
            else:
                self.trip(dict.fromkeys(meeting, "it was joined to another live part"), "out_of_sync")
        self.switchgear.closed[row] = close
        return self.settle(index if by_agent else None)

    def dispatch(self, unit: Unit, action: str, wanted: complex) -> bool:
        """A set-point, "form" or "stop". Says whether the unit took it."""
        own, was_lost = self.own(unit.element), unit.failed
        if action == "setpoint":
            taken = unit.follow(wanted, self.ready_s(unit) <= self.time_s, own.at(unit.row))
        elif action == "form":
            usable = own.on[unit.row] and self.study.net.bus.in_service[unit.bus]
            taken = bool(usable) and islands.can_form(unit, self.switchgear, self.live) and unit.form()
        elif taken := unit.forming:
            unit.trip()
        if unit.failed and not was_lost:
            self.note("dg_fails_to_start", unit.element, unit.index)
        if action != "setpoint":
            self.settle()
        return taken

    def trip(self, reasons: dict[Unit, str], kind: str = "island_trip") -> None:
        for unit, reason in reasons.items():
            self._stop(unit, reason, kind)
        self.settle()

    def settle(self, closing: int | None = None) -> None:
        """Protection acts on any fault that has been energised; then all on dead buses trips."""
        live = self._energised()
        for zone in self.switchgear.fault_zones:
            if live[zone]:
                if closing is not None:
                    self.note("closed_onto_fault", "switch", closing)
                self._protect(zone)
                live = self._energised()
        for unit in self.formers:
            step_mw, most_mw = self._step_mw(unit), unit.rating.max_step_mw
            if step_mw > most_mw + tolerance(most_mw):
                self._stop(unit, f"a load step of {step_mw:.4g} MW, above {most_mw:.4g}")
                live = self._energised()
        self.live_since_s[live & ~self.live] = self.time_s
        self.live = live
        for loads in self.loads.values():
            loads.update(live, self.time_s)
        for unit in self.units.values():
            if not live[unit.zone]:
                unit.trip()

    def _stop(self, unit: Unit, reason: str, kind: str = "island_trip") -> None:
        self.note(kind, unit.element, unit.index, reason=reason)
        unit.trip()

    def _forming_zones(self) -> np.ndarray:
        return self.topology.marked([unit.zone for unit in self.formers])

    def _energised(self) -> np.ndarray:
        return self.topology.live(self.switchgear.closed, self.switchgear.faulted, self._forming_zones())

    def _protect(self, zone: int) -> None:
        for row in self.switchgear.protect(zone, self._forming_zones()):
            self.note("trip", "switch", self.study.net.switch.index[row])
        for unit in self.formers:
            if islands.part_of(self.switchgear, [zone])[unit.zone]:
                self._stop(unit, "no breaker lies between it and the fault")

    def _step_mw(self, unit: Unit) -> float:
        island = islands.part_of(self.switchgear, [unit.zone])
        demand = {"load": self.own("load").flowing, "bus": self.inputs.on_buses["load"]}
        return sum(loads.step_mw(demand[element].real, island) for element, loads in self.loads.items())
