"""What makes the agent plan again."""

from __future__ import annotations

import numpy as np

from restoration_agent.agent.forecast import Forecast
from restoration_agent.plant.excess import Gauges
from restoration_agent.protocol.messages import GridState
from restoration_agent.study.study import Study

CAUSES = {  # by kind of log entry, the weightiest first
    "fault": "fault",
    "closed_onto_fault": "fault",
    "repair": "repair",
    "open": "operator",
    "close": "operator",
    "lock": "lock",
    "unlock": "unlock",
    "dg_trip": "dg_trip",
    "dg_fails_to_start": "dg_fails_to_start",
}
DRIFT = 0.02  # of all power: a forecast that has moved this far deserves a new plan
GROWTH = 100  # in tolerances: 0.001 pu or one point of loading


class Watch:
    def __init__(self, study: Study, forecast: Forecast) -> None:
        self.study, self.forecast, self.gauges = study, forecast, Gauges(study)
        self.stuck: set[int] = set()
        self.taken_over: dict[str, set[int]] = {"switch": set(), "load": set()}  # by someone else
        self._read = 0
        self._failed: set[int] = set()
        self._tolerated = np.zeros(len(self.gauges.gauges))
        self._diverged = False
        self._planned_mw = forecast.active_mw()

    def news(self, state: GridState, own_ids: range) -> list[str]:
        """The causes among what has happened since the last look."""
        entries, self._read = state["log"][self._read :], len(state["log"])
        for entry in entries:
            if entry["kind"] in ("open", "close"):
                self.taken_over[entry["element"]].add(entry["index"])
            elif entry["kind"] == "unlock":
                self.taken_over["switch"].discard(entry["index"])
                self.stuck.discard(entry["index"])
        kinds = {entry["kind"] for entry in entries}
        causes = [cause for kind, cause in CAUSES.items() if kind in kinds]
        for report in state["commands"]:
            if report["status"] == "failed" and report["id"] in own_ids and report["id"] not in self._failed:
                self._failed.add(report["id"])
                if report["element"] == "switch" and report["index"] not in state["locked"]:
                    self.stuck.add(report["index"])
                causes.append("stuck" if report["element"] == "switch" else "refused")
        return causes

    def _excess(self, state: GridState) -> np.ndarray:
        """In tolerances, so above 1 is a violation."""
        gauges = self.gauges
        excess = (gauges.of_state(state) - gauges.allowed(state, self.forecast.powers())) / gauges.tolerance
        return np.where(excess > 1, excess, 0)

    def new_violation(self, state: GridState) -> bool:
        """What the last plan already saw, and could not clear yet, counts only if it grows."""
        if not state["converged"]:
            return not self._diverged
        excess, self._diverged = self._excess(state), False
        self._tolerated[excess == 0] = 0
        return bool((excess > np.where(self._tolerated > 0, self._tolerated + GROWTH, 0)).any())

    def drifted(self, state: GridState) -> bool:
        slot = state["time_s"] // self.study.slot_s
        now_mw, then_mw = self.forecast.active_mw()[slot:], self._planned_mw[slot:]
        return bool((np.abs(now_mw - then_mw).sum(axis=1) > DRIFT * np.abs(then_mw).sum(axis=1)).any())

    def planned_for(self, state: GridState) -> None:
        self._tolerated, self._diverged = self._excess(state), not state["converged"]
        self._planned_mw = self.forecast.active_mw()
