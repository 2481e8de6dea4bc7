"""From a Problem to the best safe timeline that the time limit allows, and a bound on all others."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from restoration_agent.planner.problem.problem import Problem, Schedule, Step, relative_gap
from restoration_agent.planner.programs.linear import Deadline, OutOfTime, SolverFailure
from restoration_agent.planner.programs.pickup import PickUp
from restoration_agent.planner.search import least_switching
from restoration_agent.planner.search.alternatives import alternatives
from restoration_agent.planner.search.bounding import Bounding
from restoration_agent.planner.search.incumbents import DEAR, Incumbents, is_large
from restoration_agent.planner.search.proof import prove
from restoration_agent.planner.search.proposals import propose
from restoration_agent.planner.search.transfers import propose_transfers
from restoration_agent.planner.search.waiting import played_out_mwh
from restoration_agent.planner.sequence.candidates import Candidate, Candidates
from restoration_agent.planner.sequence.timeline import Timeline
from restoration_agent.study.study import SolverSettings

log = logging.getLogger("restoration_agent")

SEARCH_SHARE = 0.8  # of the time limit; sequencing what it has found takes up to a quarter as long
MOST_SEQUENCED = 4, 1  # schedules of near-equal F^re, of a small problem and of a large one: a second each
FEE_ROUNDS = 2, 1  # likewise; the fees follow the order, which they change
SHORT_LIMIT_S = 20  # what a longer one leaves after the search is enough to sequence its result
WORTH_SEQUENCING = 0.75  # of the best plan at hand; smaller gains wait for the end


class Restoration:
    """`fallback` is the timeline that operates nothing. `began` is on time.monotonic."""

    def __init__(self, problem: Problem, fallback: Timeline, settings: SolverSettings, began: float) -> None:
        self.settings, self.began = settings, began
        search_ends = Deadline(began + SEARCH_SHARE * settings.time_limit_seconds)
        # The bound gives way by what shed loads draw until their breakers open, so leave room for that.
        gap = settings.gap if problem.relief is None else settings.gap / 4
        self.incumbents = Incumbents(problem, gap, search_ends, self._found)
        self.candidates = Candidates(problem, fallback, Deadline(began + settings.time_limit_seconds))
        self.progress: list[tuple[float, float]] = []
        self.first_plan_seconds: float | None = None
        self.interrupted: str | None = None  # time_limit or solver_failure
        self._monolithic: set[Schedule] = set()
        self._bounding: Bounding | None = None
        self._aims: set[Schedule] = set()  # chosen to be sequenced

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
                self.incumbents = incumbents = incumbents.with_deadline(self.candidates.check.deadline)
                self._propose(hints, proving=False)

    def choose(self) -> Candidate:
        """The least switching, the best order of operations, and other schedules if the best has none."""
        self.incumbents = incumbents = self.incumbents.with_deadline(self.candidates.check.deadline)
        with self._until_interrupted(), self._beside_the_bound(0.6):
            if is_large(incumbents.problem) and not self.interrupted:
                incumbents.round_the_simplest()
            for schedule in (chosen := self._near_equal()):
                self._sequence(schedule)
            if self.settings.method == "default" or self.settings.fallback:
                self._replace_what_has_no_safe_order(chosen)
                self._shorten_the_switching()
        # Where the gap is open anyway, nothing is gained by staying near the best F^re.
        return self.candidates.best(incumbents.near_equal if incumbents.proven else math.inf)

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
        self._bounding = Bounding(incumbents.problem, self.settings.proof) if proving else None
        with self._beside_the_bound(1.5):
            for steps in hints if widened else ():
                incumbents.consider(steps)
            if not incumbents.proven and incumbents.problem.area.rerouted.any():
                propose_transfers(incumbents)
            if self._bounding is None or not is_large(incumbents.problem):
                incumbents.make_whole()  # else that waits for what the bound suggests
            incumbents.round_promising(1, only_to_prove=True)

    def _beside_the_bound(self, portions: float) -> AbstractContextManager[None]:
        """On a small problem the proof is over before a second core would pay."""
        if self._bounding is None or self.interrupted or not is_large(self.incumbents.problem):
            return nullcontext()
        return self._bounding.alongside(self.incumbents, portions)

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

    def _near_equal(self) -> list[Schedule]:
        """Where the gap is open, that is judged with the seconds of switching."""
        incumbents, problem = self.incumbents, self.incumbents.problem
        most = incumbents.near_equal if incumbents.proven or not is_large(problem) else math.inf
        near = {s.key: s for s in incumbents.schedules if s.objective <= most}.values()
        ranked = sorted(
            near, key=lambda s: (round(played_out_mwh(problem, s), 6), problem.switching_seconds(s))
        )
        best = [incumbents.best] if incumbents.best and not is_large(problem) else []
        return list(dict.fromkeys([*ranked[: MOST_SEQUENCED[is_large(problem)]], *best]))

    def _sequence(self, schedule: Schedule) -> None:
        """Without the operations that buy nothing; but first as it is, where the time may run out."""
        hurried = self.interrupted or self.settings.time_limit_seconds < SHORT_LIMIT_S
        if schedule.objective < self._to_beat and hurried and is_large(self.incumbents.problem):
            self.candidates.add(schedule, thorough=False)
        simpler = least_switching.simplified(self.incumbents, schedule)
        self._aims |= {schedule, simpler}
        candidate = self.candidates.add(simpler, thorough=not self.incumbents.will_get_fees(simpler))
        short = candidate is None or candidate.objective > schedule.objective * (1 + self.settings.gap)
        if short and not self._is_only_slow():
            self.candidates.add(simpler, thorough=True)
            self.candidates.add(schedule, thorough=True)

    def _replace_what_has_no_safe_order(self, sequenced: list[Schedule]) -> None:
        incumbents = self.incumbents
        aim = min((schedule.objective for schedule in sequenced), default=0)
        enough = incumbents.near_equal + max(aim - incumbents.objective, 0)
        if self.candidates.objective > enough and not self._is_only_slow():
            for schedule in alternatives(incumbents, lambda: self._to_beat):
                self._sequence(schedule)
                if self.candidates.objective <= incumbents.near_equal:
                    return

    def _is_only_slow(self) -> bool:
        """The best plan gets all its loads back, in more operations than the slots allow for."""
        best, problem = (
            self.candidates.best(0 if self.incumbents.proven else math.inf),
            self.incumbents.problem,
        )
        complete = (best.timeline.sequence.last.supplied(problem.grid) >= best.schedule.on[:, -1]).all()
        return is_large(problem) and bool(complete) and best.schedule in self._aims

    def _shorten_the_switching(self) -> None:
        """The slots do not see that opening a breaker delays all later pick-ups. So put a fee on each."""
        incumbents, fees_mwh = self.incumbents, None
        for _ in range(0 if incumbents.proven else FEE_ROUNDS[is_large(incumbents.problem)]):
            best = self.candidates.best(math.inf)
            least = max(5 * self.settings.gap, (1 - 1 / DEAR) * is_large(incumbents.problem))
            if best.timeline_mwh - best.objective < least * best.timeline_mwh:
                break
            delays_mwh = best.timeline.sequence.delay_costs_mwh()
            fees_mwh = delays_mwh if fees_mwh is None else (fees_mwh + delays_mwh) / 2
            pickup = PickUp(incumbents.problem, best.schedule.steps, incumbents.deadline, "after", fees_mwh)
            problem, schedule = incumbents.problem, pickup.rounded()
            if schedule is not None and pickup.is_costly:
                schedule = pickup.solved(self.settings.gap / 2)
            promising = schedule and played_out_mwh(problem, schedule) < played_out_mwh(
                problem, best.schedule
            )
            if schedule is not None and (promising or not is_large(problem)):
                self.candidates.add(schedule, thorough=True)
            if self.candidates.best(math.inf) is best:
                break
        if (best := self.candidates.best(math.inf)).schedule.dispatch.ndim > 1:
            self.candidates.add(best.schedule, thorough=True)

    @property
    def _to_beat(self) -> float:
        return self.candidates.objective * (1 - self.settings.gap / 2) - 1e-6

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
        short = self.settings.time_limit_seconds < SHORT_LIMIT_S
        worthwhile = first or (short and schedule.objective < WORTH_SEQUENCING * self.candidates.objective)
        if worthwhile and self.candidates.add(schedule, thorough=False) and first:
            self.first_plan_seconds = time.monotonic() - self.began
        bound, seconds = self.incumbents.bound, time.monotonic() - self.began
        self.progress.append((seconds, schedule.objective))
        gap = f", gap {100 * relative_gap(schedule.objective, bound):.1f} %" * (bound > 0)
        log.info("  %5.1f s  %.4g weighted MWh%s", seconds, schedule.objective, gap)
