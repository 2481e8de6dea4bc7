"""Closing the gap from both sides: the two bounds, and the search for better schedules beside them.

Work is done in counted portions, and results are taken in a fixed order, so speed changes nothing.
"""

from __future__ import annotations

import itertools
import math

from restoration_agent.planner.bound.load_sets import LoadSets, suits_load_sets
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.slotwise import Slotwise
from restoration_agent.planner.problem.problem import relative_gap
from restoration_agent.planner.search.bounding import PORTION, Bounding
from restoration_agent.planner.search.exchange import Exchange
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.refinement import Refinement, other_steps
from restoration_agent.planner.search.suggestions import follow
from restoration_agent.planner.search.transfers import FEW_NODES, transfer_searches

MOVING = 0.1  # of the gap, in one portion
WORTHWHILE = 0.03  # and of the objective, where a portion comes with seconds of other work
WIDE = 0.2  # a wider gap gets patience: a bound stands still until its last weak leaf
MOST_PORTIONS = 5  # what is still open then closes by parts of a percent a second
SURPLUS_PORTIONS = 9  # idle or not: there it stands at zero until nearly every way of supply is settled
PATIENCE = 2, 3, SURPLUS_PORTIONS  # idle portions; on a large problem more with a wide gap, a surplus, both
PORTIONS_ON_SETS = 3  # a day of slots takes two or three
FEW_ARCS = 30  # up to here the whole problem's relaxation is the quicker; at twice that it is too large
MOST_ARCS = 300  # beyond, it would not even fit the time and memory that a proof is given
SWEEPS = 3  # of the best schedule's neighbours, where there is no bound to say when to stop
OTHER_STEPS = 3  # where the bound is stuck, a better schedule is among the first few or nowhere near


class _Progress:
    """Counts portions of work, and those in which neither schedule nor bound has moved."""

    def __init__(self, incumbents: Incumbents, surplus: bool, thorough: bool) -> None:
        self.incumbents, self.thorough, self.surplus = incumbents, thorough, surplus
        self.portions = self.idle = 0
        self.most_portions = SURPLUS_PORTIONS if surplus and incumbents.problem.is_large else MOST_PORTIONS
        self.gap_mwh = incumbents.objective - incumbents.bound

    def note(self, bound: float) -> None:
        before, self.gap_mwh = self.gap_mwh, self.incumbents.objective - bound
        worthwhile = max(
            MOVING * before, WORTHWHILE * self.incumbents.objective * self.incumbents.problem.is_large
        )
        self.idle = 0 if before - self.gap_mwh > worthwhile or math.isinf(before) else self.idle + 1
        self.portions += 1

    def grant_one(self) -> None:
        """To the next method, which may close at once what this one could not."""
        self.idle = min(self.idle, self._patience - 1)
        self.portions = min(self.portions, self.most_portions - 1)

    @property
    def _patience(self) -> int:
        incumbents = self.incumbents
        if not incumbents.problem.is_large:
            return PATIENCE[0]
        reasons = (relative_gap(incumbents.objective, incumbents.bound) > WIDE) + self.surplus
        # Among many pick-ups the trees do not come to an end, and each suggestion takes long to follow.
        return 1 if not reasons and (lead := incumbents.lead) and lead.is_costly else PATIENCE[reasons]

    @property
    def goes_on(self) -> bool:
        patient = self.idle < self._patience and self.portions < self.most_portions
        return not self.incumbents.proven and (self.thorough or patient)


def prove(incumbents: Incumbents, bounding: Bounding | None = None) -> None:
    """Until the gap is reached or stops closing; if `bounding` is thorough, until nothing can be refined."""
    if incumbents.proven:
        return
    bounding, exchange = bounding or Bounding(incumbents.problem), Exchange(incumbents)
    if (outline := bounding.outline) is None:
        incumbents.make_whole()
        for _ in itertools.count() if bounding.thorough else range(SWEEPS):
            if not exchange.sweep():
                break
        return
    progress = _Progress(incumbents, bounding.surplus_binds(incumbents.best), bounding.thorough)
    # Only the trees come to an end by themselves.
    refine_first = len(outline.arcs) <= FEW_ARCS and not bounding.thorough
    for method in (_refine, _slot_by_slot) if refine_first else (_slot_by_slot, _refine):
        method(bounding, outline, exchange, progress)
        progress.grant_one()


