"""From the schedules that the search has found to the timeline that plays out best."""

from __future__ import annotations

import math

from restoration_agent.planner.problem.problem import Schedule, Step, steps_key
from restoration_agent.planner.programs.pickup import PickUp
from restoration_agent.planner.search import least_switching
from restoration_agent.planner.search.alternatives import alternatives
from restoration_agent.planner.search.incumbents import DEAR, Incumbents
from restoration_agent.planner.search.waiting import played_out_mwh
from restoration_agent.planner.sequence.candidates import Candidate, Candidates

MOST_SEQUENCED = 4, 1  # schedules of near-equal F^re, of a small problem and of a large one: a second each
FEE_ROUNDS = 2, 1  # likewise; the fees follow the order, which they change
FAR_BETTER = 0.75  # of the best timeline's F^re
QUICKER = 0.98  # of what it plays out at; the guess of the seconds is seldom too high


class Choice:
    """If `hurried`, the time may run out before it is done."""

    def __init__(self, incumbents: Incumbents, candidates: Candidates, gap: float, hurried: bool) -> None:
        self.incumbents, self.candidates, self.gap, self.hurried = incumbents, candidates, gap, hurried
        self.problem, self.is_large = incumbents.problem, incumbents.problem.is_large
        self._aims: list[Schedule] = []  # what has been sequenced

    @property
    def is_proven(self) -> bool:
        """A timeline is within the gap, and not only a schedule."""
        return self.incumbents.proven and self.candidates.objective <= self.incumbents.near_equal

    @property
    def best(self) -> Candidate:
        """Where the gap is open anyway, nothing is gained by staying near the best F^re."""
        return self.candidates.best(self.incumbents.near_equal if self.is_proven else math.inf)

    def sequence_the_best(self) -> None:
        """On a large problem with an open gap, that is judged with the seconds of switching."""
        incumbents, problem = self.incumbents, self.problem
        if self.is_large:
            incumbents.floor_the_lead()
        quickest = incumbents.round_the_quickest() if self.is_large and not self.hurried else None
        if quickest is not None and incumbents.will_get_fees(quickest):  # they choose its loads anew
            self._sequence(quickest)
            return
        most = math.inf if self.is_large and not incumbents.proven else incumbents.near_equal
        near = {schedule.key: schedule for schedule in incumbents.schedules if schedule.objective <= most}
        ranked = sorted(
            near.values(),
            key=lambda one: (round(played_out_mwh(problem, one), 6), problem.switching_seconds(one)),
        )
        best = [] if self.is_large or incumbents.best is None else [incumbents.best]
        for schedule in {one.key: one for one in (*ranked[: MOST_SEQUENCED[self.is_large]], *best)}.values():
            self._sequence(schedule)

    def replace_what_has_no_safe_order(self) -> None:
        incumbents = self.incumbents
        if self.is_large and (steps := self._steps_reached()) and (schedule := incumbents.best_on(steps)):
            self._sequence(schedule)
        if runner_up := self._runner_up(FAR_BETTER * self.candidates.objective):
            self._sequence(incumbents.best_on(runner_up.steps) or runner_up)
        given_up = max(min((aim.objective for aim in self._aims), default=0) - incumbents.objective, 0)
        if self.candidates.objective > incumbents.near_equal + given_up and not self._is_only_slow():
            for schedule in alternatives(incumbents, lambda: self._to_beat):
                self._sequence(schedule)
                if self.candidates.objective <= incumbents.near_equal:
                    return

    def shorten_the_switching(self) -> None:
        """The slots do not see that opening a breaker delays all later pick-ups. So put a fee on each."""
        problem, fees_mwh = self.problem, None
        worthwhile = max(5 * self.gap, (1 - 1 / DEAR) * self.is_large)
        for _ in range(0 if self.is_proven else FEE_ROUNDS[self.is_large]):
            best = self.best
            if best.timeline_mwh - best.objective < worthwhile * best.timeline_mwh:
                break
            delays_mwh = best.timeline.sequence.delay_costs_mwh()
            fees_mwh = delays_mwh if fees_mwh is None else (fees_mwh + delays_mwh) / 2
            pickup = PickUp(problem, best.schedule.steps, self.incumbents.deadline, "after", fees_mwh)
            if (schedule := pickup.rounded()) is not None and pickup.is_costly:
                schedule = pickup.solved(self.gap / 2)
            to_beat_mwh = played_out_mwh(problem, best.schedule) if self.is_large else math.inf
            if schedule is not None and played_out_mwh(problem, schedule) < to_beat_mwh:
                self.candidates.add(schedule, thorough=True)
            if self.best is best:
                break
        if self.best.schedule in self._aims:
            self.candidates.add(self.best.schedule, thorough=True)

    def try_another_first_step(self) -> None:
        """Where the order has turned out much slower than was guessed, say for its transfers."""
        to_beat_mwh = QUICKER * self.best.timeline_mwh
        runner_up = self._runner_up(to_beat_mwh) if self.is_large and not self.is_proven else None
        if runner_up is not None and played_out_mwh(self.problem, runner_up) < to_beat_mwh:
            self._sequence(runner_up)
            self.candidates.add(self._aims[-1], thorough=True)

    def _sequence(self, schedule: Schedule) -> None:
        """Without the operations that buy nothing; but first as it is, where the time may run out."""
        self._aims.append(schedule)
        if self.hurried and schedule.objective < self._to_beat:
            self.candidates.add(schedule, thorough=False)
        self._aims.append(simpler := least_switching.simplified(self.incumbents, schedule))
        candidate = self.candidates.add(simpler, thorough=not self.incumbents.will_get_fees(simpler))
        short = candidate is None or candidate.objective > schedule.objective * (1 + self.gap)
        if short and not self._is_only_slow():
            self.candidates.add(simpler, thorough=True)
            self.candidates.add(schedule, thorough=True)

    def _steps_reached(self) -> list[Step] | None:
        """Of the last schedule, if it has lost load by a transfer that was never safe."""
        problem, aim = self.problem, self._aims[-1] if self._aims else None
        if aim is None or self.candidates.objective <= aim.objective * (1 + self.gap):
            return None
        if (candidate := self.candidates.add(aim, thorough=not self.incumbents.will_get_fees(aim))) is None:
            return None
        ends_s = [*(problem.periods.start_s[step.period] for step in aim.steps[1:]), problem.grid.end_s]
        steps = [
            Step(step.period, candidate.timeline.sequence.at(end_s - 1).closed)
            for step, end_s in zip(aim.steps, ends_s, strict=False)
        ]
        return steps if steps_key(steps) != steps_key(aim.steps) else None

    def _runner_up(self, most: float) -> Schedule | None:
        """What promises to play out best, with another first step and an F^re below `most`."""
        tried = {steps_key(aim.steps[:1]) for aim in self._aims}
        others = [
            one
            for one in self.incumbents.schedules
            if one.objective < most and steps_key(one.steps[:1]) not in tried
        ]
        return min(others, key=lambda one: played_out_mwh(self.problem, one), default=None)

    def _is_only_slow(self) -> bool:
        """The best plan gets all its loads back, in more operations than the slots allow for."""
        best = self.best
        complete = (best.timeline.sequence.last.supplied(self.problem.grid) >= best.schedule.on[:, -1]).all()
        return self.is_large and bool(complete) and best.schedule in self._aims

    @property
    def _to_beat(self) -> float:
        return self.candidates.objective * (1 - self.gap / 2) - 1e-6
