"""Local search on the order of operations: what a pick-up does not need is put off until after it.

The sequencer looks one move ahead, so it may do small things first, while a heavy load waits.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.topology import abnormal_loops, loop_partners
from restoration_agent.planner.problem.state import Gear, Operation, State
from restoration_agent.planner.sequence.moves import transfer
from restoration_agent.planner.sequence.safety import SafetyCheck, Target
from restoration_agent.planner.sequence.switching import SwitchingSequence

MOST_PICKUPS = 4  # those that have waited most; they hold nearly all of the cost
WORTHWHILE = 0.003  # of the whole sequence's energy: what a pick-up's wait must cost to be looked into

Move = tuple[Operation, ...]  # one operation, or the closing and the opening of a transfer


class _Order(NamedTuple):
    moves: list[Move]
    sequences: list[SwitchingSequence]  # before the first, and after each


def reordered(check: SafetyCheck, sequence: SwitchingSequence, target: Target) -> SwitchingSequence | None:
    """A cheaper order of its first run of remote operations; None if none is found."""
    if sequence.relief_s or sequence.grid.formers:
        return None
    search = _Reordering(check, sequence, target)
    tried: set[Move] = set()
    for _ in range(MOST_PICKUPS):
        waits_mwh = {move: mwh for move, mwh in search.waits_mwh().items() if move not in tried}
        if max(waits_mwh.values(), default=0) <= WORTHWHILE * search.least_mwh:
            break
        tried.add(pickup := max(waits_mwh, key=waits_mwh.__getitem__))
        search.bring_forward(pickup)
    return None if search.best is sequence else search.best


class _Reordering:
    def __init__(self, check: SafetyCheck, sequence: SwitchingSequence, target: Target) -> None:
        self.check, self.grid, self.target, self.given = check, sequence.grid, target, sequence
        self.best, self.least_mwh = sequence, sequence.weighted_mwh(self.grid.end_s)
        self.order = self._first_run()
        self.end = self.order.sequences[-1]
        self.weighted_mw = self.grid.loads.weighted_mw[:, sequence.states[0].time_s // self.grid.slot_s]

    def _first_run(self) -> _Order:
        """As long as the operations follow each other at once, and each is one that may be moved."""
        given, order = self.given, _Order([], [self.given.first(0)])
        while (done := len(order.sequences[-1].operations)) < len(given.operations):
            looped = abnormal_loops(self.grid.network, given.states[done + 1].closed).any()
            move = given.operations[done : done + 1 + looped]
            after = self._made(order.sequences[-1], move)
            if after is None or after.last.time_s != given.states[done + len(move)].time_s:
                break
            order.moves.append(move)
            order.sequences.append(after)
        return order

    def _made(self, sequence: SwitchingSequence, move: Move) -> SwitchingSequence | None:
        """None if it breaks a rule there, the limits aside."""
        grid, before = self.grid, sequence.last
        if any(one.is_manual(grid) or one.gear not in (Gear.SWITCH, Gear.BREAKER) for one in move):
            return None
        if len(move) == 1:
            if _is_done(before, move[0]):
                return None
            after: SwitchingSequence | None = sequence.then(move[0])
        else:
            close, release = (operation.position for operation in move)
            live = before.live[grid.network.switch_zones[close]].all() and not before.closed[close]
            possible = live and release in loop_partners(grid.network, before.closed, close)
            after = transfer(sequence, close, release) if possible else None
        if after is None or after.last.time_s >= grid.end_s or (after.last.live & grid.faulted).any():
            return None
        put_out = (before.live & ~after.last.live).any() or (
            before.supplied(grid) & ~after.last.supplied(grid)
        ).any()
        return None if put_out or abnormal_loops(grid.network, after.last.closed).any() else after

    def waits_mwh(self) -> dict[Move, float]:
        """What each move brings back, times its wait."""
        start_s = self.given.states[0].time_s
        return {
            move: self._gain_mw(before, after) * (before.last.time_s - start_s) / 3600
            for move, (before, after) in zip(self.order.moves, pairwise(self.order.sequences), strict=True)
        }

    def _gain_mw(self, before: SwitchingSequence, after: SwitchingSequence) -> float:
        return float(
            self.weighted_mw[after.last.supplied(self.grid) & ~before.last.supplied(self.grid)].sum()
        )

    def bring_forward(self, pickup: Move) -> None:
        """Each earlier move in turn, the latest first. One that costs more for now may let others follow."""
        order = self.order
        place = len(order.moves) - 1 - order.moves[::-1].index(pickup)
        gain_mw = self._gain_mw(*order.sequences[place : place + 2])
        for number in reversed(range(place)):
            moves = order.moves
            moves = [*moves[:number], *moves[number + 1 : place + 1], moves[number], *moves[place + 1 :]]
            trial = self._played(moves, order.sequences[: number + 1])
            if trial is None or self._gain_mw(trial.sequences[0], trial.sequences[place]) < gain_mw:
                continue
            if self._is_safe(trial, number):
                order, place = trial, place - 1
                whole = self._with_the_rest(trial.sequences[-1])
                if (mwh := whole.weighted_mwh(self.grid.end_s)) < self.least_mwh - 1e-9:
                    self.order, self.best, self.least_mwh = trial, whole, mwh

    def _played(self, moves: list[Move], sequences: list[SwitchingSequence]) -> _Order | None:
        for move in moves[len(sequences) - 1 :]:
            if (after := self._made(sequences[-1], move)) is None:
                return None
            sequences.append(after)
        return _Order(moves, sequences)

    def _is_safe(self, order: _Order, unchanged: int) -> bool:
        sequence = order.sequences[-1]
        since = len(order.sequences[unchanged].states)
        return self.check(sequence.moments(sequence.last.time_s + 1, since), self.target)

    def _with_the_rest(self, run: SwitchingSequence) -> SwitchingSequence:
        """A later pick-up still waits for the DGs that were ready for it."""
        grid, count = self.grid, len(run.operations)
        was_s, is_s = (one.last.ready_s(grid)[grid.starts_on_order] for one in (self.end, run))
        for operation, state in zip(
            self.given.operations[count:], self.given.states[count + 1 :], strict=True
        ):
            awaited = (was_s <= state.time_s) & (operation.gear is Gear.BREAKER)
            run = run.then(operation, int(np.nan_to_num(is_s[awaited]).max(initial=state.time_s)))
        return run


def _is_done(state: State, operation: Operation) -> bool:
    positions = state.closed if operation.gear is Gear.SWITCH else state.connected
    return bool(positions[operation.position] == operation.close)
