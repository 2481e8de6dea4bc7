"""Operating points of the grid, each with its own switch positions and slot, checked by AC power flow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from restoration_agent.planner.network.limits import TOLERANCE, readings
from restoration_agent.planner.network.powerflow import Circuit, Flow
from restoration_agent.planner.problem.grid import Case
from restoration_agent.planner.problem.state import State


@dataclass(frozen=True, eq=False)
class Frames:
    case: Case
    circuits: Sequence[Circuit]
    slots: np.ndarray
    on: np.ndarray  # [unit, frame]
    drawn: np.ndarray  # complex [unit, frame], without the DGs

    @classmethod
    def of(cls, case: Case, moments: Sequence[tuple[State, int]]) -> Frames:
        """One frame for each state at its second."""
        slots = np.array([time_s // case.slot_s for _, time_s in moments])
        on = np.array([state.running(case, time_s) for state, time_s in moments]).T
        since_s = np.array([state.back_since_s for state, _ in moments]).T
        circuits = [case.circuit(state.closed) for state, _ in moments]
        return cls(case, circuits, slots, on, case.demand_at(slots, since_s) * on)

    def __len__(self) -> int:
        return len(self.slots)

    def only(self, kept: np.ndarray) -> Frames:
        circuits = [circuit for circuit, keep in zip(self.circuits, kept, strict=True) if keep]
        return Frames(self.case, circuits, self.slots[kept], self.on[:, kept], self.drawn[:, kept])

    def with_dispatch(self, dispatch: np.ndarray) -> np.ndarray:
        """The power drawn when the DGs that can run feed `dispatch` [DG, frame]."""
        drawn = self.drawn.copy()
        drawn[self.case.dg_units] = -dispatch * self.on[self.case.dg_units]
        return drawn

    def flows(self, drawn: np.ndarray) -> Iterator[tuple[np.ndarray, Flow]]:
        """The frames of each topology, with their power flow."""
        groups: dict[Circuit, list[int]] = {}
        for frame, circuit in enumerate(self.circuits):
            groups.setdefault(circuit, []).append(frame)
        for circuit, frames in groups.items():
            yield np.array(frames), circuit.solve(drawn[:, frames], self.on[:, frames])

    def readings(self, drawn: np.ndarray) -> np.ndarray:
        """[monitor, frame]; NaN where the power flow has no solution."""
        values = np.empty((len(self.case.envelope.nominal), len(self)))
        for frames, flow in self.flows(drawn):
            values[:, frames] = np.where(flow.converged, readings(flow), np.nan)
        return values

    def excess(self, drawn: np.ndarray) -> np.ndarray:
        """[monitor, frame]: by how much each limit is broken."""
        excess = self.readings(drawn) - self.case.envelope.ceiling[:, self.slots]
        return np.where(np.isnan(excess), np.inf, excess)

    def safe(self, drawn: np.ndarray) -> np.ndarray:
        return self.excess(drawn).max(axis=0) <= TOLERANCE
