"""Solve a relaxation, try what it suggests, refine it where it was wrong, and again."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.blocks import Block, as_early_as_counted, first_blocks, halved, refined
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.relaxation import Relaxation
from restoration_agent.planner.problem.problem import EQUAL_MWH, Step
from restoration_agent.planner.programs.linear import WITHOUT_HEURISTICS
from restoration_agent.planner.search.incumbents import Incumbents

FEW_PICKUPS = 60  # so many are binary from the start
TANGENT_ROUNDS = 3  # then the model is refined even if tangents still help
FIRST_NODES, MOST_NODES = 100, 10**9  # a coarse model is not worth solving to the end
MOST_ROUNDS = 25
OTHER_TRIES = 12
REMEMBERED = 6
SLOW_PROGRESS = 0.15  # of what is left to prove


class Refinement:
    def __init__(self, incumbents: Incumbents) -> None:
        self.incumbents, self.problem = incumbents, incumbents.problem
        self.blocks, self.fold = first_blocks(self.problem), True
        self.guessed_whole = self.problem.loads.optional.sum() * len(self.blocks) <= FEW_PICKUPS
        self.whole = (
            np.ones_like(self.problem.loads.optional) if self.guessed_whole else incumbents.heavy_loads
        )
        self.nodes, self.cut_short = FIRST_NODES, False
        self.value = -math.inf  # of the last solution
        self.seen: list[tuple[Step, ...]] = [] if incumbents.best is None else [incumbents.best.steps]

    def rounds(self) -> Iterator[None]:
        """It pauses before each."""
        problem = self.problem
        yield
        windows = [
            (step, problem.periods.count) for step in range(min(problem.max_steps, problem.periods.count))
        ]
        while not self.incumbents.proven:
            model = Relaxation(
                Backbone(problem, self.fold, Outline(problem, True)),
                self.blocks,
                windows,
                self.incumbents.deadline,
                self.whole,
            )
            for steps in self.seen[-REMEMBERED:]:
                model.tighten_at(steps)
            if not (yield from self._rounds(model)):
                self._try_others(model)
                return

    def _solve(self, model: Relaxation, valid: bool = True) -> np.ndarray | None:
        """A solution that promises more than the gap allows, if there is one. It is offered."""
        incumbents = self.incumbents
        cutoff = min(incumbents.objective * (1 - 0.9 * incumbents.gap), incumbents.objective - EQUAL_MWH / 2)
        row = model.program.cap(model.unsupplied, cutoff)
        while True:
            outcome = model.program.solve_integer(incumbents.gap / 3, self.nodes, **WITHOUT_HEURISTICS)
            if valid and math.isfinite(bound := min(outcome.bound, cutoff)):
                incumbents.raise_bound(bound)
            self.cut_short = not outcome.finished
            if outcome.finished or outcome.values is not None:
                break
            self._allow_more_nodes()
        model.program.release(row)
        for values in () if outcome.values is None else (outcome.values, *outcome.earlier[:1]):
            if not incumbents.proven:
                incumbents.offer(self._steps(model, values), model.pickups.read(values))
        incumbents.solve_promising(1)
        return outcome.values

    def _steps(self, model: Relaxation, values: np.ndarray) -> tuple[Step, ...]:
        return as_early_as_counted(self.problem, self.blocks, model.decisions.read(values))

    def _allow_more_nodes(self) -> None:
        self.nodes = min(8 * self.nodes, MOST_NODES)

    def _rounds(self, model: Relaxation) -> Generator[None, None, bool]:
        """Says whether the work is done, or there is a finer model to go on with."""
        for number in range(1, MOST_ROUNDS):
            values = self._solve(model)
            if values is None or self.incumbents.proven:
                return self.incumbents.proven
            steps = self._steps(model, values)
            self.seen.append(steps)
            yield
            before, self.value = self.value, model.unsupplied.at(values)
            stalled = self.value - before < SLOW_PROGRESS * (self.incumbents.objective - before)
            blocks = refined(
                self.problem, self.blocks, steps, model.pickups.read(values), self.incumbents.deadline
            )
            if blocks != self.blocks:
                self.blocks = blocks
                if self.cut_short and self.guessed_whole:  # whole loads can wait until the blocks are right
                    self.whole, self.value = self.incumbents.heavy_loads, -math.inf
                elif stalled:
                    self.whole = np.ones_like(self.whole)
                self.guessed_whole &= not self.cut_short
                return True
            if self.cut_short:
                self._allow_more_nodes()
            tolerance = 1e-3 if number < TANGENT_ROUNDS else 1e-5
            added = model.cones.separate(values, tolerance) + model.tighten_at(steps, tolerance)
            if self.cut_short:
                continue
            if (not added or number >= TANGENT_ROUNDS) and self._drop_a_simplification():
                return True
            if not added and number >= TANGENT_ROUNDS:
                break
        return False

    def _drop_a_simplification(self) -> bool:
        if not self.whole[self.problem.loads.optional].all():
            self.whole = np.ones_like(self.whole)
        elif self.fold:
            self.fold = False
        elif len(self.blocks) < self.problem.periods.count:
            self.blocks = halved(halved(self.blocks))
        else:
            return False
        return True

    def _try_others(self, model: Relaxation) -> None:
        """The cones are slack, so the bound stays where it is; better steps may still be near."""
        for _ in range(OTHER_TRIES):
            values = self._solve(model, valid=False)
            if values is None or self.incumbents.proven:
                return
            model.decisions.exclude(model.decisions.read(values))


def other_steps(incumbents: Incumbents, to_beat: Callable[[], float]) -> Iterator[Sequence[Step]]:
    """Ever other configurations, the most promising first, until none can cost less than `to_beat`."""
    problem = incumbents.problem
    blocks = [Block(period, period) for period in range(problem.periods.count)]
    blocks = blocks if len(blocks) <= 8 else first_blocks(problem)
    windows = [(step, problem.periods.count) for step in range(min(problem.max_steps, problem.periods.count))]
    model = Relaxation(Backbone(problem, True), blocks, windows, incumbents.deadline, problem.loads.optional)
    for _ in range(5 * OTHER_TRIES):
        row = model.program.cap(model.unsupplied, min(to_beat(), 1e9))
        values = model.program.solve_integer(0.0, 10 * FIRST_NODES, **WITHOUT_HEURISTICS).values
        model.program.release(row)
        if values is None:
            return
        yield as_early_as_counted(problem, blocks, steps := model.decisions.read(values))
        model.cones.separate(values, 1e-3)
        model.decisions.exclude(steps)
