"""What follows from loads being whole, with no LP. Weights are [unit, group of periods]."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from restoration_agent.planner.bound.subset_sums import SubsetSums, cheapest_cover
from restoration_agent.planner.problem.problem import Problem


def never_on(problem: Problem, weights: np.ndarray) -> np.ndarray:
    return weights[~problem.supplied & ~problem.waiting].sum(axis=0)


def heavy_loads(problem: Problem, weights: np.ndarray, on: np.ndarray) -> np.ndarray:
    """By unit: a state without it is no better than `on`, whatever else holds in it."""
    heavy = never_on(problem, weights) + weights >= (weights * ~on).sum(axis=0) - 1e-9
    return heavy.all(axis=1) & problem.waiting & problem.grid.loads.is_load


class WholeLoads:
    """Costs are `scale` times the weights. A bound may be too high by `error`; none above `known` matters.

    The bounds that it is given hold only while the loads `taken_on` are on.
    """

    def __init__(
        self,
        problem: Problem,
        weights: np.ndarray,
        taken_on: np.ndarray,
        known: np.ndarray,
        scale: float,
        error: float,
    ) -> None:
        self._never, self._error = scale * never_on(problem, weights), error
        self._sizes = scale * weights[problem.waiting & problem.grid.loads.is_load].T
        self._known = scale * known
        self.most = self._never + scale * weights[taken_on].min(axis=0, initial=np.inf)  # that can be proven

    @cached_property
    def _sums(self) -> list[SubsetSums]:
        return [SubsetSums(*pair) for pair in zip(self._sizes, self._known - self._never, strict=True)]

    def rounded_up(self, bounds: np.ndarray) -> np.ndarray:
        dark = (bounds - self._never - self._error).tolist()
        sums = self._never + [one.at_least(least) for one, least in zip(self._sums, dark, strict=True)]
        return np.minimum(np.maximum(bounds, sums), self.most)

    def implied(self, bounds: np.ndarray) -> np.ndarray:
        """Where no load is shed, what is off in a later group is off in the earlier ones too."""
        sizes, needed, implied = self._sizes, bounds - self._never - self._error, np.zeros(len(bounds))
        for group in range(len(bounds) - 1):
            later = group + 1 + int((needed / np.maximum(sizes.sum(axis=1), 1))[group + 1 :].argmax())
            implied[group] = cheapest_cover(sizes[later], sizes[group], needed[later])
        return self._never + implied
