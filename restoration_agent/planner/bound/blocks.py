"""Which periods the relaxation looks at, and how it learns where to look closer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.problem import Problem, Step
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline

NOTICEABLE = 2e-4  # in pu: less is put down to the tangents


class Block(NamedTuple):
    """Consecutive periods. The grid must hold in the last one, on their average, or both."""

    first: int
    last: int
    at_end: bool = True
    on_average: bool = False

    @property
    def spans(self) -> list[list[int]]:
        """The periods of each snapshot; the longest last."""
        every = list(range(self.first, self.last + 1))
        spans = [every[-1:]] * self.at_end + [every] * self.on_average
        return spans if len(every) > 1 else spans[:1]


def first_blocks(problem: Problem) -> list[Block]:
    """They end before DGs are ready and before manual work can be done, and at the peak after that.

    A load that is on stays on, so the peak limits all pick-ups before it.
    """
    turn = problem.turning_period
    demand = problem.demand[:, turn:].sum(axis=0)
    peak = turn + len(demand) - 1 - int((demand.real + demand.imag / 2)[::-1].argmax())
    ends = sorted({problem.dgs_ready_period - 1, turn - 1, peak, problem.periods.count - 1} - {-1})
    shedding = bool(problem.loads.sheddable.any())  # a load that is off at the peak may be on before it
    return [Block(before + 1, last, True, shedding) for before, last in zip([-1, *ends], ends, strict=False)]


def split(blocks: Sequence[Block], ends: Sequence[int]) -> list[Block]:
    result = []
    for block in blocks:
        inside = sorted({end for end in ends if block.first <= end < block.last})
        for before, last in zip([block.first - 1, *inside], [*inside, block.last], strict=True):
            result.append(block._replace(first=before + 1, last=last))
    return result


def halved(blocks: Sequence[Block]) -> list[Block]:
    longest = max(blocks, key=lambda block: block.last - block.first)
    return split(blocks, [(longest.first + longest.last) // 2])


def as_early_as_counted(problem: Problem, blocks: Sequence[Block], steps: Sequence[Step]) -> tuple[Step, ...]:
    """Within a block that it sees only at the end, the relaxation has no reason to take a step early."""
    starts = {t: t if b.on_average else b.first for b in blocks for t in range(b.first, b.last + 1)}
    wishes: list[Step] = []
    for period, closed in steps:
        wish = Step(starts.get(period, period), closed)
        replaces = wishes and wishes[-1].period == wish.period
        if replaces and problem.earliest_period(problem.timed(wishes[:-1]), closed) <= wish.period:
            wishes.pop()
        wishes.append(wish)
    return problem.timed(wishes)


def refined(
    problem: Problem, blocks: Sequence[Block], steps: Sequence[Step], on: np.ndarray, deadline: Deadline
) -> list[Block]:
    """Blocks that would have shown why these steps and pick-ups are unsafe; the same, if none would."""
    reachable = problem.reachable(steps)
    too_early = np.flatnonzero((on & ~reachable & problem.loads.optional[:, None]).any(axis=0))
    if len(too_early) and (finer := split(blocks, too_early[-1:].tolist())) != blocks:
        return finer
    points = problem.points(steps, np.where(problem.loads.optional[:, None], on & reachable, reachable))
    excess = _least_excess(problem, points, np.full(len(problem.grid.devices), np.inf), deadline)
    ends = [block.first + int(excess[block.first : block.last + 1].argmax()) for block in blocks]
    ends = [
        end
        for end, block in zip(ends, blocks, strict=True)
        if excess[end] > 2 * excess[block.last] + NOTICEABLE
    ]
    if ends:
        return split(blocks, [max(ends, key=lambda end: excess[end])])
    fuel_mwh = problem.state.energy_mwh
    if (
        np.isfinite(fuel_mwh).any()
        and _least_excess(problem, points, fuel_mwh, deadline).sum() > 2 * excess.sum() + NOTICEABLE
    ):
        averaged = [block._replace(on_average=True) for block in blocks]
        return averaged if averaged != blocks else halved(blocks)
    return list(blocks)


def _least_excess(
    problem: Problem, points: OperatingPoints, fuel_mwh: np.ndarray, deadline: Deadline
) -> np.ndarray:
    program = InjectionProgram(points, deadline, elastic=True)
    program.feed_each_point(problem.periods.hours, fuel_mwh)
    values = program.solve_safely() if program.feeds else None
    drawn = points.drawn if values is None else program.drawn(values)
    return np.clip(points.excess(drawn).max(axis=0), 0, 10)
