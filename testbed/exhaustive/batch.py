"""A safe order for the operations around one slot boundary, by a search over single operations."""

import heapq
import itertools
from dataclasses import dataclass
from typing import NamedTuple

from testbed.exhaustive.flow import Topology
from testbed.exhaustive.grid import SLOT_S, members
from testbed.exhaustive.states import State

DETOUR = 6  # operations beyond the fewest, such as three switches that move and move back
# When an operation ends, seen from the boundary. Those AFTER it may wait for a crew or the unit. One that
# opens a loop made AT the boundary cannot, so it counts as AT too.
BEFORE, AT, AFTER = range(3)


class Position(NamedTuple):
    closed: int  # lines
    tap: int
    forming: bool
    on: int  # supplied loads
    opened: int  # load breakers


class Move(NamedTuple):
    element: str  # line, load, tap or unit; empty for passing the boundary with no operation
    number: int
    action: str
    position: Position  # afterwards
    when: int = AFTER
    violating: bool = False  # a violation that the fault caused still lasts


@dataclass(frozen=True)
class Task:
    slot: int
    first: bool  # nothing can be done before the plan's first slot
    source: Position
    topology: Topology
    by_hand: int  # the manual switches that move
    on: int
    movable: int  # the remote switches that may
    resupplied_s: tuple[tuple[int, int], ...]
    ready: tuple[bool, bool, bool]  # whether the unit follows set-points, by BEFORE, AT and AFTER
    manual_from: int  # the earliest of those at which manual work can end
    form_from: int
    steady: bool  # the generator has reconnected
    early: bool  # the sooner the better, since the unit's start-up begins