def _refine(bounding: Bounding, outline: Outline, exchange: Exchange, progress: _Progress) -> None:
    incumbents, thorough = progress.incumbents, progress.thorough
    too_large = len(outline.arcs) > (MOST_ARCS if thorough else 2 * FEW_ARCS)
    if not progress.goes_on or too_large:
        return
    refinement = Refinement(incumbents, outline, progress.surplus)
    progress.gap_mwh = incumbents.objective - incumbents.bound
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
        progress.portions += int((refinement.effort.spent - until_spent) / PORTION)  # a round may overrun


def _set_by_set(incumbents: Incumbents, priced: Slotwise, thorough: bool) -> bool:
    """With short fuel the bound by periods lets loads take turns; this does not. True if it has ended."""
    incumbents.make_whole()
    sets, portions = LoadSets(priced), 0
    while (thorough or portions < PORTIONS_ON_SETS) and not (sets.is_exact or incumbents.proven):
        sets.grow(PORTION, incumbents.objective * (1 - 0.9 * incumbents.gap))
        incumbents.raise_bound(sets.bound)
        portions += 1
    return sets.is_exact or incumbents.proven


def _try_others(incumbents: Incumbents, exchange: Exchange) -> None:
    if incumbents.proven or incumbents.problem.is_large:
        return
    others = other_steps(incumbents, lambda: incumbents.objective * (1 - incumbents.gap))
    for steps in itertools.islice(others, OTHER_STEPS):
        incumbents.consider(steps)
        incumbents.solve_promising(1)
    exchange.sweep()


def _seek_full_restoration(incumbents: Incumbents) -> None:
    """By the long chains of transfers that were left to the bound, if that has not excluded one."""
    problem = incumbents.problem
    possible = relative_gap(incumbents.bound, problem.unavoidable) <= incumbents.gap
    # With islands the ratings take seconds, and the bound excludes next to nothing.
    if possible and problem.grid.network.node_count > FEW_NODES and not problem.grid.formers:
        for search in transfer_searches(incumbents, beside_the_bound=False):
            if not incumbents.proven:
                search()


def _slot_by_slot(bounding: Bounding, _: Outline, exchange: Exchange, progress: _Progress) -> None:
    """The trees grow on the second core, while this one follows what they suggest."""
    incumbents = progress.incumbents
    progress.gap_mwh = incumbents.objective - bounding.bound
    while progress.goes_on and incumbents.best is not None:
        incumbents.deadline.check()
        before, suggestions = incumbents.objective, bounding.suggestions()
        is_open = bounding.can_rise(incumbents.best)
        if not is_open and (priced := bounding.drop_prices()):
            if suits_load_sets(priced):
                while suggestions:
                    follow(incumbents, suggestions.pop(0))
                if _set_by_set(incumbents, priced, progress.thorough):
                    return
            progress.grant_one()
            is_open = True
        with bounding.alongside(incumbents):
            for suggestion in suggestions:
                follow(incumbents, suggestion)
            incumbents.round_promising(1)
            if not progress.portions:
                _seek_full_restoration(incumbents)
            stuck = progress.portions and incumbents.objective > before * (1 - incumbents.gap)
            if stuck and (progress.thorough or not incumbents.problem.is_large):
                exchange.sweep()
        progress.note(incumbents.bound if not bounding.priced else bounding.bound)
        if not is_open and not bounding.can_rise(incumbents.best):
            break
    for suggestion in (one for one in bounding.suggestions() if one.dark is not None):
        follow(incumbents, suggestion)
    incumbents.make_whole()
