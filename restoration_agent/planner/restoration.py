"""From a Problem to the best safe timeline that the time limit allows, and a bound on all others."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from restoration_agent.planner.choice import Choice
from restoration_agent.planner.problem.problem import Problem, Schedule, Step, relative_gap
from restoration_agent.planner.programs.linear import Deadline, OutOfTime, SolverFailure
from restoration_agent.planner.search.bounding import Bounding
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.proof import prove
from restoration_agent.planner.search.proposals import propose
from restoration_agent.planner.search.transfers import transfer_searches
from restoration_agent.planner.sequence.candidates import Candidate, Candidates
from restoration_agent.planner.sequence.timeline import Timeline
from restoration_agent.study.study import SolverSettings

log = logging.getLogger("restoration_agent")

SEARCH_SHARE = 0.8  # of the time limit; sequencing what it has found takes up to a quarter as long
PORTIONS_BESIDE_TRANSFERS, PORTIONS_BESIDE_THE_CHOICE = 1.0, 0.6  # of the bound: about as long as those take
HEAD_START = 0.3  # where loads wait only for the DGs, one small tree often proves that no transfer can help
SHORT_LIMIT_S = 20  # what a longer one leaves after the search is enough to sequence its result
WORTH_SEQUENCING = 0.75  # of the best plan at hand; smaller gains wait for the end


class Restoration:
    """`fallback` is the timeline that operates nothing. `began` is on time.monotonic."""

    def __init__(self, problem: Problem, fallback: Timeline, settings: SolverSettings, began: float) -> None:
        self.settings, self.began = settings, began
        self._search_ends = Deadline(began + SEARCH_SHARE * settings.time_limit_seconds)
        # The bound gives way by what shed loads draw until their breakers open, so leave room for that.
        gap = settings.gap if problem.relief is None else settings.gap / 4
        self.incumbents = Incumbents(problem, gap, self._search_ends, self._found)
        self.candidates = Candidates(problem, fallback, Deadline(began + settings.time_limit_seconds))
        self.progress: list[tuple[float, float]] = []
        self.first_plan_seconds: float | None = None
        self.interrupted: str | None = None  # time_limit or solver_failure
        self._monolithic: set[Schedule] = set()
        self._bounding: Bounding | None = None

    def search(self, hints: Sequence[Sequence[Step]], quick: bool) -> None:
        """Schedules and their bound. A `quick` search leaves out the proof."""
        incumbents, settings = self.incumbents, self.settings
        monolithic = settings.method == "monolithic" and not (quick and settings.fallback)
        with self._until_interrupted():
            if not monolithic or settings.warm_start:
                self._propose(hints, proving=not (quick or monolithic))
            if monolithic:
                self._solve_monolithic()
            elif not quick:
                prove(incumbents, self._bounding)
        if monolithic and settings.fallback and not settings.warm_start and not incumbents.proven:
            with self._until_interrupted():
                incumbents.extend_to(self.candidates.check.deadline)
                self._propose(hints, proving=False)

    def choose(self) -> Candidate:
        """With `proof`, the search goes on once the usual plan is at hand, so that time cannot worsen it."""
        incumbents, settings = self.incumbents, self.settings
        choice = Choice(incumbents, self.candidates, settings.gap, self._is_hurried)
        self._sequence(choice)
        if settings.proof and self._bounding is not None and not (self.interrupted or incumbents.proven):
            before, self._bounding = incumbents.objective, self._bounding.made_thorough()
            incumbents.extend_to(self._search_ends)
            with self._until_interrupted():
                prove(incumbents, self._bounding)
            if incumbents.objective < before or incumbents.proven:
                choice.hurried = self._is_hurried
                self._sequence(choice)
        return choice.best

    def _sequence(self, choice: Choice) -> None:
        """The least switching, the best order of operations, and other schedules if the best has none."""
        self.incumbents.extend_to(self.candidates.check.deadline)
        with self._until_interrupted(), self._beside_the_bound(PORTIONS_BESIDE_THE_CHOICE):
            choice.sequence_the_best()
            if self.settings.method == "default" or self.settings.fallback:
                choice.replace_what_has_no_safe_order()
                choice.shorten_the_switching()
                choice.try_another_first_step()

    def method_of(self, candidate: Candidate) -> str:
        if not self.incumbents.problem.waiting.any() and self.incumbents.problem.relief is None:
            return "none"
        found = any(schedule.objective <= candidate.objective + 1e-6 for schedule in self._monolithic)
        return "monolithic" if found else "default" if candidate.schedule.dispatch.ndim > 1 else "none"

    def _propose(self, hints: Sequence[Sequence[Step]], proving: bool) -> None:
        """In and around the outage first, and over the whole grid only if that leaves a load waiting."""
        incumbents = self.incumbents
        propose(incumbents, hints)
        incumbents.round_promising(1, only_to_prove=True)
        widened = self._widen()
        self._bounding = Bounding(incumbents.problem) if proving else None
        for steps in hints if widened else ():
            incumbents.consider(steps)
        if not incumbents.loses_from(incumbents.problem.dgs_ready_period):
            with self._beside_the_bound(HEAD_START):
                pass
        for search in (searches := transfer_searches(incumbents, beside_the_bound=proving)):
            with self._beside_the_bound(PORTIONS_BESIDE_TRANSFERS / len(searches)):
                if not incumbents.proven:
                    search()
        if self._bounding is None or not incumbents.problem.is_large:
            incumbents.make_whole()  # else that waits for what the bound suggests
        incumbents.round_promising(1, only_to_prove=True)

    def _beside_the_bound(self, portions: float) -> AbstractContextManager[None]:
        """On a small problem the proof is over before a second core would pay."""
        if self._bounding is None or self.interrupted or not self.incumbents.problem.is_large:
            return nullcontext()
        return self._bounding.alongside(self.incumbents, portions)

    @property
    def _is_hurried(self) -> bool:
        short = self.settings.time_limit_seconds < SHORT_LIMIT_S and self.incumbents.problem.is_large
        time_is_short = self.candidates.check.deadline.seconds_left < SHORT_LIMIT_S / 2
        return short or (self.interrupted is not None and time_is_short)

    def _widen(self) -> bool:
        incumbents, problem = self.incumbents, self.incumbents.problem
        if incumbents.proven or problem.whole_grid or problem.grid.switching.scope != "grid":
            return False
        incumbents.problem = problem.over_the_whole_grid
        return True

    def _solve_monolithic(self) -> None:
        from restoration_agent.planner.model.solve import solve_monolithic  # Pyomo takes a second to import

        self._widen()
        known = len(self.incumbents.schedules)
        try:
            solve_monolithic(self.incumbents, self.settings)
        finally:
            self._monolithic = set(self.incumbents.schedules[known:])

    @contextmanager
    def _until_interrupted(self) -> Iterator[None]:
        try:
            yield
        except OutOfTime:
            self.interrupted = self.interrupted or "time_limit"
        except SolverFailure as failure:
            log.warning("The solver failed (%s); the best safe plan so far stands.", failure)
            self.interrupted = "solver_failure"

    def _found(self, schedule: Schedule) -> None:
        """The first becomes a safe plan at once; so does a much better one, where time may run out."""
        first = self.first_plan_seconds is None
        worthwhile = first or (
            self._is_hurried and schedule.objective < WORTH_SEQUENCING * self.candidates.objective
        )
        if worthwhile and self.candidates.add(schedule, thorough=False) and first:
            self.first_plan_seconds = time.monotonic() - self.began
        bound, seconds = self.incumbents.bound, time.monotonic() - self.began
        self.progress.append((seconds, schedule.objective))
        gap = f", gap {100 * relative_gap(schedule.objective, bound):.1f} %" * (bound > 0)
        log.info("  %5.1f s  %.4g weighted MWh%s", seconds, schedule.objective, gap)
