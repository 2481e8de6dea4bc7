"""Schedules played through to the second, and the choice among them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restoration_agent.planner.problem.problem import Problem, Schedule
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.sequence.realise import realise
from restoration_agent.planner.sequence.sequencer import SafetyCheck, Target
from restoration_agent.planner.sequence.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Candidate:
    timeline: Timeline
    steps: Sequence[tuple[int, np.ndarray]]  # from which second, which switch positions
    objective: float  # F^re of what the timeline achieves
    timeline_mwh: float


class Candidates:
    """`fallback` is the timeline that operates nothing."""

    def __init__(self, problem: Problem, fallback: Timeline, deadline: Deadline) -> None:
        self.problem, self.check = problem, SafetyCheck(problem.grid, deadline)
        self.all = [_candidate(problem, fallback, (), problem.on_anyway)]
        self._tried: set[tuple] = set()

    @property
    def objective(self) -> float:
        return min(candidate.objective for candidate in self.all)

    def add(self, schedule: Schedule, thorough: bool, problem: Problem | None = None) -> Candidate | None:
        """`problem` is the one that the schedule solves, if that is a stricter one."""
        problem = problem or self.problem
        key = (thorough, problem.lateness_s, schedule.key)
        if key in self._tried:
            return None
        steps = [(int(problem.start_s[period]), closed) for period, closed in schedule.steps]
        target = Target(steps, problem.start_s, schedule.on, schedule.dispatch)
        timeline = realise(self.check, problem.state, target, thorough)
        self._tried.add(key)
        if timeline is None:
            return None
        self.all.append(_candidate(problem, timeline, steps, schedule.on))
        return self.all[-1]

    def best(self, near_equal: float) -> Candidate:
        """The cheapest timeline among those of near-equal F^re; then the least switching."""
        most = max(near_equal, self.objective * (1 + 1e-9))
        return min(
            (candidate for candidate in self.all if candidate.objective <= most),
            key=lambda one: (
                round(one.timeline_mwh, 6),
                sum(one.timeline.sequence.durations_s),
                len(one.steps),
            ),
        )


def _candidate(
    problem: Problem, timeline: Timeline, steps: Sequence[tuple[int, np.ndarray]], on: np.ndarray
) -> Candidate:
    """A pick-up counts as scheduled if it is done within a slot after the end of its period."""
    sequence, grid = timeline.sequence, problem.grid
    in_time = np.array([sequence.at(end_s + grid.slot_s).supplied(grid) for end_s in problem.end_s]).T
    return Candidate(
        timeline, steps, problem.objective(on & in_time), sequence.weighted_mwh(problem.counted_until_s)
    )
