"""A bound for few loads that holds each whole across the periods, and counts the fuel as well.

docs/bound.md has the argument. Tables are [period, set]; a set's bits are the loads that are on.
"""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.bound.phase import ROUNDING, Phase
from restoration_agent.planner.bound.pickup_order import cheapest_order
from restoration_agent.planner.bound.slotwise import Slotwise

MOST_LOADS = 12  # the tables double with each
SLOPES = np.array([0, 0.3, 0.6, 1, 2, 8, 100])  # times the prices; the last as good as forbids an excess
CEILING = 5  # times the dearest period of the best schedule: a leaf is solved up to there
STEPS = 2  # in each period of an order, before the next is sought
SEARCHING, LABELLING = 5e-7, 1e-4  # the effort of that, for each entry of a table and for each label


def suits_load_sets(slotwise: Slotwise) -> bool:
    """Among like periods, loads gain next to nothing by taking turns."""
    problem = slotwise.backbone.problem
    loads, alike = problem.loads, np.array(problem.grid.first_alike)[problem.periods.slots]
    few = 0 < loads.optional.sum() <= MOST_LOADS
    return few and len(set(alike)) > 1 and not (loads.sheddable.any() or slotwise.backbone.surplus)


class LoadSets:
    """It takes over the trees of a bound by periods that has prices."""

    def __init__(self, slotwise: Slotwise) -> None:
        problem, self.phases = slotwise.backbone.problem, slotwise.phases
        self.loads, self.hours = np.flatnonzero(problem.loads.optional).tolist(), problem.periods.hours
        self.bound, self.is_exact, self._searching = 0.0, False, 0.0
        # By period. One in a group of equals has a set of its own all the same: a load may come back in it.
        self._places = [
            (phase, number)
            for phase in self.phases
            for number, group in enumerate(phase.groups)
            for _ in group
        ]
        weighted_mwh, bits = problem.loads.weighted_mwh, np.arange(len(self.loads))[:, None]
        never_mwh = weighted_mwh[~problem.supplied & ~problem.waiting].sum(axis=0)
        off = 1 - (np.arange(2 ** len(self.loads)) >> bits & 1)
        self._dark_mwh = never_mwh[:, None] + weighted_mwh[self.loads].T @ off
        # What a state costs besides is its extra: the stocks at their prices, and loads that have no breaker.
        others_mwh = weighted_mwh[problem.waiting & ~problem.loads.optional].sum(axis=0)
        least_mw, most_mw = np.array([phase.stocks_range_mw for phase, _ in self._places]).T
        error_mwh = ROUNDING * self.hours * [phase.cost_size_mw for phase, _ in self._places]
        self._least_extra_mwh, self._most_extra_mwh = least_mw * self.hours, most_mw * self.hours + others_mwh
        self._error_mwh, self._room_mwh = error_mwh[:, None], slotwise.refund_mwh
        self._slopes = SLOPES[SLOPES <= 1] if others_mwh.any() else SLOPES
        for phase in self.phases:
            phase.tree.turn_to_all_below(CEILING * np.abs(phase.tree.known).max())

    @property
    def _spent(self) -> float:
        return self._searching + sum(phase.program.effort.spent for phase in self.phases)

    def grow(self, work: float, enough_mwh: float) -> None:
        """By about so much effort. Each round looks into the states of the cheapest order."""
        until_spent = self._spent + work
        while self._spent < until_spent and not self.is_exact:
            self.phases[0].program.deadline.check()
            extra_mwh = self._costs_mwh() - self._error_mwh - self._dark_mwh
            dark_mwh = np.where(extra_mwh > self._most_extra_mwh[:, None], np.inf, self._dark_mwh)
            extra_mwh = np.maximum(extra_mwh, self._least_extra_mwh[:, None])
            order = cheapest_order(dark_mwh, extra_mwh, self._room_mwh, self._slopes, enough_mwh)
            self._searching += SEARCHING * extra_mwh.size + LABELLING * order.labels
            self.bound = max(self.bound, order.bound_mwh)
            states = dict.fromkeys(zip(self._places, order.sets, strict=False))
            steps = [self._look_into(*place, on) for place, on in states for _ in range(STEPS)]
            self.is_exact = not any(steps)

    def _costs_mwh(self) -> np.ndarray:
        tables = {
            phase: phase.tree.least_by([phase.integer_of.get(unit) for unit in reversed(self.loads)])
            for phase in self.phases
        }
        costs_mw = [tables[phase][..., group].ravel() / phase.scale for phase, group in self._places]
        return np.array(costs_mw) * self.hours[:, None]

    def _look_into(self, phase: Phase, group: int, on: int) -> bool:
        integers = enumerate(map(phase.integer_of.get, self.loads))
        return phase.tree.look_into({one: on >> bit & 1 for bit, one in integers if one is not None}, group)
