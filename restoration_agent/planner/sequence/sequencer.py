"""Turns steps into operations timed to the second: the most weighted load per second first, and no state
that the AC power flow has not accepted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.grid import Case
from restoration_agent.planner.problem.operating_points import Frames
from restoration_agent.planner.problem.state import Operation, State
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.sequence.moves import Energising, Frontier, transfers
from restoration_agent.planner.sequence.switching import Course, Moment

LOOK_AHEAD_OPERATIONS = 4  # a state must also be safe in a slot that begins this soon
MARGINS = (50.0, 0.25)  # a dispatch well inside the limits is found in fewer rounds, if there is one


@dataclass(frozen=True, eq=False)
class Aim:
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

    def __init__(self, case: Case, deadline: Deadline) -> None:
        self.case, self.deadline = case, deadline
        self._known: dict[tuple, bool] = {}
        self._last_found: np.ndarray | None = None

    def __call__(self, moments: Sequence[Moment], aim: Aim) -> bool:
        return all(self._safe(state, time_s, aim) for state, time_s in moments)

    def _safe(self, state: State, time_s: int, aim: Aim) -> bool:
        case, slot = self.case, time_s // self.case.slot_s
        touching = state.live[case.network.switch_zones].any(axis=1)
        cold = state.back_since_s.tobytes() if case.cold_load.extra else b""
        key = ((state.closed & touching).tobytes(), state.running(case, time_s).tobytes(), slot, cold)
        if key not in self._known:
            self.deadline.check()
            frames = Frames.of(case, [(state, time_s)])
            self._known[key] = self._dispatchable(frames, aim.dispatch[:, [aim.period(time_s)]], state)
        return self._known[key]

    def _dispatchable(self, frames: Frames, guess: np.ndarray, state: State) -> bool:
        if frames.safe(frames.with_dispatch(guess))[0]:
            return True
        if not frames.on[self.case.dg_units].any():
            return False
        if self._last_found is not None and frames.safe(frames.with_dispatch(self._last_found))[0]:
            return True
        hours = np.array([max(self.case.switching.remote_seconds, 1) / 3600])
        for margin in MARGINS:
            program = InjectionProgram(frames, self.deadline, margin=margin)
            program.feed_each_frame(hours, state.fuel_mwh)
            if (values := program.solve_safely(any_safe=True)) is not None:
                self._last_found = program.dispatch(values)
                return True
        return False


class Sequencer:
    def __init__(self, check: SafetyCheck, start: State, aim: Aim, style: Style) -> None:
        self.check, self.case, self.aim, self.style = check, check.case, aim, style
        self.course = Course(self.case, (start,))
        self.pauses = [0]  # after so many operations the course could stop for good
        self.now_s = start.time_s
        self.steps = [(start.time_s, start.closed), *aim.steps]

    def run(self) -> Course:
        begins_s = [self._begin_s(number) for number in range(len(self.steps))]
        for number, step in enumerate(self.steps):
            self.start_s, self.target = step
            following = self.steps[number + 1 : number + 2]
            self.until_s = following[0][0] if following else self.case.end_s
            end_s = begins_s[number + 1] if following else self.case.end_s
            self.now_s = max(self.now_s, begins_s[number])
            if number or end_s > self.now_s:
                self._follow(end_s, following)
        return self.course

    def _begin_s(self, number: int) -> int:
        (start_s, closed), rules = self.steps[number], self.case.switching
        if not (self.style.early and number):
            return start_s
        moved = closed != self.steps[number - 1][1]
        manual_s = max(
            self.case.manual_work_s(int((moved & self.case.manual).sum())) - rules.manual_seconds, 0
        )
        return start_s - manual_s - int(moved.sum()) * rules.remote_seconds

    def _follow(self, end_s: int, following: Sequence[tuple[int, np.ndarray]]) -> None:
        while True:
            self.now_s = max(self.now_s, self.course.last.time_s)
            changes = (*self.aim.starts_s.tolist(), *self.course.last.restarts_s(self.case), end_s)
            next_s = min((time_s for time_s in changes if time_s > self.now_s), default=end_s)
            move = self._best_move()
            if move is not None and not (next_s < end_s and self._waits_for_a_crew(move, next_s)):
                self.course = move
                self.pauses.append(len(move.operations))
                continue
            if following and move is None:
                self._prepare(*following[0], min(next_s, end_s))
            if next_s >= end_s:
                return
            self.now_s = next_s

    def _waits_for_a_crew(self, move: Course, beyond_s: int) -> bool:
        count = len(move.operations) - len(self.course.operations)
        return move.last.time_s - count * self.case.switching.remote_seconds > beyond_s

    def _best_move(self) -> Course | None:
        wanted = self.aim.on[:, self.aim.period(max(self.now_s, self.start_s))] | ~self.case.has_breaker
        state = self.course.last
        if (state.closed == self.target).all() and not (wanted & ~state.connected).any():
            return None
        frontier = Frontier(self.case, state, self.target)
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

    def _transfers(self) -> Iterator[Course]:
        yield from sorted(transfers(self.course, self.target, self.now_s), key=lambda move: move.last.time_s)

    def _gain_mw(self, wanted: np.ndarray) -> np.ndarray:
        """By unit. A DG is worth the loads that wait for it."""
        case, aim = self.case, self.aim
        weighted_mw = case.weighted_mw[:, min(self.now_s, case.end_s - 1) // case.slot_s]
        gain_mw = weighted_mw * wanted
        later = aim.on[:, -1] & ~wanted
        later_mw = case.at_stake_mw[later, min(self.now_s, case.end_s - 1) // case.slot_s].sum()
        if later_mw:
            power = np.minimum(np.abs(aim.dispatch).max(axis=1, initial=0), later_mw)
            gain_mw[case.dg_units] = power * weighted_mw[later].sum() / later_mw
        return gain_mw

    def _gainful(
        self, frontier: Frontier, wanted: np.ndarray, gain_mw: np.ndarray
    ) -> Iterator[tuple[float, Course]]:
        case, state, zone_of = self.case, self.course.last, self.case.network.zone_of_unit
        for unit in np.flatnonzero(
            wanted & ~state.connected & state.live[zone_of] & case.has_breaker
        ).tolist():
            move = self.course.then(Operation(unit, True, at_load=True), self.now_s)
            yield gain_mw[unit] / max(case.switching.remote_seconds, 1), move
        zones = case.network.zone_count
        by_zone = np.bincount(zone_of, gain_mw * state.connected, zones)
        shed = np.bincount(zone_of, state.connected & ~wanted, zones)
        for option in frontier.options(by_zone, shed, self.style.reclosing):
            move = option.done(self.course, option.loads(case, state) & ~wanted, self.now_s)
            seconds = max(move.last.time_s - self.now_s, case.switching.remote_seconds, 1)
            yield by_zone[list(option.zones)].sum() / seconds, move

    def _lightened(self, frontier: Frontier, wanted: np.ndarray, gain_mw: np.ndarray) -> Iterator[Course]:
        """Where a subtree cannot come back as planned yet, say before its DG is ready: with less load."""
        zone_of, zones = self.case.network.zone_of_unit, self.case.network.zone_count
        whole = frontier.options(np.bincount(zone_of, gain_mw, zones), np.zeros(zones), math.inf)
        for option in (*whole, *frontier.smallest()):
            if (move := self._with_less_load(option, wanted)) is not None:
                yield move

    def _with_less_load(self, option: Energising, wanted: np.ndarray) -> Course | None:
        case, loads = self.case, option.loads(self.case, self.course.last)
        size = case.demand[:, min(self.now_s, case.end_s - 1) // case.slot_s].real
        order = sorted(
            np.flatnonzero(loads & wanted & (size > 0)).tolist(), key=lambda u: (case.priority[u], -size[u])
        )

        def shedding(count: int) -> Course:
            shed = loads & ~wanted
            shed[order[:count]] = True
            return option.done(self.course, shed, self.now_s)

        low, high = 0, len(order)
        if not self._safe(shedding(high)):
            return None
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if self._safe(shedding(middle)) else (middle + 1, high)
        return shedding(high)

    def _safe(self, move: Course) -> bool:
        case, done_s = self.case, move.last.time_s
        if done_s >= case.end_s:
            return False
        soon_s = done_s + LOOK_AHEAD_OPERATIONS * case.switching.remote_seconds
        restarts_s = [
            time_s
            for time_s in move.last.restarts_s(case)
            if time_s <= done_s + case.switching.reconnect_seconds
        ]
        until_s = min(max(soon_s, self.start_s + 1, *(time_s + 1 for time_s in restarts_s)), self.until_s)
        before = self.course.last
        changed = next(
            number
            for number in range(len(self.course.states), len(move.states))
            if number == len(move.states) - 1 or _differs_live(case, before, move.states[number])
        )
        return self.check(move.moments(max(until_s, done_s + 1), changed)[::-1], self.aim)

    def _prepare(self, start_s: int, target: np.ndarray, until_s: int) -> None:
        """Uses idle time for the next step's work on dead equipment."""
        case, state, network = self.case, self.course.last, self.case.network
        if (network.live_zones(self.target) & ~state.live).any():
            return
        coming = network.live_zones(target) & ~state.live
        dead = coming[network.switch_zones].any(axis=1) & ~state.live[network.switch_zones].any(axis=1)
        unwanted = coming[network.zone_of_unit] & state.connected & case.has_breaker
        unwanted &= ~self.aim.on[:, self.aim.period(start_s)]
        work = [Operation(unit, False, at_load=True) for unit in np.flatnonzero(unwanted).tolist()]
        switches = np.flatnonzero(dead & (state.closed != target) & case.operable).tolist()
        work += [
            Operation(s, bool(target[s])) for s in sorted(switches, key=lambda s: (case.manual[s], target[s]))
        ]
        for operation in work:
            course = self.course.then(operation)
            if course.last.time_s <= until_s:
                self.course = course


def _differs_live(case: Case, one: State, other: State) -> bool:
    return bool(one.live[case.network.switch_zones[one.closed != other.closed]].any())