class Batch:
    def __init__(self, states, task):
        self.states, self.task, self.grid = states, task, states.grid
        self.found = self._topology(task.source)
        self.fixed = sum(1 << bus for bus in self.grid.without_breaker)
        self.shed = task.source.on & ~task.on
        self.wanted = task.topology.carrying & ~task.by_hand | ~task.source.closed & task.by_hand
        self.resupplied_s = dict.fromkeys(members(task.on & ~task.source.on), task.slot * SLOT_S)
        self.resupplied_s |= {bus: at_s for bus, at_s in task.resupplied_s if task.source.on >> bus & 1}

    def _topology(self, position):
        return self.states.flow.topology(position.closed, position.tap, position.forming)

    def _distance(self, position):
        goal = self.task.topology
        switches = (position.closed ^ self.wanted) & (goal.touching | self.task.by_hand)
        return switches.bit_count() + abs(position.tap - goal.tap) + (position.forming != goal.forming)

    def order(self):
        """The moves, or None if every order breaks a rule."""
        task, count, seen = self.task, itertools.count(), {}
        most = self._distance(task.source) + DETOUR
        queue = [(0.0, 0, 0, (Move("", 0, "", task.source, AT if task.first else BEFORE),))]
        while queue:
            _, _, switched, moves = heapq.heappop(queue)
            last = moves[-1]
            key = (last.position[:4], last.when, last.violating)
            if seen.get(key, most + 1) <= switched:
                continue
            seen[key] = switched
            if not self._safe(last, inherited=False):
                relieving = last.violating or (last.when == AT and (task.first or self.shed))
                if not (relieving and self.states.sheddable[task.slot] and self._safe(last, inherited=True)):
                    seen[key] = 0
                    continue
                last = last._replace(violating=True)
            elif last.when == AT and self.shed and not task.first:
                continue  # a limit that this plan keeps is no reason to shed
            elif last.violating:
                last = last._replace(violating=False)
            moves = (*moves[:-1], last)
            arrived = last.position.on == task.on and not self._distance(last.position)
            if arrived and last.when != BEFORE and not last.violating:
                return moves if task.first else moves[1:]
            for more in self._timed(last):
                end = more[-1]
                total = switched + (end.element not in ("", "load"))
                if total + (distance := self._distance(end.position)) <= most:
                    left = distance + (end.position.on ^ task.on).bit_count()
                    rank = len(moves) + len(more) + 3 * left + 0.5 * ((end.when == BEFORE) != task.early)
                    heapq.heappush(queue, (rank - (not end.element), next(count), total, moves + more))
        return None

    def _safe(self, move, inherited):
        task, states, position = self.task, self.states, move.position
        topology, slot = self._topology(position), task.slot - (move.when == BEFORE)
        stopped = self.found.island if self.found.forming and not position.forming else 0
        running = topology.live & ~stopped
        ready = task.ready[move.when] and bool(running & states.unit_bit) and not position.forming
        if task.steady and running & states.generator_bit:
            generating = (True,)
        else:  # it may reconnect at any point of the batch
            generating = (False, True) if topology.live & states.generator_bit else (False,)
        cold = states.cold(slot, position.on, self.resupplied_s)
        return all(
            states.dispatches(State(topology, slot, position.on, cold, ready, feeds, inherited))
            for feeds in generating
        )

    def _timed(self, last):
        """What may come next: one operation, after opening the breakers that it needs open."""
        task, position = self.task, last.position
        in_loop = self._topology(position).loops
        if last.when == BEFORE and not in_loop:
            yield (Move("", 0, "", position, AT),)
        whens = (BEFORE, AT) if last.when == BEFORE else (last.when if in_loop else AFTER,)
        for *openings, move in self._operations(position):
            gained, lost = move.position.on & ~position.on, position.on & ~move.position.on
            topology, cold = self._topology(move.position), gained if self.grid.cold_extra else 0
            if gained and last.violating:
                continue
            for when in whens:
                if (lost & self.shed and when != AFTER) or (lost | cold and when == BEFORE):
                    continue
                if move.element == "line" and task.by_hand >> move.number & 1 and when < task.manual_from:
                    continue
                if move.action == "form" and when < task.form_from:
                    continue
                if gained & topology.island and self._too_large(gained, task.slot - (when == BEFORE)):
                    continue
                ahead = AFTER if when == AFTER else BEFORE
                yield (
                    *(Move(*opening[:4], ahead, last.violating) for opening in openings),
                    Move(*move[:4], when, last.violating),
                )

    def _too_large(self, loads, slot):
        unit, cold = self.grid.unit, self.states.cold(slot, loads, self.resupplied_s)
        step_mw = self.states.demand_mva(slot, loads, cold).real.sum()
        return step_mw > min(unit.max_step_mw, unit.p_max_mw) * (1 + self.states.slack)

    def _operations(self, position):
        task, topology = self.task, self._topology(position)
        closed, tap, forming, on, opened = position
        lines = task.movable | task.by_hand & (closed ^ self.wanted)
        for number in members(lines & closed if topology.loops else lines):
            action = "open" if closed >> number & 1 else "close"
            yield from self._switched(position, ("line", number, action), closed ^ 1 << number, forming)
        if topology.loops:  # it lasts for one operation
            return
        if forming != task.topology.forming:
            yield from self._switched(
                position, ("unit", 0, "stop" if forming else "form"), closed, not forming
            )
        for step, action in ((1, "tap_up"), (-1, "tap_down")):
            if abs(tap + step) <= self.grid.tap_range and task.topology != self.found:
                yield (Move("tap", 0, action, Position(closed, tap + step, forming, on, opened)),)
        for bus in members(task.on & topology.live & ~on | self.shed & on & ~self.fixed):
            after = Position(closed, tap, forming, on ^ 1 << bus, opened ^ 1 << bus)
            yield (Move("load", bus, "open" if on >> bus & 1 else "close", after),)

    def _switched(self, position, operation, closed, forming):
        task, states = self.task, self.states
        before, after = self._topology(position), states.flow.topology(closed, position.tap, forming)
        if after is None or after.loops + before.loops > 1:
            return
        if operation[2] != "stop":  # an island's loads may be interrupted for the hand-over
            if position.on & ~after.live & ~self.shed:
                return
            turned = (before.live ^ after.live) & (states.unit_bit | states.generator_bit)
            if turned & (after.live ^ task.topology.live):
                return
        reached = after.live & ~before.live & states.loads & ~position.opened
        if reached & self.fixed & ~task.on:
            return
        for held_back in dict.fromkeys([reached & ~task.on, reached & ~self.fixed]):
            moves, opened = [], position.opened
            for bus in members(held_back):
                opened |= 1 << bus
                moves.append(Move("load", bus, "open", Position(*position[:4], opened)))
            on = position.on & after.live | reached & ~held_back
            yield (*moves, Move(*operation, Position(closed, position.tap, forming, on, opened)))
