"""Closing the gap from both sides: the two bounds, and the search for better schedules beside them.

Work is done in counted portions, and results are taken in a fixed order, so speed changes nothing.
"""

from __future__ import annotations

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.extent import outline_for, surplus_binds
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.slotwise import Slotwise
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.search.configurations import spanning
from restoration_agent.planner.search.exchange import Exchange
from restoration_agent.planner.search.incumbents import Incumbents, is_large
from restoration_agent.planner.search.refinement import Refinement, other_steps

PORTION = 0.8  # of effort, on each of two cores, between two looks at the gap
PATIENCE = 2  # idle portions; the first often goes into the root of a search
MOST_PORTIONS = 5  # what is still open then closes by parts of a percent a second
MOVING = 0.1  # of the gap, in one portion
FEW_ARCS = 30  # up to here the whole problem's relaxation is the quicker; at twice that it is too large
OTHER_STEPS = 3  # where the bound is stuck, a better schedule is among the first few or nowhere near


class _Progress:
    """Counts portions of work, and those in which neither schedule nor bound has moved."""

    def __init__(self, incumbents: Incumbents) -> None:
        self.incumbents, self.thorough = incumbents, False
        self.portions = self.idle = 0
        self.gap_mwh = incumbents.objective - incumbents.bound

    def note(self, bound: float) -> None:
        before, self.gap_mwh = self.gap_mwh, self.incumbents.objective - bound
        self.idle = 0 if self.gap_mwh < (1 - MOVING) * before else self.idle + 1
        self.portions += 1

    def grant_one(self) -> None:
        """To the next method, which may close at once what this one could not."""
        self.idle, self.portions = min(self.idle, PATIENCE - 1), min(self.portions, MOST_PORTIONS - 1)

    @property
    def goes_on(self) -> bool:
        patient = self.idle < PATIENCE and self.portions < MOST_PORTIONS
        return not self.incumbents.proven and (self.thorough or patient)


def prove(incumbents: Incumbents, thorough: bool = False) -> None:
    """Until the gap is reached or stops closing; if `thorough`, until no relaxation can be made tighter."""
    if incumbents.proven:
        return
    problem, exchange, best = incumbents.problem, Exchange(incumbents), incumbents.best
    outline = outline_for(problem, thorough)
    if outline is None:
        for _ in itertools.count() if thorough else range(PATIENCE):
            if not exchange.sweep():
                break
        return
    closed = best.steps[-1].closed if best and best.steps else problem.state.closed
    surplus = surplus_binds(problem, problem.area.positions(spanning(problem.area, closed).values()))
    methods = [_slot_by_slot, _refine][:: -1 if len(outline.arcs) <= FEW_ARCS else 1]
    progress = _Progress(incumbents)
    for method in methods:
        progress.thorough = thorough and method is _slot_by_slot  # that one comes to an end by itself
        method(outline, surplus, exchange, progress)
        progress.grant_one()
    if thorough:
        progress.thorough = True
        _refine(outline, surplus, exchange, progress)


def _refine(outline: Outline, surplus: bool, exchange: Exchange, progress: _Progress) -> None:
    incumbents, thorough = progress.incumbents, progress.thorough
    if not progress.goes_on or (len(outline.arcs) > 2 * FEW_ARCS and not thorough):
        return
    refinement, progress.gap_mwh = (
        Refinement(incumbents, outline, surplus),
        incumbents.objective - incumbents.bound,
    )
    while progress.goes_on:
        until_spent = refinement.effort.spent + PORTION * min(max(len(outline.arcs) / FEW_ARCS, 0.5), 1)
        while refinement.effort.spent < until_spent:
            if not (thorough or refinement.model.program.suits_highs):
                return
            if not refinement.round(math.inf if thorough else PORTION):
                _try_others(incumbents, exchange)
                return
        exchange.sweep()
        progress.note(incumbents.bound)


def _try_others(incumbents: Incumbents, exchange: Exchange) -> None:
    if incumbents.proven or is_large(incumbents.problem):
        return
    others = other_steps(incumbents, lambda: incumbents.objective * (1 - incumbents.gap))
    for steps in itertools.islice(others, OTHER_STEPS):
        incumbents.consider(steps)
        incumbents.solve_promising(1)
    exchange.sweep()


def _slot_by_slot(outline: Outline, surplus: bool, exchange: Exchange, progress: _Progress) -> None:
    """The phases on a second core. This one seeks better schedules, and then helps."""
    incumbents, best = progress.incumbents, progress.incumbents.best
    if not progress.goes_on or best is None:
        return
    pickup = incumbents.pickup(best.steps)
    prices = np.zeros(len(best.dispatch)) if pickup is None else np.maximum(pickup.fuel_prices, 0)
    slotwise = Slotwise(Backbone(outline.problem, True, outline, surplus), best, prices, incumbents.deadline)
    progress.gap_mwh = incumbents.objective - slotwise.bound
    try:
        with ThreadPoolExecutor(1) as pool:
            while progress.goes_on and (shares := slotwise.shares_of_work()):
                wanted_mwh = incumbents.objective * (1 - 0.9 * incumbents.gap) - slotwise.bound
                work = PORTION * min(len(shares), 2)
                jobs = [partial(phase.grow, work * share, wanted_mwh) for phase, share in shares]
                futures = [pool.submit(job) for job in jobs]
                if progress.portions or is_large(incumbents.problem):
                    exchange.sweep()
                for job, future in zip(jobs[::-1], futures[::-1], strict=True):
                    job() if future.cancel() else future.result()
                incumbents.raise_bound(slotwise.bound)
                for closed in slotwise.configurations():
                    _try_configuration(incumbents, closed)
                progress.note(slotwise.bound)
    finally:
        incumbents.raise_bound(slotwise.bound)


def _try_configuration(incumbents: Incumbents, closed: np.ndarray) -> None:
    problem, area = incumbents.problem, incumbents.problem.area
    if incumbents.proven:
        return
    steps = () if incumbents.best is None else incumbents.best.steps
    earlier = steps[: min(1, problem.max_steps - 1)] if problem.turning_period else ()
    for positions in (closed, area.positions(spanning(area, closed).values())):
        incumbents.consider([*earlier, Step(problem.turning_period * len(earlier), positions)])
    slow = problem.grid.manual | problem.grid.forming
    if problem.turning_period and (closed == problem.state.closed)[slow].all():
        incumbents.consider([Step(0, closed)])
    incumbents.round_promising(1)
