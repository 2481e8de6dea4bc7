"""A switching sequence: operations in order, each with the state that it leads to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.operating_points import Moment
from restoration_agent.planner.problem.state import Operation, State


@dataclass(frozen=True, eq=False)
class SwitchingSequence:
    grid: Grid
    states: tuple[State, ...]  # the start, then one for each operation
    operations: tuple[Operation, ...] = ()
    relief_s: tuple[tuple[int, int], ...] = ()  # from and until when a broken limit is being cleared
    unrelieved_s: int = 0  # for how long in all it then stays broken with nothing left to do

    @property
    def last(self) -> State:
        return self.states[-1]

    def then(self, operation: Operation, not_before_s: int = 0) -> SwitchingSequence:
        state = self.last.after(self.grid, operation, not_before_s)
        return SwitchingSequence(
            self.grid, (*self.states, state), (*self.operations, operation), self.relief_s, self.unrelieved_s
        )

    def then_pair(
        self, first: Operation, second: Operation, not_before_s: int = 0
    ) -> SwitchingSequence | None:
        """Two operations as close together as can be; None if that is more than one remote operation."""
        ready_s = self.last.after(self.grid, second).time_s
        sequence = self.then(first, max(not_before_s, ready_s - 1)).then(second)
        apart_s = sequence.last.time_s - sequence.states[-2].time_s
        return sequence if apart_s <= max(self.grid.switching.remote_seconds, 1) else None

    def first(self, count: int) -> SwitchingSequence:
        return replace(self, states=self.states[: count + 1], operations=self.operations[:count])

    def excused(self, times_s: Sequence[int]) -> np.ndarray:
        return np.array([any(since <= t < until for since, until in self.relief_s) for t in times_s], bool)

    def at(self, time_s: int) -> State:
        return next(state for state in reversed(self.states) if state.time_s <= time_s)

    def moments(self, until_s: int, since: int = 0) -> list[Moment]:
        """Every second at which something changes, from state number `since` on."""
        states, moments = self.states[since:], []
        for state, end_s in zip(states, [*(state.time_s for state in states[1:]), until_s], strict=True):
            end_s = min(end_s, until_s)
            changes = {
                state.time_s,
                *self.grid.slot_starts_s(state.time_s, end_s),
                *state.restarts_s(self.grid),
                *(relieved_s for _, relieved_s in self.relief_s if relieved_s > state.time_s),
            }
            moments += [(state, time_s) for time_s in sorted(changes) if time_s < end_s]
        return moments

    def unsupplied(self, until_s: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From which second on how many MW are off: plain, and weighted."""
        moments, grid = self.moments(until_s), self.grid
        times_s = np.array([time_s for _, time_s in moments], int)
        off = np.array([~state.supplied(grid) for state, _ in moments]).reshape(len(moments), -1).T
        off_mw = grid.loads.at_stake_mw[:, times_s // grid.slot_s] * off
        return times_s, off_mw.sum(axis=0), grid.loads.priority @ off_mw

    def weighted_mwh(self, until_s: int) -> float:
        times_s, _, weighted_mw = self.unsupplied(until_s)
        return float(weighted_mw @ np.diff(times_s, append=until_s)) / 3600

    def delay_costs_mwh(self) -> np.ndarray:
        """By unit: the weighted energy that one more operation would cost, just before its bus is live.

        It would hold up all that comes back in the same run of operations.
        """
        grid, step_s = self.grid, self.grid.switching.remote_seconds
        costs_mwh, waiting_mw = np.zeros(len(grid.restart_s)), 0.0
        for before, after in reversed(list(pairwise(self.states))):
            weighted_mw = grid.loads.weighted_mw[:, min(after.time_s, grid.end_s - 1) // grid.slot_s]
            waiting_mw += weighted_mw[after.supplied(grid) & ~before.supplied(grid)].sum()
            costs_mwh[(after.live & ~before.live)[grid.network.zone_of_unit]] = waiting_mw * step_s / 3600
            waiting_mw *= after.time_s - before.time_s <= step_s
        return costs_mwh

    @property
    def durations_s(self) -> list[int]:
        return [operation.seconds(self.grid) for operation in self.operations]
