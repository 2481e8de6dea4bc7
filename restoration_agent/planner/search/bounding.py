"""The bound period by period, grown on a second core while the first does other work.

A portion is counted work, and nothing passes between the two until both are done, so speed changes nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.extent import outline_for, surplus_binds
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.phase import Suggestion
from restoration_agent.planner.bound.slotwise import Slotwise
from restoration_agent.planner.problem.problem import Problem, Schedule
from restoration_agent.planner.programs.linear import second_core
from restoration_agent.planner.search.configurations import spanning
from restoration_agent.planner.search.incumbents import Incumbents

PORTION = 1.0  # of effort, between two looks at the gap
# The trees are begun anew:
REPRICED = 0.1  # once what the fuel is worth has changed by this share of the best schedule's cost
OUTDONE = 0.2  # and once that cost is this share of the first, for which their tolerances were chosen


class Bounding:
    def __init__(self, problem: Problem, thorough: bool = False) -> None:
        self.problem, self.thorough = problem, thorough
        self.priced = True  # energy in store; without, a load counts as off until the hardest period
        self._slotwise: Slotwise | None = None
        self._begun_with = np.inf, np.zeros(0)
        self._suggested: set[tuple] = set()

    @cached_property
    def outline(self) -> Outline | None:
        return outline_for(self.problem, self.thorough)

    def made_thorough(self) -> Bounding:
        """That may take a larger part of the grid. If it does not, trees that have prices are kept."""
        thorough = Bounding(self.problem, thorough=True)
        now, then = self.outline, thorough.outline
        if self.priced and now is not None and then is not None and (now.free == then.free).all():
            self.thorough = True
            return self
        return thorough

    def surplus_binds(self, best: Schedule | None) -> bool:
        problem = self.problem
        closed = best.steps[-1].closed if best and best.steps else problem.state.closed
        return surplus_binds(problem, problem.area.positions(spanning(problem.area, closed).values()))

    @property
    def bound(self) -> float:
        """Of the present trees."""
        return 0.0 if self._slotwise is None else self._slotwise.bound

    def can_rise(self, best: Schedule) -> bool:
        slotwise = self._slotwise
        return slotwise is None or bool(slotwise.shares_of_work()) or slotwise.is_too_coarse_for(best)

    def drop_prices(self) -> Slotwise | None:
        """Hands over the trees that had them; None if there are none."""
        if not self._begun_with[1].any():
            return None
        slotwise, self.priced, self._slotwise = self._slotwise, False, None
        self._begun_with = np.inf, np.zeros(0)
        return slotwise

    def suggestions(self) -> list[Suggestion]:
        """Those that have not been made before."""
        phases = () if self._slotwise is None else self._slotwise.phases
        made = [one for phase in phases for one in phase.suggestions()]
        new = {(one.periods, one.closed.tobytes(), one.dark is None): one for one in made}
        new = {key: one for key, one in new.items() if key not in self._suggested}
        self._suggested.update(new)
        return list(new.values())

    @contextmanager
    def alongside(self, incumbents: Incumbents, portions: float = 1.0) -> Iterator[None]:
        """Once the caller is done, it takes over the phases that have not been begun."""
        if incumbents.proven or incumbents.best is None or not (slotwise := self._up_to_date(incumbents)):
            yield
            return
        wanted_mwh = incumbents.objective * (1 - 0.9 * incumbents.gap) - slotwise.bound
        jobs = [
            partial(phase.grow, portions * PORTION * share, wanted_mwh)
            for phase, share in slotwise.shares_of_work()
        ]
        for phase in slotwise.phases:
            phase.halted = False
        futures = [second_core().submit(job) for job in jobs]
        try:
            yield
            for job, future in zip(jobs[::-1], futures[::-1], strict=True) if not incumbents.proven else ():
                job() if future.cancel() else future.result()
        finally:
            for phase in slotwise.phases:
                phase.halted = True
            wait(futures)
            if incumbents.proven:  # how far the trees had come depends on the machine
                self._slotwise = None
            else:
                incumbents.raise_bound(slotwise.bound)

    @property
    def _energy_mwh(self) -> np.ndarray:
        return np.nan_to_num(self.problem.state.energy_mwh, posinf=0)

    def _prices(self, incumbents: Incumbents) -> np.ndarray:
        """Those of the most promising steps. A price that cannot matter would only cost phases."""
        prices = 0.0 if (lead := incumbents.lead) is None else lead.fuel_prices
        matters = prices * self._energy_mwh > max(incumbents.gap, 0.01) * incumbents.objective
        return np.where(matters, prices, 0)

    def _up_to_date(self, incumbents: Incumbents) -> Slotwise | None:
        best, lead, (estimate, prices) = incumbents.best, incumbents.lead, self._begun_with
        if best is None or self.outline is None:
            return None
        now = self._prices(incumbents) * self.priced
        promised = min(best.objective, np.inf if lead is None else lead.estimate)
        if (
            self._slotwise is not None
            and np.abs(now - prices) @ self._energy_mwh <= REPRICED * best.objective
            and promised >= OUTDONE * estimate
            and (self._slotwise.shares_of_work() or not self._slotwise.is_too_coarse_for(best))
        ):
            self._slotwise.measure_against(best)
        else:
            backbone = Backbone(self.problem, True, self.outline, self.surplus_binds(best))
            self._slotwise = Slotwise(
                backbone, best, now, incumbents.deadline, max(incumbents.gap / 10, 1e-6)
            )
            self._begun_with = promised, now
        return self._slotwise
