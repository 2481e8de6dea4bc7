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

LARGE_ARCS = 60  # beyond it, one round of a relaxation takes seconds
FEW_PICKUPS = 200  # so many binaries take branch and bound a tenth of a second
MUCH_BETTER = 0.9  # making many loads whole has cost less than the rest of this share


def is_large(problem: Problem) -> bool:
    return len(problem.area.arcs) > LARGE_ARCS


class Incumbents:
    def __init__(
        self, problem: Problem, gap: float, deadline: Deadline, found: Callable[[Schedule], None]
    ) -> None:
        self.problem, self.gap, self.deadline, self.found = problem, gap, deadline, found
        self.schedules: list[Schedule] = []
        self.bound = problem.unavoidable
        self._pickups: dict[tuple, PickUp] = {}
        self._solved: set[PickUp] = set()
        self._rounded: set[PickUp] = set()
        self._reached: dict[PickUp, float] = {}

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
    def heavy_loads(self) -> np.ndarray:
        """Those of which one period matters against the gap."""
        return self.problem.loads.weighted_mwh.max(axis=1) > max(5 * self.gap, 0.05) * self.objective

    def with_deadline(self, deadline: Deadline) -> Incumbents:
        """The same schedules and bound, for work that may go on for longer."""
        later = Incumbents(self.problem, self.gap, deadline, self.found)
        later.schedules, later.bound = list(self.schedules), self.bound
        return later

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

    def consider(self, wishes: Sequence[Step]) -> None:
        """A first look at these steps."""
        pickup = self.pickup(wishes)
        if pickup is None or pickup in self._reached or pickup.estimate > self.near_equal:
            return
        if self._is_costly and pickup.estimate > MUCH_BETTER * self.objective:
            self._reached[pickup] = pickup.estimate  # it waits to be rounded properly
        else:
            self._note(pickup, pickup.floored() or pickup.rounded())

    def offer(self, wishes: Sequence[Step], on: np.ndarray) -> None:
        """Tries these steps with the pick-ups `on`, then with their own best."""
        self.with_loads(wishes, on)
        if not self.proven:
            self.consider(wishes)
            self.round_promising(1)

    @property
    def _is_costly(self) -> bool:
        """To make the loads whole."""
        return bool(self.problem.loads.optional.sum() * self.problem.periods.count > FEW_PICKUPS)

    def make_whole(self) -> None:
        """Whole loads for the most promising steps: by branch and bound too, where that is quick."""
        self.round_promising(2)
        self.solve_promising(0 if self._is_costly else 3)

    def round_promising(self, count: int) -> None:
        for pickup in self._promising(self._rounded, count):
            self._note(pickup, pickup.rounded())

    def solve_promising(self, count: int) -> None:
        """Among many loads, branch and bound only polishes what rounding has found."""
        for pickup in self._promising(self._solved, count):
            if self._is_costly and pickup not in self._rounded:
                continue
            self._note(pickup, pickup.solved(self.gap / 2))

    def _note(self, pickup: PickUp, schedule: Schedule | None) -> None:
        reached = self._reached.get(pickup, math.inf)
        reached = math.inf if reached == pickup.estimate else reached
        self._reached[pickup] = min(reached, schedule.objective if schedule else math.inf)
        self.add(schedule)

    def _came_near(self, pickup: PickUp) -> bool:
        return (
            self._reached[pickup] < pickup.estimate / MUCH_BETTER and self._reached[pickup] <= self.near_equal
        )

    def _promising(self, done: set[PickUp], count: int) -> Iterator[PickUp]:
        """By their estimates, and by how near they have come to them."""
        open_ones = [pickup for pickup in self._reached if pickup not in done]
        open_ones.sort(
            key=lambda pickup: (
                4 * pickup.estimate + min(self._reached[pickup], 2 * pickup.estimate) * (not self._is_costly)
            )
        )
        for pickup in open_ones[:count]:
            # Among many loads, making them whole costs about the same whatever the steps.
            to_beat = min(
                [self.objective, *(one.estimate for one in done if self._is_costly and self._came_near(one))]
            )
            if not self.proven and pickup.estimate < to_beat * (1 - self.gap / 2) - EQUAL_MWH:
                done.add(pickup)
                yield pickup
