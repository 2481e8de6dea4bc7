"""Schedules played through to the second, and the choice among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from restoration_agent.planning.dispatch import Passage
from restoration_agent.planning.realise import realise
from restoration_agent.planning.sequencer import Aim, SafetyCheck
from restoration_agent.solve.linear import Deadline
from restoration_agent.solve.problem import Problem, Schedule, Step


@dataclass(frozen=True, eq=False)
class Candidate:
    passage: Passage
    steps: tuple[Step, ...]
    objective: float  # F^re of what the passage achieves
    timeline_mwh: float


class Candidates:
    """`fallback` is the passage that operates nothing."""

    def __init__(self, problem: Problem, fallback: Passage, deadline: Deadline) -> None:
        self.problem, self.check = problem, SafetyCheck(problem.case, deadline)
        self.all = [self._candidate(fallback, (), problem.on_anyway)]
        self._tried: set[tuple] = set()

    def add(self, schedule: Schedule, thorough: bool) -> Candidate | None:
        problem = self.problem
        key = (thorough, schedule.key)
        if key in self._tried:
            return None
        self._tried.add(key)
        steps = [(int(problem.start_s[period]), closed) for period, closed in schedule.steps]
        aim = Aim(steps, problem.start_s, schedule.on, schedule.dispatch)
        passage = realise(self.check, problem.state, aim, thorough)
        if passage is None:
            return None
        self.all.append(self._candidate(passage, schedule.steps, schedule.on))
        return self.all[-1]

    def _candidate(self, passage: Passage, steps: tuple[Step, ...], on: np.ndarray) -> Candidate:
        """A pick-up counts as scheduled if it is done by the end of the period after its own."""
        problem, course = self.problem, passage.course
        deadlines_s = np.append(problem.end_s[1:], problem.end_s[-1])
        in_time = np.array([course.at(time_s).supplied(problem.case) for time_s in deadlines_s]).T
        return Candidate(
            passage, steps, problem.objective(on & in_time), course.weighted_mwh(problem.counted_until_s)
        )

    def best(self, near_equal: float) -> Candidate:
        """The cheapest timeline among those of near-equal F^re; then the least switching."""
        least = min(candidate.objective for candidate in self.all)
        return min(
            (
                candidate
                for candidate in self.all
                if candidate.objective <= max(near_equal, least * (1 + 1e-9))
            ),
            key=lambda one: (round(one.timeline_mwh, 6), sum(one.passage.course.durations_s), len(one.steps)),
        )
