"""The safe schedules found so far, and the bound that they are measured against."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from restoration_agent.planner.problem.problem import (
    EQUAL_MWH,
    Problem,
    Schedule,
    Step,
    relative_gap,
    steps_key,
)
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.programs.pickup import PickUp, dispatched
from restoration_agent.planner.search.waiting import played_out_mwh

AT_ONCE = 0.7  # of the best objective: steps that promise less get many loads whole without waiting
WORTH_POLISHING = 3  # times the gap, from the estimate: whole loads seldom come much nearer
DEAR = 1.1  # times F^re: on a large problem, fees are worth their seconds only if it plays out at more
VERY_DEAR = 1.3  # and from here on they are sure to change it
MOST_POLISHES = 2  # of one schedule; a later one has not been seen to gain a percent
MUCH_BETTER = 0.9  # making many loads whole has cost less than the rest of this share


class Incumbents:
    def __init__(
        self, problem: Problem, gap: float, deadline: Deadline, found: Callable[[Schedule], None]
    ) -> None:
        self.problem, self.gap, self.deadline, self.found = problem, gap, deadline, found
        self.schedules: list[Schedule] = []
        self.bound = problem.unavoidable
        self.notes: list[str] = []  # for the plan's reader
        self._pickups: dict[tuple, PickUp] = {}
        self._solved: set[PickUp] = set()
        self._rounded: set[PickUp] = set()
        self._reached: dict[PickUp, float] = {}  # by those considered: their best with whole loads

    @property
    def best(self) -> Schedule | None:
        return min(self.schedules, key=lambda schedule: schedule.objective, default=None)

    @property
    def objective(self) -> float:
        return math.inf if self.best is None else self.best.objective

    @property
    def proven(self) -> bool:
        return self.best is not None and relative_gap(self.objective, self.bound) <= self.gap

    @property
    def near_equal(self) -> float:
        """The largest objective that is as good as the best, for all that the gap can tell."""
        if self.proven:
            return max(self.bound / max(1 - self.gap, 1e-9) * (1 - 1e-9), self.objective + EQUAL_MWH / 2)
        return self.objective * (1 + self.gap) + EQUAL_MWH

    @property
    def lead(self) -> PickUp | None:
        """The steps that promise most: those of the best schedule, unless others wait to be made whole."""
        waiting = (one for one in self._reached if one.is_costly and one not in self._rounded)
        best = None if self.best is None else self.pickup(self.best.steps)
        return min(filter(None, (best, *waiting)), key=lambda pickup: pickup.estimate, default=None)

    @property
    def heavy_loads(self) -> np.ndarray:
        """Those of which one period matters against the gap."""
        return self.problem.loads.weighted_mwh.max(axis=1) > max(5 * self.gap, 0.05) * self.objective

    def loses_from(self, period: int) -> bool:
        """The best schedule leaves a load dark then, or later, that some switching could reach."""
        problem, best = self.problem, self.best
        return best is None or bool((problem.loads.weighted_mwh * ~best.on)[problem.waiting, period:].any())

    def will_get_fees(self, schedule: Schedule | None) -> bool:
        """Its switching costs so much that polishing it as it is would be in vain, on a large problem."""
        if schedule is None or self.proven or not self.problem.is_large:
            return False
        return played_out_mwh(self.problem, schedule) > VERY_DEAR * schedule.objective

    def extend_to(self, deadline: Deadline) -> None:
        self.deadline = deadline
        for pickup in self._pickups.values():
            pickup.program.deadline = deadline

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, float(bound))

    def add(self, schedule: Schedule | None) -> Schedule | None:
        if schedule is not None:
            better = schedule.objective < self.objective - EQUAL_MWH
            self.schedules.append(schedule)
            if better:
                self.found(schedule)
        return schedule

    def pickup(self, wishes: Sequence[Step]) -> PickUp | None:
        """None if the steps break a rule."""
        steps = self.problem.timed(wishes)
        key = steps_key(steps)
        if key not in self._pickups:
            if not self.problem.allows(steps):
                return None
            self._pickups[key] = PickUp(self.problem, steps, self.deadline)
        return self._pickups[key]

    def with_loads(self, wishes: Sequence[Step], on: np.ndarray) -> Schedule | None:
        steps = self.problem.timed(wishes)
        return (
            self.add(dispatched(self.problem, steps, on, self.deadline))
            if self.problem.allows(steps)
            else None
        )

    def consider(self, wishes: Sequence[Step], dark: tuple[np.ndarray, int] | None = None) -> None:
        """A first look at these steps. A relaxation may have found the loads to leave `dark` in a period."""
        pickup = self.pickup(wishes)
        if pickup is None or pickup.estimate > self.near_equal:
            return
        if dark is not None:
            self._note(pickup, pickup.floored_without(*dark))
        if pickup not in self._reached:
            self._reached[pickup] = math.inf
            may_prove = relative_gap(pickup.estimate, self.bound) <= self.gap
            if not pickup.is_costly or may_prove or pickup.estimate <= AT_ONCE * self.objective:
                self._note(pickup, pickup.floored() or pickup.rounded())

    def offer(self, wishes: Sequence[Step], on: np.ndarray) -> None:
        """Tries these steps with the pick-ups `on`, then with their own best."""
        self.with_loads(wishes, on)
        if not self.proven:
            self.consider(wishes)
            self.round_promising(1)

    def make_whole(self) -> None:
        """Whole loads for the most promising steps, by rounding and by branch and bound."""
        costly = self.problem.is_large or any(pickup.is_costly for pickup in self._reached)
        self.round_promising(1 if costly else 2)
        self.solve_promising(1 if costly else 3)
        best = None if self.proven or self.best is None else self.pickup(self.best.steps)
        if best is not None and (finer := best.at_any_time()):
            self._pickups[steps_key(finer.steps)] = finer
            self.solve_promising(1)

    def best_on(self, wishes: Sequence[Step]) -> Schedule | None:
        """Whatever other steps promise."""
        if (pickup := self.pickup(wishes)) is None or (schedule := pickup.solved(self.gap / 2)) is None:
            return None
        finer = pickup.at_any_time()
        return schedule if finer is None else finer.solved(self.gap / 2)

    def floor_the_lead(self) -> None:
        """For where the time has run out before it was made whole."""
        if not self.proven and (lead := self.lead) and self._reached.get(lead) == math.inf:
            self._note(lead, lead.floored())

    def round_the_quickest(self) -> Schedule | None:
        """Whole loads for the steps that may do as well as the best, and promise to play out best."""
        able = [one for one in self._reached if one.estimate < self.objective * (1 + self.gap / 2)]
        quickest = min(able, key=lambda one: played_out_mwh(self.problem, one.outlined), default=None)
        if quickest is not None and quickest not in self._solved:
            self._solved.add(quickest)
            self._note(quickest, quickest.solved(self.gap / 2))
        return None if quickest is None else quickest.best

    def round_promising(self, count: int, only_to_prove: bool = False) -> None:
        """Of many loads, branch and bound on a few does better than rounding one after another."""
        if only_to_prove and all(relative_gap(one.estimate, self.bound) > self.gap for one in self._reached):
            return
        for pickup in self._promising(self._rounded, count):
            if not (pickup.is_costly or self.problem.is_large):
                schedule = pickup.rounded()
            elif not pickup.is_costly:  # far better than rounding, for little beside the other work
                self._solved.add(pickup)
                schedule = pickup.solved(self.gap / 2)
            elif not self.will_get_fees(schedule := pickup.best or pickup.floored()):
                schedule = pickup.solved(self.gap / 2)
            self._note(pickup, schedule)

    def solve_promising(self, count: int) -> None:
        """Among many loads, that only polishes the best schedule, for as long as it gains."""
        best = None if self.best is None else self.pickup(self.best.steps)
        if best is None or not best.is_costly:
            for pickup in self._promising(self._solved, count):
                self._note(pickup, pickup.solved(self.gap / 2))
        elif best not in self._solved and not self.will_get_fees(self.best):
            self._solved.add(best)
            for _ in range(MOST_POLISHES):
                before = self.objective
                if not self.proven and best.estimate < before * (1 - WORTH_POLISHING * self.gap) - EQUAL_MWH:
                    self._note(best, best.solved(self.gap / 2))
                if self.objective > before * (1 - self.gap / 2):
                    break

    def _note(self, pickup: PickUp, schedule: Schedule | None) -> None:
        if schedule is not None and schedule.objective < self._reached.get(pickup, math.inf):
            self._reached[pickup] = schedule.objective
        if schedule not in self.schedules:
            self.add(schedule)

    def _promising(self, done: set[PickUp], count: int) -> Iterator[PickUp]:
        """By their estimates, and by how near they have come to them."""

        def rank(pickup: PickUp) -> float:
            reached = pickup.estimate if pickup.is_costly else min(self._reached[pickup], 2 * pickup.estimate)
            return 4 * pickup.estimate + reached

        for pickup in sorted((one for one in self._reached if one not in done), key=rank)[:count]:
            if (
                not self.proven
                and pickup.estimate < self._to_beat(pickup, done) * (1 - self.gap / 2) - EQUAL_MWH
            ):
                done.add(pickup)
                yield pickup

    def _to_beat(self, pickup: PickUp, done: set[PickUp]) -> float:
        """Among many loads, making them whole costs about the same whatever the steps."""
        if not pickup.is_costly:
            return self.objective
        reached = ((one.estimate, self._reached.get(one, math.inf)) for one in done)
        near = (
            estimate
            for estimate, whole in reached
            if MUCH_BETTER * whole < estimate and whole <= self.near_equal
        )
        return min([self.objective, *near])
