"""Schedules played through to the second, and the choice among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from restoration_agent.planner.problem.problem import Problem, Schedule
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.sequence.realise import realise
from restoration_agent.planner.sequence.safety import SafetyCheck, Target
from restoration_agent.planner.sequence.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Candidate:
    timeline: Timeline
    schedule: Schedule  # what it set out to do
    objective: float  # F^re of what it achieves: a load counts in a period if it is on when that ends
    timeline_mwh: float


class Candidates:
    """`fallback` operates nothing. A timeline that clears a violation beats any that does not."""

    def __init__(self, problem: Problem, fallback: Timeline, deadline: Deadline) -> None:
        self.problem, self.check = problem, SafetyCheck(problem.grid, deadline)
        on = problem.reachable(())
        self._all = [self._candidate(fallback, Schedule((), on, np.zeros(0), problem.objective(on)))]
        self._tried: dict[tuple, Candidate | None] = {}

    @property
    def eligible(self) -> list[Candidate]:
        least_s = min(candidate.timeline.sequence.unrelieved_s for candidate in self._all)
        return [candidate for candidate in self._all if candidate.timeline.sequence.unrelieved_s == least_s]

    @property
    def objective(self) -> float:
        """Of the best that leaves no violation; inf if none does."""
        return min((c.objective for c in self._all if not c.timeline.sequence.unrelieved_s), default=np.inf)

    def add(self, schedule: Schedule, thorough: bool) -> Candidate | None:
        """None if it has no safe order. With `thorough`, several orders are tried."""
        key = (thorough, schedule.key, schedule.dispatch[self.problem.grid.stepped].tobytes())
        if key not in self._tried:
            timeline = realise(self.check, self.problem.state, Target.of(self.problem, schedule), thorough)
            self._tried[key] = candidate = None if timeline is None else self._candidate(timeline, schedule)
            self._all += [candidate] if candidate else []
        return self._tried[key]

    def best(self, near_equal: float) -> Candidate:
        """The cheapest timeline among those of near-equal F^re; then the least switching."""
        most = max(near_equal, min(candidate.objective for candidate in self.eligible) * (1 + 1e-9))
        return min(
            (candidate for candidate in self.eligible if candidate.objective <= most),
            key=lambda c: (
                round(c.timeline_mwh, 6),
                sum(c.timeline.sequence.durations_s),
                len(c.schedule.steps),
            ),
        )

    def _candidate(self, timeline: Timeline, schedule: Schedule) -> Candidate:
        problem, sequence = self.problem, timeline.sequence
        at_end = np.array(
            [sequence.at(end_s - 1).supplied(problem.grid) for end_s in problem.periods.end_s]
        ).T
        # A load that the schedule sheds, but that turns out to fit, costs nothing while it stays on.
        on = at_end & (schedule.on | np.logical_and.accumulate(at_end & problem.supplied[:, None], axis=1))
        return Candidate(
            timeline, schedule, problem.objective(on), sequence.weighted_mwh(problem.counted_until_s)
        )
