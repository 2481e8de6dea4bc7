"""Turns steps into operations timed to the second: the most weighted load per second first, and no state
that the AC power flow has not accepted."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.state import Gear, Operation, State
from restoration_agent.planner.sequence.moves import (
    Energising,
    Frontier,
    disconnections,
    tap_moves,
    transfers,
)
from restoration_agent.planner.sequence.safety import SafetyCheck, Target, within_load_steps
from restoration_agent.planner.sequence.switching import SwitchingSequence

LOOK_AHEAD_OPERATIONS = 4  # a state must also be safe in a slot that begins so soon that no move could follow
SHEDDINGS_COMPARED = 4  # the largest loads: on one feeder, size all but decides what relieves most


class Style(NamedTuple):
    reclosing: float = math.inf  # how dear it is to cut off a subtree for a while; see Frontier.options
    transfers_first: bool = False
    parts_first: bool = False  # bring back what fits now, before the transfers that make room for all
    early: bool = False  # begin each step ahead of its time, so that it is complete by then


class Sequencer:
    def __init__(self, check: SafetyCheck, start: State, target: Target, style: Style) -> None:
        self.check, self.grid, self.target, self.style = check, check.grid, target, style
        self.sequence = SwitchingSequence(self.grid, (start,))
        self.pauses = [0]  # after so many operations the sequence could stop for good
        self.now_s = start.time_s
        self._shedding_until_s = start.time_s  # the end of the last period that began with a broken limit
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
            if self.grid.tolerated is not None:
                self._relieve()
            changes = (*self.target.starts_s.tolist(), *self.sequence.last.restarts_s(self.grid), end_s)
            next_s = min((time_s for time_s in changes if time_s > self.now_s), default=end_s)
            move = self._best_move()
            if move is not None and not (next_s < end_s and self._waits_for_a_crew(move, next_s)):
                self._make(move)
                continue
            if following and move is None:
                self._prepare(*following[0], min(next_s, end_s))
            if next_s >= end_s:
                return
            self.now_s = next_s

    def _make(self, move: SwitchingSequence) -> None:
        self.sequence, self.now_s = move, max(self.now_s, move.last.time_s)
        self.pauses.append(len(move.operations))

    def _relieve(self) -> None:
        """A broken limit comes first: what clears the most per second, as long as nothing gets worse."""
        period = self.target.period(self.now_s)
        since_s = int(self.target.starts_s[period])
        if self.now_s < self._shedding_until_s or self._within_limits():
            return
        self._shedding_until_s = int(np.append(self.target.starts_s, self.grid.end_s)[period + 1])
        while not (cleared := self._within_limits()) and (move := self._best_relief()) is not None:
            self._make(move)
        until_s = self.now_s if cleared else max(self._shedding_until_s, self.now_s)
        spans_s, unrelieved_s = (*self.sequence.relief_s, (since_s, until_s)), until_s - self.now_s
        self.sequence = replace(
            self.sequence, relief_s=spans_s, unrelieved_s=self.sequence.unrelieved_s + unrelieved_s
        )

    def _within_limits(self) -> bool:
        return self.check([(self.sequence.last, self.now_s)], self.target)

    def _best_relief(self) -> SwitchingSequence | None:
        wanted, now = self._wanted(), self.check.violation((self.sequence.last, self.now_s), self.target)
        frontier = Frontier(self.grid, self.sequence.last, self.configuration)
        pickups = [move for _, move in self._gainful(frontier, wanted, self._gain_mw(wanted))]
        rated = []
        for move in (*list(self._sheddings(wanted))[:SHEDDINGS_COMPARED], *self._rearrangements(), *pickups):
            moments = move.moments(move.last.time_s + 1, len(self.sequence.states))
            if move.last.time_s >= self.grid.end_s or self._waits_for_a_crew(move, self.now_s):
                continue
            if within_load_steps(self.grid, move.states[len(self.sequence.operations) :]):
                gain = now - self.check.violation(moments[-1], self.target)
                if (gain > 0 or move not in pickups) and self.check(moments, self.target, excused=True):
                    rated.append((gain / max(move.last.time_s - self.now_s, 1), move))
        return max(rated, key=lambda pair: pair[0])[1] if rated else None

    def _sheddings(self, wanted: np.ndarray) -> Iterator[SwitchingSequence]:
        """The largest first. Only an island, which would trip, sheds before a limit is broken."""
        grid, state = self.grid, self.sequence.last
        unwanted = state.supplied(grid) & ~wanted
        if self.now_s >= self._shedding_until_s and unwanted.any():
            unwanted &= grid.former_of_zone(state.closed)[grid.network.zone_of_unit] >= 0
        size_mva = np.abs(grid.demand[:, self._slot])
        for unit in sorted(np.flatnonzero(unwanted).tolist(), key=lambda unit: -size_mva[unit]):
            yield self.sequence.then(Operation(unit, False, Gear.BREAKER), self._shedding_from_s)

    @property
    def _shedding_from_s(self) -> int:
        """A load is put out only once the limit has been seen to be broken."""
        return max(self.now_s, int(self.target.starts_s[self.target.period(self.now_s)]) + 1)

    def _waits_for_a_crew(self, move: SwitchingSequence, beyond_s: int) -> bool:
        count = len(move.operations) - len(self.sequence.operations)
        return move.last.time_s - count * self.grid.switching.remote_seconds > beyond_s

    def _wanted(self) -> np.ndarray:
        return self.target.on[:, self._period] | ~self.grid.loads.has_breaker

    @property
    def _slot(self) -> int:
        return min(self.now_s, self.grid.end_s - 1) // self.grid.slot_s

    @property
    def _period(self) -> int:
        return self.target.period(max(self.now_s, self.start_s))

    def _best_move(self) -> SwitchingSequence | None:
        wanted, state = self._wanted(), self.sequence.last
        adjustments = (*self._sheddings(wanted), *self._rearrangements())
        if (
            not adjustments
            and (state.closed == self.configuration).all()
            and not (wanted & ~state.connected).any()
        ):
            return None
        frontier = Frontier(self.grid, state, self.configuration)
        gain_mw = self._gain_mw(wanted)
        ranked = sorted(self._gainful(frontier, wanted, gain_mw), key=lambda pair: -pair[0])
        kinds = [(move for _, move in ranked), iter(adjustments)]
        if self.style.transfers_first:
            kinds.reverse()
        if self.style.parts_first:
            parts, off = self._lightened(frontier, wanted, gain_mw), ~state.supplied(self.grid)
            kinds.insert(1, (move for move in parts if gain_mw[move.last.supplied(self.grid) & off].any()))
        kinds.append(self._lightened(frontier, wanted, gain_mw))
        best = None
        for moves in kinds:
            move = next((move for move in moves if self._safe(move)), None)
            if move is not None and not self._waits_for_a_crew(move, self.now_s):
                return move
            if move is not None and (best is None or move.last.time_s < best.last.time_s):
                best = move
        return best

    def _rearrangements(self) -> list[SwitchingSequence]:
        """The moves that bring no load back by themselves, the quickest first."""
        sequence, supplied = self.sequence, self.sequence.last.supplied(self.grid) & self.grid.loads.is_load
        moves = [
            *transfers(sequence, self.configuration, self.now_s),
            *tap_moves(sequence, self.target.tap_steps[:, self._period], self.now_s),
            *(
                move
                for move in disconnections(sequence, self.configuration, self._shedding_from_s)
                if self.now_s < self._shedding_until_s
                or not (supplied & ~move.last.supplied(self.grid)).any()
            ),
        ]
        return sorted(moves, key=lambda move: move.last.time_s)

    def _gain_mw(self, wanted: np.ndarray) -> np.ndarray:
        """By unit. A DG is worth the loads that wait for it, and so is any generator in an island."""
        grid, target = self.grid, self.target
        weighted_mw = grid.loads.weighted_mw[:, self._slot]
        gain_mw = weighted_mw * wanted
        later = target.on[:, -1] & ~wanted
        later_mw = grid.loads.at_stake_mw[later, self._slot].sum()
        if later_mw:
            power = np.minimum(np.abs(target.dispatch).max(axis=1, initial=0), later_mw)
            power *= grid.starts_on_order[grid.device_units]
            gain_mw[grid.device_units] = power * weighted_mw[later].sum() / later_mw
        in_islands = grid.former_of_zone(self.configuration)[grid.network.zone_of_unit] >= 0
        dark = in_islands & target.on[:, -1] & ~self.sequence.last.supplied(grid)
        if dark_mw := grid.loads.at_stake_mw[dark, self._slot].sum():
            feeding = dark & ~grid.loads.is_load & ~grid.starts_on_order
            power = np.clip(-grid.demand[feeding, self._slot].real, 0, dark_mw)
            gain_mw[feeding] = power * weighted_mw[dark].sum() / dark_mw
        return gain_mw

    def _gainful(
        self, frontier: Frontier, wanted: np.ndarray, gain_mw: np.ndarray
    ) -> Iterator[tuple[float, SwitchingSequence]]:
        grid, state, zone_of = self.grid, self.sequence.last, self.grid.network.zone_of_unit
        for unit in np.flatnonzero(
            wanted & ~state.connected & state.live[zone_of] & grid.loads.has_breaker
        ).tolist():
            move = self.sequence.then(Operation(unit, True, Gear.BREAKER), self.now_s)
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
        state, grid = self.sequence.last, self.grid
        load_mw = grid.loads.at_stake_mw[:, self._slot] * wanted * state.connected
        by_zone = (np.bincount(zone_of, by_unit * state.connected, zones) for by_unit in (gain_mw, load_mw))
        moves = [self._largest_safe(parts, wanted) for parts in frontier.growing(*by_zone)]
        for option in (*whole, *frontier.smallest()):
            if (move := self._with_less_load(option, wanted)) is not None:
                moves.append(move)
                break

        def gain_per_second(move: SwitchingSequence) -> float:
            """What it opens and the target has closed must be closed again."""
            again = (wanted & state.connected & ~move.last.connected).sum()
            again += (self.configuration & state.closed & ~move.last.closed).sum()
            seconds = max(move.last.time_s - self.now_s, 1) + again * grid.switching.remote_seconds
            return gain_mw[move.last.supplied(grid) & ~state.supplied(grid)].sum() / seconds

        yield from sorted(filter(None, moves), key=gain_per_second, reverse=True)

    def _largest_safe(self, parts: list[Energising], wanted: np.ndarray) -> SwitchingSequence | None:
        def move(part: Energising) -> SwitchingSequence:
            return part.done(self.sequence, part.loads(self.grid, self.sequence.last) & ~wanted, self.now_s)

        if not parts or not self._safe(move(parts[0])):
            return None
        return move(parts[bisect_left(parts, True, 1, key=lambda part: not self._safe(move(part))) - 1])

    def _with_less_load(self, option: Energising, wanted: np.ndarray) -> SwitchingSequence | None:
        grid, loads = self.grid, option.loads(self.grid, self.sequence.last)
        size = grid.demand[:, self._slot].real
        order = sorted(
            np.flatnonzero(loads & wanted & (size > 0)).tolist(),
            key=lambda u: (grid.loads.priority[u], -size[u]),
        )

        def shedding(count: int) -> SwitchingSequence:
            shed = loads & ~wanted
            shed[order[:count]] = True
            return option.done(self.sequence, shed, self.now_s)

        if not self._safe(shedding(len(order))):
            return None
        return shedding(bisect_left(range(len(order)), True, key=lambda count: self._safe(shedding(count))))

    def _safe(self, move: SwitchingSequence) -> bool:
        grid, done_s = self.grid, move.last.time_s
        if done_s >= grid.end_s or not within_load_steps(grid, move.states[len(self.sequence.operations) :]):
            return False
        until_s = min(max(self._settled_s(move.last), self.start_s + 1), self.until_s)
        before = self.sequence.last
        changed = next(
            number
            for number in range(len(self.sequence.states), len(move.states))
            if number == len(move.states) - 1 or _differs_live(grid, before, move.states[number])
        )
        moments = move.moments(max(until_s, done_s + 1), changed)[::-1]
        excused = move.excused([time_s for _, time_s in moments])
        return all(
            self.check([one], self.target, bool(flag)) for one, flag in zip(moments, excused, strict=True)
        )

    def _settled_s(self, state: State) -> int:
        """Until when a state has to be safe: through the switching that is left, and the restarts."""
        grid, target = self.grid, self.target
        work = max(LOOK_AHEAD_OPERATIONS, int((state.closed != self.configuration).sum()))
        soon_s = state.time_s + work * grid.switching.remote_seconds
        counted_on = ~grid.starts_on_order
        counted_on[grid.device_units] |= target.dispatch.any(axis=1)
        ready_s = state.ready_s(grid)[counted_on & state.supplied(grid)]
        return int(max(soon_s, np.nan_to_num(ready_s).max(initial=0) + 1))

    def _prepare(self, start_s: int, configuration: np.ndarray, until_s: int) -> None:
        """Uses idle time for the next step's work on dead equipment."""
        grid, state, network = self.grid, self.sequence.last, self.grid.network
        if (network.live_zones(self.configuration) & ~state.live).any():
            return
        coming = network.live_zones(configuration) & ~state.live
        dead = coming[network.switch_zones].any(axis=1) & ~state.live[network.switch_zones].any(axis=1)
        unwanted = coming[network.zone_of_unit] & state.connected & grid.loads.has_breaker
        unwanted &= ~self.target.on[:, self.target.period(start_s)]
        work = [Operation(unit, False, Gear.BREAKER) for unit in np.flatnonzero(unwanted).tolist()]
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
