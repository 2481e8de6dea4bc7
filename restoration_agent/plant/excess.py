"""By how much a state of the grid is outside the limits that apply to it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restoration_agent.plant.baseline import follow
from restoration_agent.plant.flow import Measurements
from restoration_agent.plant.plant import Plant
from restoration_agent.protocol.messages import GridState
from restoration_agent.study.study import RATED_TABLES, Powers, Study

RATED = (*RATED_TABLES, "switch")
TOLERANCE_PU = 1e-5
TOLERANCE_PERCENT = 0.01


class Gauge(NamedTuple):
    kind: str  # undervoltage, overvoltage or overload
    element: str
    element_index: int


class Gauges:
    """Every limit as one entry of a vector, signed so that more is worse."""

    def __init__(self, study: Study) -> None:
        self.study, net, limits = study, study.net, study.limits
        groups = [
            ("undervoltage", "bus"),
            ("overvoltage", "bus"),
            *(("overload", table) for table in RATED),
        ]
        self.gauges = [Gauge(kind, table, int(index)) for kind, table in groups for index in net[table].index]
        ratings = (limits.max_loading_percent[table] for table in RATED)
        self.nominal = np.concatenate([-limits.vm_min_pu, limits.vm_max_pu, *ratings])
        self.tolerance = np.where(
            np.arange(len(self.gauges)) < 2 * len(net.bus), TOLERANCE_PU, TOLERANCE_PERCENT
        )
        self._unfaulted: Plant | None = None

    def of_state(self, state: GridState) -> np.ndarray:
        loading = {table: np.array(values, float) for table, values in state["loading_percent"].items()}
        return self.of(Measurements(state["converged"], np.array(state["vm_pu"], float), loading, 0.0))

    def of(self, measured: Measurements) -> np.ndarray:
        """-inf where there is no reading."""
        loading = (measured.loading_percent[table] for table in RATED)
        values = np.concatenate([-measured.vm_pu, measured.vm_pu, *loading])
        return np.where(np.isnan(values), -np.inf, values)

    def allowed(self, state: GridState, powers: Powers) -> np.ndarray:
        """The limits, widened to what the unfaulted grid would show now if that makes a difference."""
        if not (self.of_state(state) > self.nominal + self.tolerance).any():
            return self.nominal
        plant = self._unfaulted = self._unfaulted or Plant(self.study)
        if plant.study.actual is not powers:
            plant.study = replace(self.study, actual=powers)
        follow(plant, state)
        return np.maximum(self.nominal, self.of(plant.measure()))
