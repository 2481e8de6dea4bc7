"""Tap changers: moved a step at a time by command, or by their controllers."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from restoration_agent.plant.topology import Topology
from restoration_agent.study.grids.inspection import SWITCHED_TABLE
from restoration_agent.study.study import Study, Tap, TapController

if TYPE_CHECKING:
    from pandapower import pandapowerNet

TABLES = ("trafo", "trafo3w")
MOST_ROUNDS = 100  # more than any tap changer has steps; a controller that hunts is left where it then is


class Controller:
    """It steps as pandapower's controllers do, but stands still while its transformers are cut off."""

    def __init__(self, rules: TapController, net: pandapowerNet, topology: Topology) -> None:
        self.rules, self.bus_row = rules, net.bus.index.get_loc(rules.bus)
        self.rows = net[rules.element].index.get_indexer(list(rules.indices))
        self.outside_since_s: int | None = None
        first, switch = net[rules.element].iloc[self.rows[0]], net.switch
        self._zones = topology.zones[rules.element][self.rows]
        own = (switch.et.map(SWITCHED_TABLE) == rules.element) & switch.bus.isin([rules.bus, first.hv_bus])
        self._switches = [np.flatnonzero(own & (switch.element == index)) for index in rules.indices]
        self._held = rules.bus in net.ext_grid.bus[net.ext_grid.in_service].to_numpy()
        turned = math.cos(math.radians(np.nan_to_num(first.tap_step_degree))) < 0
        flips = first.tap_side != "hv", rules.bus == first.hv_bus, first.tap_step_percent < 0, turned
        self._lowering = (-1) ** sum(map(bool, flips))  # the direction that lowers the bus's voltage
        side = "mv" if first.get("mv_bus") == rules.bus else "lv"
        kv = net.bus.vn_kv
        ratio = first[f"vn_{side}_kv"] / first.vn_hv_kv * kv[first.hv_bus] / kv[first[f"{side}_bus"]]
        self._pu_a_step = abs(first.tap_step_percent) / 100 * ratio

    @property
    def due_s(self) -> int | None:
        return None if self.outside_since_s is None else self.outside_since_s + self.rules.delay_s

    def steps(self, vm_pu: np.ndarray, positions: np.ndarray, closed: np.ndarray, live: np.ndarray) -> float:
        """Its next move; zero if it is content, at its end stop or out of action."""
        rules, seen_pu = self.rules, vm_pu[self.bus_row]
        carrying = (
            live[zone] and closed[own].all() for zone, own in zip(self._zones, self._switches, strict=True)
        )
        if self._held or math.isnan(seen_pu) or not any(carrying):
            return 0.0
        if not rules.continuous:
            down = float(seen_pu > rules.vm_upper_pu) - float(seen_pu < rules.vm_lower_pu)
        elif abs(1 - rules.vm_lower_pu / seen_pu) < rules.tolerance_pu:
            down = 0.0
        else:
            down = (seen_pu - rules.vm_lower_pu) / self._pu_a_step
        now = positions[self.rows[0]]
        wanted = now + down * self._lowering
        steps = min(max(wanted, min(rules.tap_min, now)), max(rules.tap_max, now)) - now
        return float(steps) if abs(steps) > 1e-9 else 0.0


class Taps:
    def __init__(self, study: Study, topology: Topology) -> None:
        net = study.net
        self.positions = {table: net[table].tap_pos.to_numpy(float, copy=True) for table in TABLES}
        self._groups: dict[tuple[str, int], tuple[Tap, np.ndarray]] = {
            (tap.element, index): (tap, net[tap.element].index.get_indexer(list(tap.indices)))
            for tap in study.taps
            for index in tap.indices
        }
        self.controllers = [Controller(rules, net, topology) for rules in study.tap_controllers]
        self.moving = {moved.element for moved in study.taps} | {c.rules.element for c in self.controllers}

    def step(self, element: str, index: int, steps: int) -> bool:
        """Moves the transformer and those in parallel with it, unless they are at the end of their range."""
        tap, rows = self._groups[element, index]
        within = tap.tap_min <= self.positions[element][rows[0]] + steps <= tap.tap_max
        if within:
            self.positions[element][rows] += steps
        return bool(within)

    def control(
        self, now_s: int, voltages: Callable[[], np.ndarray], closed: np.ndarray, live: np.ndarray
    ) -> list[TapController]:
        """Runs the controllers' clocks, and lets those whose time is up settle. Returns those that moved."""

        def wishes(among: list[Controller]) -> dict[Controller, float]:
            vm_pu = voltages() if among else np.zeros(0)
            wanted = {c: c.steps(vm_pu, self.positions[c.rules.element], closed, live) for c in among}
            return {controller: steps for controller, steps in wanted.items() if steps}

        def run_clocks() -> None:
            outside = wishes(self.controllers)
            for controller in self.controllers:
                if controller not in outside:
                    controller.outside_since_s = None
                elif controller.outside_since_s is None:
                    controller.outside_since_s = now_s

        run_clocks()
        due = [c for c in self.controllers if c.due_s is not None and c.due_s <= now_s]
        for _ in range(MOST_ROUNDS):
            if not (wanted := wishes(due)):
                break
            for controller, steps in wanted.items():
                self.positions[controller.rules.element][controller.rows] += steps
                controller.outside_since_s = None
        if due:
            run_clocks()
        return [controller.rules for controller in due]
