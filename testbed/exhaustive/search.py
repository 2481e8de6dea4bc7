"""The least F^re of a tiny grid under the rules of docs/timing.md, by best-first search over all plans.

A plan has one batch of operations around each slot boundary, and at most `max_steps` batches change what
is live or how it is fed. A load counts as supplied in a slot if that slot's batch picks it up. Remote
seconds are free, but no others: a batch uses only manual work and start-ups that would be over by its
boundary if remote operations took no time, and it does not wait for a generator to reconnect. The unit is
charged with its slot's power for the whole slot.

Where the fault alone breaks a limit, loads on that feeder may be shed, once each: in the first slot, or at
the start of a later one if the limit is then still broken. A shed load costs its whole slot.

Besides the raster of set-points, the strict search leaves out: more than one manual operation for each
crew and boundary, detours of more than `DETOUR` operations, a second island, and keeping a battery empty
on purpose. So its value can be reached, and is at or a little above the truth.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from testbed.exhaustive.batch import Position
from testbed.exhaustive.grid import SLOT_S, SLOTS, as_bits, members
from testbed.exhaustive.outlook import Outlook
from testbed.exhaustive.states import Start, State, States
from testbed.exhaustive.timeline import Course, Timeline

COLUMNS = ("issued_s", "done_s", "element", "index", "action", "p_mw", "q_mvar")


@dataclass(frozen=True)
class Optimum:
    weighted_mwh: float  # infinite if no plan keeps the limits
    rows: tuple[tuple, ...] = ()

    @property
    def commands(self):
        """That reach the strict value."""
        return pd.DataFrame(list(self.rows), columns=COLUMNS).astype({"p_mw": float, "q_mvar": float})


class Node(NamedTuple):
    """A plan up to the end of a slot. Clocks and energy are those on slots; `course` has the true ones."""

    slot: int
    cost: float
    steps_left: int
    crews_s: tuple[int, ...]
    ready_s: float
    formed: bool
    level_mwh: float
    course: Course


def optimum_in_seconds(grid, generous=False, scope="grid", start=None):
    """Generously, limits and energy are a little wider, and no order of operations is asked for.

    After a second fault, `start` tells what the first plan has left.
    """
    return _Search(grid, start or Start.of(grid), generous, scope).best()


class _Search:
    def __init__(self, grid, start, generous, scope):
        self.grid, self.start, self.generous = grid, start, generous
        self.states = States(grid, start, generous)
        live = self.states.flow.topology(start.closed, 0, False).live
        movable = grid.lines_where(
            lambda line: (
                line.switch in ("remote", "manual")
                and line.fault_s is None
                and (scope == "grid" or as_bits(line.ends) & ~live)
            )
        )
        self.timeline = Timeline(self.states, movable)
        self.manual, self.beginning = movable & self.timeline.manual, self.timeline.beginning()
        self.outlook = Outlook(self.states, movable, self.beginning)
        self.labels = {}

    def best(self):
        course, queue, count = self.beginning, [], itertools.count()
        level_mwh = course.level_mwh * (1 + self.states.slack)
        slot = self.outlook.slots[0] - 1

        def offer(node, choices):
            if choice := next(choices, None):
                rank = round(node.cost + choice[0], 9)
                heapq.heappush(queue, (rank, -node.slot, -next(count), node, choice[1:], choices))

        root = Node(slot, 0.0, self.grid.max_steps, course.crews_s, course.ready_s, False, level_mwh, course)
        offer(root, self._choices(root))
        while queue:
            *_, node, choice, choices = heapq.heappop(queue)
            offer(node, choices)
            for child in self._children(node, *choice):
                if child.slot == SLOTS - 1:
                    return Optimum(float(child.cost), child.course.commands)
                offer(child, self._choices(child))
        return Optimum(math.inf)

    def _choices(self, node):
        position, slot = node.course.position, node.slot + 1
        returned = as_bits(bus for bus, at_s in node.course.resupplied_s.items() if at_s >= self.start.time_s)
        kept = position.on & ~(self.states.sheddable[slot] & ~returned)
        topology = self.states.flow.topology(*position[:3])
        return self.outlook.ranked(slot, topology, kept, node.steps_left, node.level_mwh)

    def _children(self, node, topology, on, cost):
        states, course, slot = self.states, node.course, node.slot + 1
        position, begin_s = course.position, self.outlook.begins_s[slot]
        found = states.flow.topology(*position[:3])
        if topology.forming and not found.forming and node.formed:
            return
        if topology.forming or not topology.live & states.unit_bit:
            ready_s = math.inf
        else:
            ready_s = max(
                node.ready_s if node.ready_s < math.inf else begin_s + self.grid.unit.startup_s, begin_s
            )
        resupplied_s = course.resupplied_s | dict.fromkeys(members(on & ~position.on), begin_s)
        cold = states.cold(slot, on, resupplied_s)
        state = State(
            topology, slot, on, cold, ready_s <= begin_s, bool(topology.live & states.generator_bit)
        )
        if not (options := self._options(node, state)):
            return
        steps_left, formed = node.steps_left - (topology != found), node.formed or topology.forming
        returned = tuple(
            (bus, at_s // SLOT_S if cold else 0)
            for bus, at_s in sorted(resupplied_s.items())
            if cold or any(sheddable >> bus & 1 for sheddable in states.sheddable[slot + 1 :])
        )
        for by_hand, crews_s in self._manual_work(node, topology, begin_s):
            key = (slot, topology, on, (position.closed ^ by_hand) & self.manual, formed, returned)
            label = (node.cost + cost - 1e-12, -steps_left, ready_s, -options[0][1], *crews_s)
            labels = self.labels.setdefault(key, [])
            if any(all(a <= b for a, b in zip(other, label, strict=True)) for other in labels):
                continue
            for p_mw, level_mwh in options:
                if self.generous:
                    closed = (position.closed ^ by_hand) & ~topology.touching | topology.carrying
                    at = Position(closed, topology.tap, topology.forming, on, 0)
                    following = replace(course, position=at, resupplied_s=resupplied_s)
                else:
                    following = self.timeline.advance(course, state, by_hand, p_mw)
                if following:
                    labels.append((node.cost + cost - 2e-12, -steps_left, ready_s, -level_mwh, *crews_s))
                    yield Node(
                        slot, node.cost + cost, steps_left, crews_s, ready_s, formed, level_mwh, following
                    )
                    break

    def _options(self, node, state):
        """The unit's power and the energy that it leaves, best first."""
        unit, options = self.grid.unit, []
        for dispatch in self.states.dispatches(state):
            if not unit:
                return [(0.0, 0.0)]
            level_mwh = node.level_mwh - unit.drain_mw(dispatch.p_mw) * self.outlook.hours[state.slot]
            full_mwh = unit.energy_mwh * (1 + max(self.states.slack, 0))
            if level_mwh >= -1e-9 and (self.generous or level_mwh <= full_mwh):
                options.append((dispatch.p_mw, min(level_mwh, full_mwh)))
        return options[: 1 if not unit or unit.charge is None else 3]

    def _manual_work(self, node, topology, begin_s):
        """The manual switches that move, and since when the crews are free afterwards."""
        needed = (node.course.position.closed ^ topology.carrying) & topology.touching & self.manual
        manual_s, crews_s = self.grid.manual_s, node.crews_s
        if self.generous:
            for _ in members(needed):
                crews_s = (*crews_s[1:], crews_s[0] + manual_s)
            if crews_s[-1] <= begin_s:
                yield needed, crews_s
            return
        # A crew with nothing else to do may prepare a later step between dead buses.
        spare = sum(free_s + manual_s <= begin_s for free_s in crews_s) - needed.bit_count()
        ahead = members(self.manual & ~topology.touching) if node.steps_left and node.slot < SLOTS - 2 else []
        for size in range(spare + 1):
            for prepared in itertools.combinations(ahead, size):
                busy = needed.bit_count() + size
                yield needed | as_bits(prepared), (*crews_s[busy:], *[begin_s] * busy)
