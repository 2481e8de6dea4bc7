"""Newton's method for one case, for the few that the fixed point iteration cannot settle."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import SuperLU

from restoration_agent.planner.network.demand import Demand
from restoration_agent.planner.network.wiring import Tapped, factorised, sum_by

MAX_STEPS = 20
LAST_STEP_PU = 1e-7  # what remains after such a step is about its square


class Newton:
    """The unknowns are the angles of the free points, then the sizes of their voltages."""

    def __init__(self, tapped: Tapped, demand: Demand, case: int) -> None:
        self.wiring, self.demand, self.case = tapped.wiring, demand, slice(case, case + 1)
        self.admittance = tapped.admittance(case)
        self.rows, self.columns, self.values = self.wiring.entries(self.admittance)
        self.free = self.wiring.free_count
        self.held, self.vm_set_pu = np.zeros(0, int), np.zeros(0)
        if demand.regulated:
            holding = demand.holding[:, case]
            self.held, self.vm_set_pu = demand.points[holding], demand.vm_set_pu[holding, case]

    def solve(self, start: np.ndarray | None) -> np.ndarray | None:
        """The voltages of the free points, if there are any. Sets the generators' reactive power."""
        free = self.free
        try:
            voltage = np.append(self._first_guess() if start is None else start, self.wiring.fixed_voltage)
            angle, size = np.angle(voltage[:free]), np.abs(voltage[:free])
            size[self.held], moved = self.vm_set_pu, np.inf
            for _ in range(MAX_STEPS):
                voltage[:free] = size * np.exp(1j * angle)
                lacking = self._sent(voltage)[1] + self.demand.at(voltage[:free, None], self.case)[:, 0]
                if moved < LAST_STEP_PU:
                    if len(self.held):
                        holding = self.demand.holding[:, self.case.start]
                        self.demand.q_mvar[holding, self.case.start] += lacking[self.held].imag
                    return voltage[:free]
                lacking.imag[self.held] = 0
                step = self._jacobian(voltage).solve(np.append(lacking.real, lacking.imag))
                angle, size, moved = angle - step[:free], size - step[free:], np.abs(step).max()
                if not 0.1 < size.min() <= size.max() < 3:
                    break
        except RuntimeError:  # a singular matrix
            pass
        return None

    def gradient(self, voltage: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """[free point, column]: of Re(weights . V) by the power drawn. Zero at the very point of collapse."""
        free = self.free
        turned = weights * voltage[:free, None]
        by_size = turned.real / np.abs(voltage[:free, None])
        by_size[self.held] = 0
        try:
            result = -self._jacobian(voltage).solve(np.vstack([-turned.imag, by_size]), "T")
        except RuntimeError:
            return np.zeros_like(weights)
        result[free + self.held] = 0
        return result[:free] + 1j * result[free:]

    def _sent(self, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The power into the grid: by entry of the matrix, and by free point."""
        terms = voltage[self.rows] * (self.values * voltage[self.columns]).conj()
        return terms, sum_by(self.rows, terms[:, None], len(voltage))[: self.free, 0]

    def _jacobian(self, voltage: np.ndarray) -> SuperLU:
        free, (terms, sent) = self.free, self._sent(voltage)
        inner, own, size = np.maximum(self.rows, self.columns) < free, np.arange(free), np.abs(voltage[:free])
        rows, columns = np.append(self.rows[inner], own), np.append(self.columns[inner], own)
        by_angle = 1j * np.append(-terms[inner], sent)
        by_size = np.append(terms[inner], sent + size * self.demand.slope(size[:, None], self.case)[:, 0])
        by_size /= size[columns]
        # Where the voltage is held, the balance of reactive power gives way to "its size does not change".
        balanced = ~np.isin(rows, self.held)
        by_size[np.isin(columns, self.held)] = 0
        values = [by_angle.real, by_size.real, by_angle.imag * balanced, by_size.imag * balanced]
        return factorised(
            2 * free,
            np.concatenate([rows, rows, free + rows, free + rows, free + self.held]),
            np.concatenate([columns, free + columns, columns, free + columns, free + self.held]),
            np.concatenate([*values, np.ones(len(self.held))]),
        )

    def _first_guess(self) -> np.ndarray:
        """The angles of a DC power flow. The no-load voltages will not do: long lines resonate."""
        wiring, free, branches = self.wiring, self.free, self.wiring.network.branches
        weight = np.where(branches.impedance.imag < 0, -1, 1) * np.abs(self.admittance[0, 1])
        shift = np.angle(-self.admittance[0, 1] * branches.impedance)
        rows, columns, _ = wiring.entries(self.admittance)
        values = np.concatenate([weight, -weight, -weight, weight, np.zeros(len(rows) - 4 * len(weight))])
        angle = np.append(np.zeros(free), np.angle(wiring.fixed_voltage))
        fed = np.bincount(wiring.ends.ravel(), np.append(weight * shift, -weight * shift), len(angle))
        fed -= np.bincount(rows, values * angle[columns], len(angle))
        fed -= np.bincount(wiring.point_of_node, wiring.network.nodes.shunt.real, len(angle))
        fed = fed[:free] - self.demand.at(np.ones((free, 1)), self.case)[:, 0].real
        inner = np.maximum(rows, columns) < free
        size = np.append(np.abs(wiring.fixed_voltage[:-1]), self.vm_set_pu).mean()
        return size * np.exp(1j * factorised(free, rows[inner], columns[inner], values[inner]).solve(fed))
