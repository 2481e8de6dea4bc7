"""The cones (25) and (26), approximated from outside by tangent planes."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from restoration_agent.planner.programs.linear import LinearProgram, Sum

UNUSED = 1e-4  # a copy with a smaller share gives its flows too few digits for a tangent


class Cones:
    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self._columns: list[tuple[int, int, int, int]] = []
        self._scales: list[float] = []
        self.discs: list[tuple[Sum, Sum, Sum]] = []

    def add_branch(self, p: Sum, q: Sum, current: Sum, v: Sum, likely: Iterable[complex]) -> None:
        """p² + q² <= current * v, each of one column, with first tangents at the `likely` flows."""
        columns, scale = (p.column, q.column, current.column, v.column), v.terms[v.column]
        self._columns.append(columns)
        self._scales.append(scale)
        for flow in likely:
            factors = (2 * flow.real, 2 * flow.imag, -1, -scale * abs(flow) ** 2)
            self.program.row(dict(zip(columns, factors, strict=True)), high=0)

    def add_disc(self, p: Sum, q: Sum, radius: Sum) -> None:
        self.discs.append((p, q, radius))
        for angle in (0.3, 0.6, 0.9, 1.2):  # where P and Q are both given, within about 1 %
            self.program.at_most(math.cos(angle) * p + math.sin(angle) * q, radius)

    def separate(self, values: np.ndarray, tolerance: float) -> int:
        """Adds the tangents that these values violate by more than the share `tolerance`; counts them."""
        before, columns = self.program.row_count, np.array(self._columns, np.int32).reshape(-1, 4)
        (p, q, current, v), scales = values[columns].T, np.array(self._scales)
        v = v * scales
        a, b = np.array([p, q]) / np.maximum(v, UNUSED)
        needed = (a * a + b * b) * v
        floor = needed.max(initial=0) * tolerance / 100
        if (short := (v > UNUSED) & (needed - current > tolerance * needed + floor + 1e-7)).any():
            factors = np.column_stack([2 * a, 2 * b, -np.ones_like(a), -scales * (a * a + b * b)])[short]
            for row in zip(columns[short].tolist(), factors.tolist(), strict=True):
                self.program.row(dict(zip(*row, strict=True)), high=0)
        for p, q, radius in self.discs:
            p_now, q_now = p.at(values), q.at(values)
            size = math.hypot(p_now, q_now)
            if size > radius.at(values) * (1 + tolerance / 4) + 1e-6:
                self.program.at_most((p_now / size) * p + (q_now / size) * q, radius)
        return self.program.row_count - before
