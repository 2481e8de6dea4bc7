"""The cones (25) and (26), approximated from outside by tangent planes."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from restoration_agent.planner.programs.linear import LinearProgram, Sum

Tangent = tuple[float, float]  # P / v and Q / v at the point of contact


class Cones:
    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self.branches: list[tuple[Sum, Sum, Sum, Sum]] = []
        self.discs: list[tuple[Sum, Sum, Sum]] = []

    def add_branch(self, p: Sum, q: Sum, current: Sum, v: Sum, likely: Iterable[complex]) -> None:
        """p² + q² <= current * v, with first tangents at the `likely` flows."""
        self.branches.append((p, q, current, v))
        for flow in likely:
            self.touch(len(self.branches) - 1, (flow.real, flow.imag))

    def add_disc(self, p: Sum, q: Sum, radius: Sum) -> None:
        self.discs.append((p, q, radius))
        for angle in (0.3, 0.6, 0.9, 1.2):
            self.program.at_most(math.cos(angle) * p + math.sin(angle) * q, radius)

    def touch(self, number: int, tangent: Tangent) -> None:
        p, q, current, v = self.branches[number]
        a, b = tangent
        self.program.at_most((2 * a * p).add(q, 2 * b).add(v, -(a * a + b * b)), current)

    def separate(self, values: np.ndarray, tolerance: float, floor: float) -> int:
        """Adds the tangents that these values violate by more than the share `tolerance`; counts them."""
        before = self.program.row_count
        values = values.tolist()
        for number, (p, q, current, v) in enumerate(self.branches):
            if (v_now := v.at(values)) > 1e-4:
                a, b = p.at(values) / v_now, q.at(values) / v_now
                needed = (a * a + b * b) * v_now
                if needed - current.at(values) > tolerance * needed + floor:
                    self.touch(number, (a, b))
        for p, q, radius in self.discs:
            p_now, q_now = p.at(values), q.at(values)
            size = math.hypot(p_now, q_now)
            if size > radius.at(values) * (1 + tolerance / 4) + 1e-6:
                self.program.at_most((p_now / size) * p + (q_now / size) * q, radius)
        return self.program.row_count - before
