"""Solve the whole problem's relaxation, try what it suggests, refine it where it was wrong, and again."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.blocks import Block, as_early_as_counted, first_blocks, halved, refined
from restoration_agent.planner.bound.effort import Effort
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.relaxation import Relaxation
from restoration_agent.planner.problem.problem import EQUAL_MWH, Problem, Step
from restoration_agent.planner.programs.linear import WITHOUT_HEURISTICS, Outcome
from restoration_agent.planner.search.incumbents import Incumbents

FEW_BINARIES = 60  # so many binaries cost less than the round that would find out that they are needed
FIRST_NODES = 100  # a coarse model is not worth solving to the end
TANGENT_ROUNDS = 3  # after so many on one model, what is missing is seldom a tangent
REMEMBERED = 4  # of the latest steps, whose tangents a new model starts with; each costs some LPs
SLOW_PROGRESS = 0.15  # of what is left to prove: finer blocks alone would take ten rounds and more
OFFERING = 0.03  # the effort of trying a solution, so that rounds on a tiny model come to an end too
FEW_PERIODS = 8  # a model of them all is then no larger than the refined ones get
OTHER_STEPS_WORK = 3.0  # the effort for all of them
MOST_OTHER_STEPS = 60  # each takes longer than the one before; the callers seldom ask for ten


def _windows(problem: Problem) -> list[tuple[int, int]]:
    return [(step, problem.periods.count) for step in range(min(problem.max_steps, problem.periods.count))]


class Refinement:
    def __init__(self, incumbents: Incumbents, outline: Outline, surplus: bool) -> None:
        self.incumbents, self.problem, self.outline, self.surplus = (
            incumbents,
            outline.problem,
            outline,
            surplus,
        )
        self.effort = Effort(incumbents.deadline)
        self.blocks, self.fold, self.nodes = first_blocks(self.problem), True, FIRST_NODES
        optional = self.problem.loads.optional
        self.whole = optional & (incumbents.heavy_loads | (optional.sum() * len(self.blocks) <= FEW_BINARIES))
        self.seen: list[tuple[Step, ...]] = [] if incumbents.best is None else [incumbents.best.steps]
        self.values_mwh: list[float] = []  # of the solutions so far
        self._renew()

    def _renew(self) -> None:
        backbone = Backbone(self.problem, self.fold, self.outline, self.surplus)
        self.model = Relaxation(backbone, self.blocks, _windows(self.problem), self.effort, self.whole)
        self.rounds = 0  # on this model

    def round(self, work: float) -> bool:
        """With no more nodes than that much effort pays for. False if another round could gain nothing."""
        incumbents, model = self.incumbents, self.model
        for steps in () if self.rounds else self.seen[-REMEMBERED:]:
            model.tighten_at(steps)
        self.rounds += 1
        outcome = self._solve(min(self.nodes, model.program.nodes_for(work)))
        self.nodes *= 1 if outcome.finished else 4
        if outcome.values is None or incumbents.proven:
            return not outcome.finished
        for values in (outcome.values, *outcome.earlier[:1]):
            if not incumbents.proven:
                incumbents.offer(self._steps(values), model.pickups.read(values))
        incumbents.solve_promising(1)
        self.effort.spent += OFFERING
        return not incumbents.proven and (
            self._refine(outcome.values, outcome.finished) or not outcome.finished
        )

    def _solve(self, nodes: int) -> Outcome:
        """For a solution that promises more than the gap allows. If there is none, that is the proof."""
        incumbents, program = self.incumbents, self.model.program
        cutoff = min(incumbents.objective * (1 - 0.9 * incumbents.gap), incumbents.objective - EQUAL_MWH / 2)
        row = program.cap(self.model.unsupplied, cutoff)
        outcome = program.solve_integer(incumbents.gap / 3, nodes, **WITHOUT_HEURISTICS)
        program.release(row)
        if math.isfinite(bound := min(outcome.bound, cutoff)):
            incumbents.raise_bound(bound)
        return outcome

    def _steps(self, values: np.ndarray) -> tuple[Step, ...]:
        return as_early_as_counted(self.problem, self.blocks, self.model.decisions.read(values))

    def _refine(self, values: np.ndarray, optimal: bool) -> bool:
        """Cuts this solution off, by the cheapest means that does. False if none is left."""
        model, steps, optional = self.model, self._steps(values), self.problem.loads.optional
        self.seen.append(steps)
        self.values_mwh.append(model.unsupplied.at(values))
        blocks = refined(self.problem, self.blocks, steps, model.pickups.read(values), self.effort.deadline)
        if blocks != self.blocks:
            self.blocks, (before, now) = blocks, [-math.inf, *self.values_mwh][-2:]
            if optimal and now - before < SLOW_PROGRESS * (self.incumbents.objective - before):
                self.whole = optional
            self._renew()
            return True
        tolerance = 1e-3 if self.rounds < TANGENT_ROUNDS else 1e-5
        added = model.separate(values, tolerance) + model.tighten_at(steps, tolerance)
        if not optimal or (added and self.rounds < TANGENT_ROUNDS):
            return True
        if (self.whole != optional).any():
            self.whole = optional
        elif len(self.blocks) < self.problem.periods.count or model.backbone.at_least.any():
            self.blocks, self.fold = halved(halved(self.blocks)), False
        elif not self.surplus and (self.problem.demand.real < 0).any():
            self.surplus = True
        else:
            return bool(added) and self.rounds < 2 * TANGENT_ROUNDS
        self._renew()
        return True


def other_steps(incumbents: Incumbents, to_beat: Callable[[], float]) -> Iterator[Sequence[Step]]:
    """Ever other configurations, the most promising first, until none can cost less than `to_beat`."""
    problem = incumbents.problem
    blocks = [Block(period, period) for period in range(problem.periods.count)]
    blocks = blocks if len(blocks) <= FEW_PERIODS else first_blocks(problem)
    model = Relaxation(
        Backbone(problem, True), blocks, _windows(problem), incumbents.deadline, problem.loads.optional
    )
    for _ in range(MOST_OTHER_STEPS if model.program.suits_highs else 0):
        row = model.program.cap(model.unsupplied, min(to_beat(), 1e9))
        values = model.program.solve_integer(0.0, 10 * FIRST_NODES, **WITHOUT_HEURISTICS).values
        model.program.release(row)
        if values is None or model.program.effort.spent > OTHER_STEPS_WORK:
            return
        yield as_early_as_counted(problem, blocks, steps := model.decisions.read(values))
        model.separate(values, 1e-3)
        model.decisions.exclude(steps)
