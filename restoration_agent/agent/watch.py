"""What makes the agent plan again."""

from __future__ import annotations

from collections import Counter

import numpy as np

from restoration_agent.agent.forecast import Forecast
from restoration_agent.agent.situation import Unit, unit_reports
from restoration_agent.plant.excess import Gauges
from restoration_agent.protocol.messages import GridState
from restoration_agent.study.study import Study

CAUSES = {  # by kind of log entry, the weightiest first
    "fault": "fault",
    "closed_onto_fault": "fault",
    "repair": "repair",
    "island_trip": "island_trip",
    "out_of_sync": "out_of_sync",
    **dict.fromkeys(("open", "close", "tap_up", "tap_down", "form", "stop"), "operator"),
    "lock": "lock",
    "unlock": "unlock",
    "dg_trip": "dg_trip",
    "dg_fails_to_start": "dg_fails_to_start",
    "estimate": "estimate",
}
DRIFT = 0.02  # of all power: a forecast that has moved this far deserves a new plan
GROWTH = 100  # in tolerances: 0.001 pu or one point of loading
ISLAND_TRIPS = 3  # a unit that trips again and again is carrying something that the agent cannot see


class Watch:
    def __init__(self, study: Study, forecast: Forecast) -> None:
        self.study, self.forecast, self.gauges = study, forecast, Gauges(study)
        self.stuck: set[int] = set()
        self.repairs_s: list[int] = []  # the estimates that the plan in force counts on
        self._taken_over: dict[str, set[int]] = {"switch": set(), "load": set(), "bus": set()}
        self._island_trips: Counter[Unit] = Counter()
        self._read = 0
        self._tolerated = np.zeros(len(self.gauges.gauges))
        self._of_voltage = np.array([gauge.element == "bus" for gauge in self.gauges.gauges])
        self._diverged = False
        self._planned_mw = forecast.active_mw()
        self._planned_buses = np.zeros(len(study.net.bus), bool)  # with demand from other simulators
        self._compared_slot = 0

    def news(self, state: GridState) -> list[str]:
        """The causes among what has happened since the last look."""
        entries, self._read = state["log"][self._read :], len(state["log"])
        for entry in entries:
            kind, element, index = entry["kind"], entry["element"], entry["index"]
            if kind in ("open", "close"):
                self._taken_over[element].add(index)
            elif kind == "unlock":
                self._taken_over[element].discard(index)
                self.stuck -= {index} if element == "switch" else set()
            elif kind == "island_trip":
                self._island_trips[element, index] += 1
        kinds = {entry["kind"] for entry in entries}
        causes = [cause for kind, cause in CAUSES.items() if kind in kinds]
        passed_s = {time_s for time_s in self.repairs_s if time_s <= state["time_s"]}
        self.repairs_s = [time_s for time_s in self.repairs_s if time_s not in passed_s]
        return causes + ["repair_overdue"] * any(fault["repair_s"] in passed_s for fault in state["faults"])

    def barred(self, state: GridState) -> dict[str, frozenset[int]]:
        """By element: what is stuck, operated by someone else, or a locked breaker."""
        more = {"switch": self.stuck, "load": set(state["locked_loads"]), "bus": set(state["locked_buses"])}
        return {element: frozenset(taken | more[element]) for element, taken in self._taken_over.items()}

    def lost_units(self, state: GridState) -> set[Unit]:
        """Those that no plan should count on, though they have not failed."""
        disabled = {(one["element"], one["index"]) for one in state["overrides"] if not one["in_service"]}
        return disabled | {unit for unit, count in self._island_trips.items() if count >= ISLAND_TRIPS}

    def displaced(self, state: GridState) -> bool:
        """Whether the grid runs in another way than its normal one, which has to stay safe."""
        running = (
            any(report["setpoint"] or ()) or report["forming"] for report in unit_reports(state).values()
        )
        moved = state["switch_closed"] != self.study.net.switch.closed.tolist()
        return moved or any(running) or bool(state["curtailed"])

    def _excess(self, state: GridState) -> np.ndarray:
        """In tolerances, so above 1 is a violation."""
        gauges, values = self.gauges, self.gauges.of_state(state)
        if not (values > gauges.nominal + gauges.tolerance).any():
            return np.zeros(len(values))
        excess = (values - gauges.allowed(state, self.forecast.powers())) / gauges.tolerance
        return np.where(excess > 1, excess, 0)

    def new_violation(self, state: GridState) -> bool:
        """What the last plan already saw, and could not clear yet, counts only if it grows."""
        if not state["converged"]:
            return not self._diverged
        excess, self._diverged = self._excess(state), False
        self._tolerated[excess == 0] = 0
        new = excess > np.where(self._tolerated > 0, self._tolerated + GROWTH, 0)
        # A tap controller that is about to move gets its turn before any load is shed for a voltage.
        regulating = any(due_s is not None for due_s in state["tap_controller_due_s"])
        return bool((new & ~(self._of_voltage & regulating)).any())

    def drifted(self, state: GridState) -> bool:
        """Looked at once in each slot; but demand that turns up where the plan knew none counts at once."""
        slot, before = state["time_s"] // self.study.slot_s, self._compared_slot
        self._compared_slot = max(slot, before)
        asked = np.array(state["bus_load_p_mw"]) > 0
        if (asked & ~self._planned_buses & ~np.array(state["bus_energised"], bool)).any():
            return True
        if slot <= before:
            return False
        then_mw = self._planned_mw[slot:]
        now_mw = self.forecast.active_mw()[slot : slot + len(then_mw)]
        return bool((np.abs(now_mw - then_mw).sum(axis=1) > DRIFT * np.abs(then_mw).sum(axis=1)).any())

    def planned_for(self, state: GridState, now_s: int) -> None:
        self._tolerated, self._diverged = self._excess(state), not state["converged"]
        self._planned_mw = self.forecast.active_mw()
        self._planned_buses = np.array(state["bus_load_p_mw"]) > 0
        self._compared_slot = state["time_s"] // self.study.slot_s
        self.repairs_s = [time_s for fault in state["faults"] if (time_s := fault["repair_s"] or 0) > now_s]


def any_dark(state: GridState) -> bool:
    return not (all(state["bus_energised"]) and all(state["load_closed"]) and all(state["bus_load_closed"]))
