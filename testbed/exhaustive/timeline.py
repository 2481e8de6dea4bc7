"""Carries a plan through one more slot: gives the operations their seconds, and the unit its set-points."""

import math
from dataclasses import dataclass, replace
from functools import cache

from testbed.exhaustive.batch import AFTER, AT, BEFORE, Batch, Position, Task
from testbed.exhaustive.grid import RECONNECT_S, SLOT_S, members
from testbed.exhaustive.states import Dispatch, State

PV_INDEX = 1


@dataclass(frozen=True)
class Course:
    """A plan up to `settled_s`, after which nothing changes until the slot ends."""

    position: Position
    settled_s: int
    resupplied_s: dict[int, int]
    crews_s: tuple[int, ...]  # since when each is free
    ready_s: float  # when the unit can follow set-points
    back_s: float  # when the generator reconnects
    level_mwh: float  # in the unit at `settled_s`
    dispatch: Dispatch | None = None  # None: not yet set by this plan
    ready: bool = False
    commands: tuple[tuple, ...] = ()  # rows of commands.csv


class Timeline:
    def __init__(self, states, movable):
        self.states, self.grid, self.start = states, states.grid, states.start
        self.manual = self.grid.lines_where(lambda line: line.switch == "manual")
        self.remote = movable & ~self.manual
        self._order = cache(lambda task: Batch(states, task).order())
        self._switch = {number: index for index, (number, _) in enumerate(self.grid.switches)}

    def beginning(self):
        start, unit, generator = self.start, self.grid.unit, self.grid.generator
        live = self.states.flow.topology(start.closed, 0, False).live

        def since(source):
            return start.energised_s.get(source.bus, -math.inf) if live >> source.bus & 1 else math.inf

        return Course(
            Position(start.closed, 0, False, self.states.loads & live & ~start.opened, start.opened),
            start.time_s,
            start.resupplied_s,
            (start.time_s,) * self.grid.crews,
            since(unit) + unit.startup_s if unit else math.inf,
            since(generator) + RECONNECT_S if generator else math.inf,
            start.level_mwh if start.level_mwh is not None else unit.initial_mwh if unit else 0.0,
        )

    def advance(self, course, state, by_hand, aim_mw):
        """The course that reaches `state` at the start of its slot, or None if there is no safe one."""
        states, grid = self.states, self.grid
        boundary_s = max(state.slot * SLOT_S, self.start.time_s)
        found = states.flow.topology(*course.position[:3])

        def earliest(done_s):
            ahead_s = boundary_s - done_s
            return BEFORE if ahead_s >= 6 * grid.remote_s else AT if ahead_s >= 0 else AFTER

        usable = state.ready or (course.ready and not state.topology.live & states.unit_bit)
        task = Task(
            state.slot,
            boundary_s == self.start.time_s,
            course.position,
            state.topology,
            by_hand,
            state.on,
            self.remote if state.topology != found else 0,
            tuple(sorted(course.resupplied_s.items())) if grid.cold_extra else (),
            (course.ready, usable and course.ready_s <= boundary_s, usable),
            earliest(course.crews_s[by_hand.bit_count() - 1] + grid.manual_s) if by_hand else AFTER,
            earliest(self.start.time_s + grid.unit.startup_s) if state.topology.forming else AFTER,
            course.back_s <= boundary_s,
            bool(state.topology.live & ~found.live & states.unit_bit),
        )
        if (moves := self._order(task)) is None:
            return None
        times_s = self._seconds(course, moves, boundary_s, usable)
        return times_s and self._played(course, dict(zip(times_s, moves, strict=True)), task, aim_mw)

    def _seconds(self, course, moves, boundary_s, usable):
        """One operation follows the other as closely as remote ones can."""
        grid, gap_s = self.grid, self.grid.remote_s
        ahead = sum(move.when == BEFORE for move in moves)
        times_s = [boundary_s + (number - ahead) * gap_s for number in range(len(moves))]
        if moves[0].element and times_s[0] - gap_s < course.settled_s:
            return None
        crews_s = iter(course.crews_s)
        wait_s = max(course.ready_s - boundary_s - gap_s, 0) if usable else 0
        for move, time_s in zip(moves, times_s, strict=True):
            if self._is_manual(move):
                short_s = next(crews_s) + grid.manual_s - time_s
            else:
                short_s = self.start.time_s + grid.unit.startup_s - time_s if move.action == "form" else 0
            if short_s > 0 and move.when != AFTER:
                return None
            wait_s = max(wait_s, short_s)
        return [int(t + wait_s * (move.when == AFTER)) for move, t in zip(moves, times_s, strict=True)]

    def _is_manual(self, move):
        return move.element == "line" and self.manual >> move.number & 1

    def _played(self, course, moves, task, aim_mw):
        states, unit = self.states, self.grid.unit
        end_s, violating = (task.slot + 1) * SLOT_S, False
        boundary_s = max(task.slot * SLOT_S, self.start.time_s)
        pending = {*moves}
        if task.ready[AFTER] and course.ready_s > boundary_s:
            pending.add(course.ready_s)
        if boundary_s < course.back_s < math.inf:
            pending.add(course.back_s)
        while pending:
            pending.remove(time_s := min(pending))
            if time_s >= end_s or (level_mwh := self._level_at(course, time_s)) is None:
                return None
            if move := moves.get(time_s):
                course, violating = self._operated(course, move, time_s), move.violating
                if time_s < course.back_s < math.inf:
                    pending.add(course.back_s)
            position, slot = course.position, time_s // SLOT_S
            topology = states.flow.topology(*position[:3])
            ready = task.ready[AFTER if slot == task.slot else BEFORE] and course.ready_s <= time_s
            cold = states.cold(slot, position.on, course.resupplied_s)
            state = State(topology, slot, position.on, cold, ready, course.back_s <= time_s, violating)
            if not (dispatches := states.dispatches(state)):
                return None
            dispatch = min(
                dispatches, key=lambda d: abs(d.p_mw - (aim_mw if unit and unit.charge is not None else 0))
            )
            commands = course.commands + self._setpoints(course, state, dispatch, time_s)
            course = replace(
                course,
                settled_s=time_s,
                level_mwh=level_mwh,
                dispatch=dispatch,
                ready=ready,
                commands=commands,
            )
        return None if self._level_at(course, end_s) is None else course

    def _level_at(self, course, time_s):
        """None if the unit is empty or over-full by then."""
        unit = self.grid.unit
        if not unit or not course.dispatch:
            return course.level_mwh
        level_mwh = (
            course.level_mwh - unit.drain_mw(course.dispatch.p_mw) * (time_s - course.settled_s) / 3600
        )
        return level_mwh if -1e-9 <= level_mwh <= unit.energy_mwh + 1e-9 else None

    def _operated(self, course, move, time_s):
        if not move.element:
            return course
        states, grid, position = self.states, self.grid, move.position
        before, after = (states.flow.topology(*at[:3]).live for at in (course.position, position))
        changes = {"position": position, "resupplied_s": dict(course.resupplied_s)}
        changes["resupplied_s"] |= dict.fromkeys(members(position.on & ~course.position.on), time_s)
        if (before ^ after) & states.unit_bit:
            follows = after & states.unit_bit and not position.forming
            changes["ready_s"] = time_s + grid.unit.startup_s if follows else math.inf
        if (before ^ after) & states.generator_bit:
            changes["back_s"] = time_s + RECONNECT_S if after & states.generator_bit else math.inf
        takes_s = grid.unit.startup_s if move.action == "form" else grid.remote_s
        if self._is_manual(move):
            takes_s, changes["crews_s"] = grid.manual_s, (*course.crews_s[1:], time_s)
        if move.element == "line":
            element, index = "switch", self._switch[move.number]
        else:
            element = (
                grid.unit.element if move.element == "unit" else {"tap": "trafo"}.get(move.element, "load")
            )
            index = move.number
        row = (time_s - takes_s, time_s, element, index, move.action, None, None)
        return replace(course, commands=(*course.commands, row), **changes)

    def _setpoints(self, course, state, dispatch, time_s):
        unit, generator, rows = self.grid.unit, self.grid.generator, []
        before = course.dispatch or Dispatch(self.start.setpoint_mva.real, self.start.setpoint_mva.imag, 1.0)
        if state.ready and dispatch[:2] != before[:2]:
            sign = 1 if unit.charge is None else -1
            rows.append((unit.element, 0, "setpoint", sign * dispatch.p_mw, sign * dispatch.q_mvar))
        if dispatch.share < 1:
            limit_mw = dispatch.share * generator.p_mw * generator.factors[state.slot]
            rows.append(("sgen", PV_INDEX, "setpoint", limit_mw, 0.0))
        elif before.share < 1:
            rows.append(("sgen", PV_INDEX, "release", None, None))
        return tuple((time_s, time_s, *row) for row in rows)
