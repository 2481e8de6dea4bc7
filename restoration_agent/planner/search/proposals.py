"""Sequences of steps worth trying, from local search: first with remote switches alone, then around the
instant at which DGs are ready and crews have done their first work."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from restoration_agent.planner.problem.area import Area
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.search.configurations import Earlier, Search
from restoration_agent.planner.search.incumbents import Incumbents


def propose(incumbents: Incumbents, hints: Sequence[Sequence[Step]]) -> None:
    """Good schedules, soon."""
    problem = incumbents.problem
    if problem.relief is not None:
        incumbents.consider([])
    if problem.waiting.any() and problem.area.arcs:
        for wishes in hints:
            incumbents.consider(wishes)
        for wishes in () if incumbents.proven else _proposals(incumbents):
            incumbents.consider(wishes)
            if incumbents.proven:
                return
    if incumbents.best is None:
        incumbents.consider([])


def _proposals(incumbents: Incumbents) -> Iterator[list[Step]]:
    problem, deadline = incumbents.problem, incumbents.deadline
    grid, start, last = problem.grid, problem.state.closed, problem.periods.count - 1
    slow = grid.manual | grid.forming
    by_hand = bool(slow[problem.area.switches].any())
    remote = problem.area.without(slow) if by_hand else problem.area
    slow_s = min((problem.soonest_s(s) for s in problem.area.switches.tolist() if slow[s]), default=0)

    def best(
        area: Area, first: int, last: int, near: np.ndarray, after: Earlier | None = None
    ) -> Earlier | None:
        search, found = Search(problem, area, first, last, deadline, after), None
        for rated in search.improve(near):
            found = Earlier(search.positions(rated), rated.dark_mw)
        return found

    def improving(area: Area, near: np.ndarray) -> Generator[list[Step], None, Earlier | None]:
        """From the start. Its first result is proposed too, so that a plan is at hand soon."""
        search, found = Search(problem, area, 0, last, deadline), None
        for number, rated in enumerate(search.improve(near)):
            found = Earlier(search.positions(rated), rated.dark_mw)
            if not number and (area is remote or (near == start).all()):
                yield [Step(0, found.closed)]
        yield [Step(0, near if found is None else found.closed)]
        return found

    lasting = yield from improving(remote, start)
    near = start if lasting is None else lasting.closed
    if by_hand and incumbents.loses_from(problem.periods.first_from(slow_s)):
        yield from improving(problem.area, near)

    ready, turn = problem.dgs_ready_period, problem.turning_period
    firsts = [lasting] if lasting and (near != start).any() and incumbents.loses_from(turn) else []
    if ready and (early := best(remote, 0, ready - 1, near)):
        yield [Step(0, early.closed)]
        firsts.append(early)
        if problem.max_steps > 1 and lasting and incumbents.loses_from(turn):
            yield [Step(0, early.closed), Step(ready, lasting.closed)]
    first: Earlier | None
    for first in firsts if problem.max_steps > 1 and turn else ():
        if then := best(problem.area, turn, last, near, first):
            yield [Step(0, first.closed), Step(turn, then.closed)]
            if ready and ready < turn:
                yield [Step(0, first.closed), Step(ready, then.closed)]
    # An island can bridge the time until a crew has closed a tie.
    starting = problem.area.switches[grid.forming[problem.area.switches]].tolist()
    formed = problem.periods.first_from(max(map(problem.soonest_s, starting), default=grid.end_s))
    if problem.max_steps > 1 and formed < turn:
        bridge = best(problem.area.without(grid.manual), formed, turn - 1, near)
        if bridge and (then := best(problem.area, turn, last, near, bridge)):
            yield [Step(formed, bridge.closed), Step(turn, then.closed)]
    # An island whose energy does not last for the whole run can still carry its end.
    short = np.isfinite(problem.state.energy_mwh[list(grid.formers.values())]).any()
    for late in (
        sorted({(turn + last + 1) // 2, (turn + 3 * last + 3) // 4} - {turn, last + 1}) if short else ()
    ):
        first = lasting if problem.max_steps > 1 else None
        if then := best(problem.area, late, last, near, first):
            yield [*([Step(0, first.closed)] if first else []), Step(late, then.closed)]
