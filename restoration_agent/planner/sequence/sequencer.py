"""Turns steps into operations timed to the second: the most weighted load per second first, and no state
that the AC power flow has not accepted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.state import Operation, State
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.sequence.moves import Energising, Frontier, transfers
from restoration_agent.planner.sequence.switching import Moment, SwitchingSequence

LOOK_AHEAD_OPERATIONS = 4  # a state must also be safe in a slot that begins this soon
MARGINS = (50.0, 0.25)  # a dispatch well inside the limits is found in fewer rounds, if there is one


@dataclass(frozen=True, eq=False)
class Target:
    steps: Sequence[tuple[int, np.ndarray]]  # from which second, which switch positions
    starts_s: np.ndarray  # of the periods
    on: np.ndarray  # [unit, period]: the loads to have on
    dispatch: np.ndarray  # [DG, period]: a first guess for any state in the period

    def period(self, time_s: int) -> int:
        return int(np.searchsorted(self.starts_s, time_s, side="right")) - 1


class Style(NamedTuple):
    reclosing: float = math.inf  # how dear it is to cut off a subtree for a while; see Frontier.options
    transfers_first: bool = False
    early: bool = False  # begin each step ahead of its time, so that it is complete by then


class SafetyCheck:
    """Is there a dispatch that keeps these moments within the limits? Fuel is settled later, for all."""

    def __init__(self, grid: Grid, deadline: Deadline) -> None:
        self.grid, self.deadline = grid, deadline
        self._known: dict[tuple, bool] = {}
        self._last_found: np.ndarray | None = None

    def __call__(self, moments: Sequence[Moment], target: Target) -> bool:
        return all(self._safe(state, time_s, target) for state, time_s in moments)

    def _safe(self, state: State, time_s: int, target: Target) -> bool:
        grid, slot = self.grid, time_s // self.grid.slot_s
        touching = state.live[grid.network.switch_zones].any(axis=1)
        cold = state.back_since_s.tobytes() if grid.cold_load.extra else b""
        key = ((state.closed & touching).tobytes(), state.running(grid, time_s).tobytes(), slot, cold)
        if key not in self._known:
            self.deadline.check()
            points = OperatingPoints.of(grid, [(state, time_s)])
            self._known[key] = self._dispatchable(points, target.dispatch[:, [target.period(time_s)]], state)
        return self._known[key]

    def _dispatchable(self, points: OperatingPoints, guess: np.ndarray, state: State) -> bool:
        if points.safe(points.with_dispatch(guess))[0]:
            return True
        if not points.on[self.grid.dg_units].any():
            return False
        if self._last_found is not None and points.safe(points.with_dispatch(self._last_found))[0]:
            return True
        hours = np.array([max(self.grid.switching.remote_seconds, 1) / 3600])
        for margin in MARGINS:
            program = InjectionProgram(points, self.deadline, margin=margin)
            program.feed_each_point(hours, state.fuel_mwh)
            if (values := program.solve_safely(any_safe=True)) is not None:
                self._last_found = program.dispatch(values)
                return True
        return False


class Sequencer:
    def __init__(self, check: SafetyCheck, start: State, target: Target, style: Style) -> None:
        self.check, self.grid, self.target, self.style = check, check.grid, target, style
        self.sequence = SwitchingSequence(self.grid, (start,))
        self.pauses = [0]  # after so many operations the sequence could stop for good
        self.now_s = start.time_s
        self.steps = [(start.time_s, start.closed), *target.steps]

    def run(self) -> SwitchingSequence:
        begins_s = [self._begin_s(number) for number in range(len(self.steps))]
        for number, step in enumerate(self.steps):
            self.start_s, self.configuration = step
            following = self.steps[number + 1 : number + 2]
            self.until_s = following[0][0] if following else self.grid.end_s
            end_s = begins_s[number + 1] if following else self.grid.end_s
            self.now_s = max(self.now_s, begins_s[number])
            if number or end_s > self.now_s:
                self._follow(end_s, following)
        return self.sequence

    def _begin_s(self, number: int) -> int:
        (start_s, closed), rules = self.steps[number], self.grid.switching
        if not (self.style.early and number):
            return start_s
        moved = closed != self.steps[number - 1][1]
        manual_s = max(
            self.grid.manual_work_s(int((moved & self.grid.manual).sum())) - rules.manual_seconds, 0
        )
        return start_s - manual_s - int(moved.sum()) * rules.remote_seconds

    def _follow(self, end_s: int, following: Sequence[tuple[int, np.ndarray]]) -> None:
        while True:
            self.now_s = max(self.now_s, self.sequence.last.time_s)
            changes = (*self.target.starts_s.tolist(), *self.sequence.last.restarts_s(self.grid), end_s)
            next_s = min((time_s for time_s in changes if time_s > self.now_s), default=end_s)
            move = self._best_move()
            if move is not None and not (next_s < end_s and self._waits_for_a_crew(move, next_s)):
                self.sequence = move
                self.pauses.append(len(move.operations))
                continue
            if following and move is None:
                self._prepare(*following[0], min(next_s, end_s))
            if next_s >= end_s:
                return
            self.now_s = next_s

    def _waits_for_a_crew(self, move: SwitchingSequence, beyond_s: int) -> bool:
        count = len(move.operations) - len(self.sequence.operations)
        return move.last.time_s - count * self.grid.switching.remote_seconds > beyond_s

    def _best_move(self) -> SwitchingSequence | None:
        wanted = self.target.on[:, self.target.period(max(self.now_s, self.start_s))] | ~self.grid.has_breaker
        state = self.sequence.last
        if (state.closed == self.configuration).all() and not (wanted & ~state.connected).any():
            return None
        frontier = Frontier(self.grid, state, self.configuration)
        gain_mw = self._gain_mw(wanted)
        ranked = sorted(self._gainful(frontier, wanted, gain_mw), key=lambda pair: -pair[0])
        kinds = [(move for _, move in ranked), self._transfers()]
        if self.style.transfers_first:
            kinds.reverse()
        kinds.append(self._lightened(frontier, wanted, gain_mw))
        best = None
        for moves in kinds:
            move = next((move for move in moves if self._safe(move)), None)
            if move is not None and not self._waits_for_a_crew(move, self.now_s):
                return move
            if move is not None and (best is None or move.last.time_s < best.last.time_s):
                best = move
        return best

    def _transfers(self) -> Iterator[SwitchingSequence]:
        yield from sorted(
            transfers(self.sequence, self.configuration, self.now_s), key=lambda move: move.last.time_s
        )

    def _gain_mw(self, wanted: np.ndarray) -> np.ndarray:
        """By unit. A DG is worth the loads that wait for it."""
        grid, target = self.grid, self.target
        weighted_mw = grid.weighted_mw[:, min(self.now_s, grid.end_s - 1) // grid.slot_s]
        gain_mw = weighted_mw * wanted
        later = target.on[:, -1] & ~wanted
        later_mw = grid.at_stake_mw[later, min(self.now_s, grid.end_s - 1) // grid.slot_s].sum()
        if later_mw:
            power = np.minimum(np.abs(target.dispatch).max(axis=1, initial=0), later_mw)
            gain_mw[grid.dg_units] = power * weighted_mw[later].sum() / later_mw
        return gain_mw

    def _gainful(
        self, frontier: Frontier, wanted: np.ndarray, gain_mw: np.ndarray
    ) -> Iterator[tuple[float, SwitchingSequence]]:
        grid, state, zone_of = self.grid, self.sequence.last, self.grid.network.zone_of_unit
        for unit in np.flatnonzero(
            wanted & ~state.connected & state.live[zone_of] & grid.has_breaker
        ).tolist():
            move = self.sequence.then(Operation(unit, True, at_load=True), self.now_s)
            yield gain_mw[unit] / max(grid.switching.remote_seconds, 1), move
        zones = grid.network.zone_count
        by_zone = np.bincount(zone_of, gain_mw * state.connected, zones)
        shed = np.bincount(zone_of, state.connected & ~wanted, zones)
        for option in frontier.options(by_zone, shed, self.style.reclosing):
            move = option.done(self.sequence, option.loads(grid, state) & ~wanted, self.now_s)
            seconds = max(move.last.time_s - self.now_s, grid.switching.remote_seconds, 1)
            yield by_zone[list(option.zones)].sum() / seconds, move

    def _lightened(
        self, frontier: Frontier, wanted: np.ndarray, gain_mw: np.ndarray
    ) -> Iterator[SwitchingSequence]:
        """Where a subtree cannot come back as planned yet, say before its DG is ready: with less load."""
        zone_of, zones = self.grid.network.zone_of_unit, self.grid.network.zone_count
        whole = frontier.options(np.bincount(zone_of, gain_mw, zones), np.zeros(zones), math.inf)
        for option in (*whole, *frontier.smallest()):
            if (move := self._with_less_load(option, wanted)) is not None:
                yield move

    def _with_less_load(self, option: Energising, wanted: np.ndarray) -> SwitchingSequence | None:
        grid, loads = self.grid, option.loads(self.grid, self.sequence.last)
        size = grid.demand[:, min(self.now_s, grid.end_s - 1) // grid.slot_s].real
        order = sorted(
            np.flatnonzero(loads & wanted & (size > 0)).tolist(), key=lambda u: (grid.priority[u], -size[u])
        )

        def shedding(count: int) -> SwitchingSequence:
            shed = loads & ~wanted
            shed[order[:count]] = True
            return option.done(self.sequence, shed, self.now_s)

        low, high = 0, len(order)
        if not self._safe(shedding(high)):
            return None
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if self._safe(shedding(middle)) else (middle + 1, high)
        return shedding(high)

    def _safe(self, move: SwitchingSequence) -> bool:
        grid, done_s = self.grid, move.last.time_s
        if done_s >= grid.end_s:
            return False
        soon_s = done_s + LOOK_AHEAD_OPERATIONS * grid.switching.remote_seconds
        restarts_s = [
            time_s
            for time_s in move.last.restarts_s(grid)
            if time_s <= done_s + grid.switching.reconnect_seconds
        ]
        until_s = min(max(soon_s, self.start_s + 1, *(time_s + 1 for time_s in restarts_s)), self.until_s)
        before = self.sequence.last
        changed = next(
            number
            for number in range(len(self.sequence.states), len(move.states))
            if number == len(move.states) - 1 or _differs_live(grid, before, move.states[number])
        )
        return self.check(move.moments(max(until_s, done_s + 1), changed)[::-1], self.target)

    def _prepare(self, start_s: int, configuration: np.ndarray, until_s: int) -> None:
        """Uses idle time for the next step's work on dead equipment."""
        grid, state, network = self.grid, self.sequence.last, self.grid.network
        if (network.live_zones(self.configuration) & ~state.live).any():
            return
        coming = network.live_zones(configuration) & ~state.live
        dead = coming[network.switch_zones].any(axis=1) & ~state.live[network.switch_zones].any(axis=1)
        unwanted = coming[network.zone_of_unit] & state.connected & grid.has_breaker
        unwanted &= ~self.target.on[:, self.target.period(start_s)]
        work = [Operation(unit, False, at_load=True) for unit in np.flatnonzero(unwanted).tolist()]
        switches = np.flatnonzero(dead & (state.closed != configuration) & grid.operable).tolist()
        work += [
            Operation(s, bool(configuration[s]))
            for s in sorted(switches, key=lambda s: (grid.manual[s], configuration[s]))
        ]
        for operation in work:
            sequence = self.sequence.then(operation)
            if sequence.last.time_s <= until_s:
                self.sequence = sequence


def _differs_live(grid: Grid, one: State, other: State) -> bool:
    return bool(one.live[grid.network.switch_zones[one.closed != other.closed]].any())
