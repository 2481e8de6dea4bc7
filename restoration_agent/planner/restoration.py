"""The restoration proper, within the time limit: solve the slot problem, and keep a safe timeline at hand."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from restoration_agent.planner.problem.problem import Problem, Schedule, Step
from restoration_agent.planner.programs.linear import Deadline, OutOfTime, SolverFailure
from restoration_agent.planner.search import least_switching
from restoration_agent.planner.search.incumbents import EQUAL_MWH, Incumbents, relative_gap
from restoration_agent.planner.search.proof import prove
from restoration_agent.planner.search.proposals import propose
from restoration_agent.planner.sequence.candidates import Candidate, Candidates
from restoration_agent.planner.sequence.timeline import Timeline
from restoration_agent.study.study import SolverSettings

log = logging.getLogger("restoration_agent")

# By which share of the time limit each stage must end. A stage that ends early leaves its time to the next.
SEARCH_SHARE, PROOF_SHARE, FINAL_SHARE = 0.75, 0.87, 0.96
MOST_SEQUENCED = 4
LATE_OPERATIONS = 15  # a generator's bus is live after so many at the latest, in a stricter problem
STRICTER_GAP = 0.03
WORTH_SEQUENCING = 0.75  # of the best plan at hand; smaller gains wait for the end


class Restoration:
    def __init__(self, problem: Problem, fallback: Timeline, settings: SolverSettings, began: float) -> None:
        self.problem, self.settings, self.began = problem, settings, began
        self.deadline = Deadline()
        self.candidates = Candidates(problem, fallback, self.deadline)
        self.incumbents = Incumbents(problem, settings.gap, self.deadline, self._found)
        self.first_plan_seconds: float | None = None
        self.interrupted: str | None = None  # time_limit or solver_failure
        self._trimmed: dict[tuple, Schedule] = {}

    def run(self, hints: Sequence[Sequence[Step]], quick: bool) -> Candidate:
        if self.settings.method == "monolithic" and not quick:
            from restoration_agent.planner.model.solve import solve_monolithic

            with self._stage(SEARCH_SHARE):
                solve_monolithic(self.incumbents, self.settings.name)
            with self._stage(PROOF_SHARE):
                if not self.incumbents.proven:  # cut short, or its cones were slack
                    propose(self.incumbents, hints)
        else:
            with self._stage(SEARCH_SHARE):
                propose(self.incumbents, hints)
            with self._stage(PROOF_SHARE):
                if not quick:
                    prove(self.incumbents, self._sequence_best)
        with self._stage(FINAL_SHARE):
            if (best := self.incumbents.best) is not None and self._falls_short:
                self.candidates.add(best, thorough=False)
            self._polish(exactly=self.settings.method == "default" and not quick)
            self._make_do(quick)
        return self.candidates.best(self.incumbents.near_equal)

    @contextmanager
    def _stage(self, share: float) -> Iterator[None]:
        self.deadline.at = self.began + share * self.settings.time_limit_seconds
        try:
            yield
        except OutOfTime:
            self.interrupted = self.interrupted or "time_limit"
        except SolverFailure as failure:
            log.warning("The solver failed (%s); the best safe plan so far stands.", failure)
            self.interrupted = "solver_failure"

    def _found(self, schedule: Schedule) -> None:
        """A better schedule becomes a safe plan at once, so that one is at hand whenever time runs out."""
        if (
            schedule.objective < WORTH_SEQUENCING * self.candidates.objective
            or self.first_plan_seconds is None
        ):
            stage_end, self.deadline.at = (
                self.deadline.at,
                self.began + FINAL_SHARE * self.settings.time_limit_seconds,
            )
            try:
                candidate = self.candidates.add(schedule, thorough=False)
            finally:
                self.deadline.at = stage_end
            if candidate is not None and self.first_plan_seconds is None:
                self.first_plan_seconds = time.monotonic() - self.began
        bound, seconds = self.incumbents.bound, time.monotonic() - self.began
        gap = f", gap {100 * relative_gap(schedule.objective, bound):.1f} %" * (bound > 0)
        log.info("  %5.1f s  %.4g weighted MWh%s", seconds, schedule.objective, gap)

    @property
    def _falls_short(self) -> bool:
        return self.candidates.objective > self.incumbents.near_equal

    def _make_do(self, quick: bool) -> None:
        """The best schedule may have no safe order: it may count on a DG from the first second of a slot, or
        on a transfer whose loop is unsafe. Then try stricter problems, and the other schedules."""
        problem, best = self.problem, self.incumbents.best
        if best is None:
            return
        rules = problem.grid.switching
        lateness_s = min(problem.switching_seconds(best), LATE_OPERATIONS * rules.remote_seconds)
        for steps in sorted({problem.max_steps, 1}, reverse=True):
            if self._falls_short:
                grid = replace(problem.grid, switching=replace(rules, max_steps=steps))
                stricter = Problem(grid, problem.state, problem.counted_until_s, lateness_s)
                self._solve_stricter(stricter, quick or problem.is_large)
        for schedule in sorted(self.incumbents.schedules, key=lambda schedule: schedule.objective):
            if self._falls_short and schedule.objective < self.candidates.objective:
                self.candidates.add(schedule, thorough=False)

    def _solve_stricter(self, problem: Problem, quick: bool) -> None:
        def found(schedule: Schedule) -> None:
            if schedule.objective < self.candidates.objective:
                self.candidates.add(schedule, thorough=False, problem=problem)

        incumbents = Incumbents(problem, max(self.settings.gap, STRICTER_GAP), self.deadline, found)
        incumbents.raise_bound(self.incumbents.bound)
        propose(incumbents, [])
        if not quick:
            prove(incumbents, lambda: None)
        if (best := incumbents.best) is not None and best.objective <= self.candidates.objective + EQUAL_MWH:
            self.candidates.add(least_switching.trimmed(incumbents, best), thorough=True, problem=problem)

    def _sequence_best(self) -> None:
        if (best := self.incumbents.best) is not None:
            if self._falls_short:  # the search for the best order may not end in time
                self.candidates.add(best, thorough=False)
            self._sequence(best)

    def _sequence(self, schedule: Schedule) -> Schedule:
        """Without the operations that buy nothing, and in the best order found."""
        if schedule.key not in self._trimmed:
            if self.problem.is_large:  # trimming may not end in time
                self.candidates.add(schedule, thorough=True)
            simpler = least_switching.trimmed(self.incumbents, schedule)
            self.candidates.add(simpler, thorough=True)
            self._trimmed[schedule.key] = self._trimmed[simpler.key] = simpler
        return self._trimmed[schedule.key]

    def _polish(self, exactly: bool) -> None:
        """The second objective, and the best order of operations, for the schedules that are near equal."""
        incumbents, problem = self.incumbents, self.problem
        near = [schedule for schedule in incumbents.schedules if schedule.objective <= incumbents.near_equal]
        near.sort(key=lambda schedule: (round(schedule.objective, 6), problem.switching_seconds(schedule)))
        distinct = {schedule.key: schedule for schedule in reversed(near)}
        for number, schedule in enumerate([s for s in near if distinct[s.key] is s][:MOST_SEQUENCED]):
            schedule = self._sequence(schedule)
            if exactly and not number:
                self.candidates.add(least_switching.fewest_operations(incumbents, schedule), thorough=True)
