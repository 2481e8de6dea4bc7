"""Operating points of the grid, each with its own switch positions and slot, checked by AC power flow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from restoration_agent.planner.network.limits import TOLERANCE, readings
from restoration_agent.planner.network.powerflow import Circuit, Flow
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.state import State


@dataclass(frozen=True, eq=False)
class OperatingPoints:
    grid: Grid
    circuits: Sequence[Circuit]
    slots: np.ndarray
    on: np.ndarray  # [unit, point]
    drawn: np.ndarray  # complex [unit, point], without the DGs

    @classmethod
    def of(cls, grid: Grid, moments: Sequence[tuple[State, int]]) -> OperatingPoints:
        """One point for each state at its second."""
        slots = np.array([time_s // grid.slot_s for _, time_s in moments])
        on = np.array([state.running(grid, time_s) for state, time_s in moments]).T
        since_s = np.array([state.back_since_s for state, _ in moments]).T
        circuits = [grid.circuit(state.closed) for state, _ in moments]
        return cls(grid, circuits, slots, on, grid.demand_at(slots, since_s) * on)

    def __len__(self) -> int:
        return len(self.slots)

    def only(self, kept: np.ndarray) -> OperatingPoints:
        circuits = [circuit for circuit, keep in zip(self.circuits, kept, strict=True) if keep]
        return OperatingPoints(self.grid, circuits, self.slots[kept], self.on[:, kept], self.drawn[:, kept])

    def with_dispatch(self, dispatch: np.ndarray) -> np.ndarray:
        """The power drawn when the DGs that can run feed `dispatch` [DG, point]."""
        drawn = self.drawn.copy()
        drawn[self.grid.dg_units] = -dispatch * self.on[self.grid.dg_units]
        return drawn

    def flows(self, drawn: np.ndarray) -> Iterator[tuple[np.ndarray, Flow]]:
        """The points of each topology, with their power flow."""
        groups: dict[Circuit, list[int]] = {}
        for point, circuit in enumerate(self.circuits):
            groups.setdefault(circuit, []).append(point)
        for circuit, points in groups.items():
            yield np.array(points), circuit.solve(drawn[:, points], self.on[:, points])

    def readings(self, drawn: np.ndarray) -> np.ndarray:
        """[monitor, point]; NaN where the power flow has no solution."""
        values = np.empty((len(self.grid.envelope.nominal), len(self)))
        for points, flow in self.flows(drawn):
            values[:, points] = np.where(flow.converged, readings(flow), np.nan)
        return values

    def excess(self, drawn: np.ndarray) -> np.ndarray:
        """[monitor, point]: by how much each limit is broken."""
        excess = self.readings(drawn) - self.grid.envelope.ceiling[:, self.slots]
        return np.where(np.isnan(excess), np.inf, excess)

    def safe(self, drawn: np.ndarray) -> np.ndarray:
        return self.excess(drawn).max(axis=0) <= TOLERANCE
