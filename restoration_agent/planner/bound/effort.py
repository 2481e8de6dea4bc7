"""A count of the solver's work. Unlike seconds, it is the same on every machine."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from restoration_agent.planner.programs.linear import Deadline, LinearProgram


@dataclass
class Effort:
    """In units of about a second on one core of today."""

    deadline: Deadline
    allowed: float = math.inf
    spent: float = 0.0

    @property
    def left(self) -> float:
        return self.allowed - self.spent


class MeteredProgram(LinearProgram):
    def __init__(self, effort: Effort) -> None:
        super().__init__(effort.deadline)
        self.effort = effort

    def _run(self, integer: bool = False) -> Any:
        status = super()._run(integer)
        self.effort.spent += 2e-8 * self.row_count * self.highs.getInfo().simplex_iteration_count
        return status
