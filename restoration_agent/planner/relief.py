"""The problem that a state poses, also where it would break a rule with no operation at all."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.limits import (
    BALANCE,
    HIGH_VOLTAGE,
    LOADING,
    TOLERANCE,
    decode,
    nodes_of,
)
from restoration_agent.planner.network.topology import abnormal_loops, feeders, on_loops
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.operating_points import OperatingPoints, weighted
from restoration_agent.planner.problem.problem import Relief
from restoration_agent.planner.problem.state import Operation, State
from restoration_agent.planner.programs.linear import Deadline, SolverFailure
from restoration_agent.planner.sequence.switching import SwitchingSequence
from restoration_agent.planner.sequence.timeline import Timeline, idle, least_unsafe_timeline, safe_timeline
from restoration_agent.protocol.plan import Situation

# By kind of monitor: a load that never lost supply is shed only for more. Shedding cures no high voltage.
BEARABLE = np.array([0.005, np.inf, 0.01, 0.0])
EXPOSURE = 0.1  # each shedding costs as if this share of the feeders' load were dark while it lasts
RETURN_OPERATIONS = 30  # the limits must hold for so many remote operations beyond the repair


class Outlook(NamedTuple):
    """What comes of operating nothing, and the limits to plan for."""

    holding: Timeline
    strict: Grid  # the study's limits
    attainable: Grid  # widened where shedding is not allowed, or would not help
    tolerant: Grid  # widened to all that holding comes to
    relief: Relief | None = None
    broken: tuple[int, int] | None = None  # the first second with a broken limit, and its worst monitor
    surplus: bool = False  # a rating is passed by more than is bearable, and shedding would not mend that

    def holding_for(self, grid: Grid) -> Timeline:
        """With the seconds in which it is outside that grid's limits counted as unrelieved."""
        holding = self.holding
        if self.relief is None:
            return holding
        outside = ~replace(holding.points, grid=grid).safe(holding.drawn)
        sequence = replace(holding.sequence, unrelieved_s=round(holding.hours[outside].sum() * 3600))
        return replace(holding, sequence=sequence)

    def left_broken(self, timeline: Timeline) -> tuple[int, int] | None:
        """Like `broken`, but with these operations, and not counting the seconds in which they relieve."""
        if self.broken is None:
            return None
        points = replace(timeline.points, grid=self.strict, excused=None)
        excess = np.minimum(weighted(self.strict.network, points.excess(timeline.drawn)), 1e3)
        being_cleared = timeline.sequence.excused(points.times_s.tolist()) & (
            not timeline.sequence.unrelieved_s
        )
        if not (outside := (excess.max(axis=0) > 10 * TOLERANCE) & ~being_cleared).any():
            return None
        first = int(outside.argmax())
        no_power_flow = excess[:, first].min() >= 1e3
        return int(points.times_s[first]), self.broken[1] if no_power_flow else int(excess[:, first].argmax())

    def is_bearable_in_part(self, state: State) -> bool:
        """A limit is broken now, and one is broken that the attainable limits leave so."""
        if self.broken is None or self.broken[0] > state.time_s:
            return False
        return bool((self.attainable.envelope.ceiling > self.strict.envelope.ceiling + TOLERANCE).any())


def repair_s_of(situation: Situation, state: State) -> int | None:
    """When the last fault will be repaired, if that is known and within the run."""
    end_s = situation.study.duration_s
    times_s = [
        end_s if fault["repair_s"] is None else fault["repair_s"] for fault in situation.state["faults"]
    ]
    return last_s if state.time_s < (last_s := max(times_s, default=0)) < end_s else None


def until_after(repair_s: int | None, grid: Grid) -> Grid:
    """The restoration has to be safe only until the return to normal is done."""
    if repair_s is None:
        return grid
    work_s = RETURN_OPERATIONS * grid.switching.remote_seconds + grid.manual_work_s(min(grid.manual.sum(), 2))
    return replace(grid, end_s=min(grid.end_s, repair_s + work_s))


def outlook(grid: Grid, state: State) -> Outlook:
    sequence = SwitchingSequence(grid, (state,))
    with contextlib.suppress(SolverFailure):
        if (timeline := safe_timeline(sequence, grid.end_s, Deadline())) is not None:
            return Outlook(timeline, grid, grid, grid)
    timeline = least_unsafe_timeline(sequence, grid.end_s, Deadline())
    points, limits = timeline.points, grid.envelope
    values = np.nan_to_num(points.readings(timeline.drawn), nan=np.inf, posinf=np.inf, neginf=-np.inf)
    as_it_is = points.with_dispatch(state.dispatch_in_force(grid, points.slots))
    tolerated = limits.widened(np.fmax(values, points.readings(as_it_is)), points.slots)
    strict, tolerant = (
        replace(grid, tolerated=tolerated),
        replace(grid, envelope=limits.widened(values, points.slots)),
    )
    excess = _excess(points, timeline.drawn)
    if not (broken := excess.any(axis=0)).any():  # it took the solver's slack to find the dispatch
        return Outlook(timeline, grid, grid, grid)
    relief, kinds = _relief(grid, state, points, excess, _excess(points, as_it_is)), _kinds(grid)[:, None]
    severe = excess > BEARABLE[kinds]
    curable = relief.slots[points.slots] & (kinds != HIGH_VOLTAGE)
    curable &= _excess(*_all_shed(timeline, relief)) == 0
    if surplus := bool((severe & ~curable & (kinds == LOADING)).any()):
        relief = relief._replace(by_switches=True)
    attainable = replace(strict, envelope=limits.widened(np.where(curable, -np.inf, values), points.slots))
    holding = idle(SwitchingSequence(tolerant, (state,)), grid.end_s)
    first = int(broken.argmax())
    worst = int(weighted(grid.network, excess[:, first]).argmax())
    holding = replace(holding, dispatch=timeline.dispatch)
    return Outlook(
        holding, strict, attainable, tolerant, relief, (int(points.times_s[first]), worst), surplus
    )


def _kinds(grid: Grid) -> np.ndarray:
    return decode(grid.network, np.arange(len(grid.envelope.nominal)))[0]


def _excess(points: OperatingPoints, drawn: np.ndarray) -> np.ndarray:
    """Where there is no power flow, one with less of everything shows where the trouble is."""
    scale, taps = np.ones(len(points)), (points.grid.network.units.table == "tap")[:, None]
    while True:
        excess = points.excess(np.where(taps, drawn, drawn * scale))
        if not (diverged := np.isinf(excess.max(axis=0)) & (scale > 1e-9)).any():
            return np.where(excess > TOLERANCE, np.minimum(excess, 1e3) + (scale < 1), 0)
        scale[diverged] *= 0.7


def _relief(
    grid: Grid, state: State, points: OperatingPoints, excess: np.ndarray, untold: np.ndarray
) -> Relief:
    """`excess` is what the best set-points leave, and `untold` what comes of giving none."""
    network, kinds = grid.network, _kinds(grid)
    feeder = feeders(network, state.closed)

    def stressed(monitors: np.ndarray) -> np.ndarray:
        return np.isin(feeder, feeder[nodes_of(network, np.flatnonzero(monitors.any(axis=1)))])

    lacking, severe = (excess > 0) & (kinds != HIGH_VOLTAGE)[:, None], excess > BEARABLE[kinds, None]
    supplied = grid.loads.is_load & state.supplied(grid)
    brought_back = supplied & stressed(lacking)[network.units.node] & ~np.isnan(state.back_since_s)
    sheddable = brought_back | (supplied & stressed(severe)[network.units.node])
    slots = np.zeros(grid.demand.shape[1], bool)
    slots[points.slots[(lacking if brought_back.any() else severe).any(axis=0)]] = True
    slots[points.slots[((untold > BEARABLE[kinds, None]) & lacking.any(axis=1)[:, None]).any(axis=0)]] = True
    worst_slot = points.slots[weighted(network, excess * lacking).max(axis=0).round(9).argmax()]
    if excess[kinds == BALANCE].any():  # an island that cannot last must shed before it trips
        slots[points.slots], worst_slot = True, points.slots[-1]
    zones = np.isin(np.arange(network.zone_count), network.zone_of_node[stressed(excess > 0)])
    exposed_mw = float(grid.loads.at_stake_mw[sheddable, worst_slot].sum())
    fee_mwh = EXPOSURE * exposed_mw * grid.switching.remote_seconds / 3600
    # Opening a feeder is never better than opening the breakers of its loads, if they all have one.
    by_switches = bool((sheddable & ~grid.loads.has_breaker).any())
    return Relief(zones, sheddable, slots, int(worst_slot), fee_mwh, by_switches)


def _all_shed(timeline: Timeline, relief: Relief) -> tuple[OperatingPoints, np.ndarray]:
    """Without each load that may be shed, and that a breaker or a remote switch can take off."""
    grid, state, points = timeline.sequence.grid, timeline.sequence.last, timeline.points
    beyond_a_switch = ~grid.network.live_zones(state.closed & (grid.manual | ~grid.operable))
    shed = relief.sheddable & (grid.loads.has_breaker | beyond_a_switch[grid.network.zone_of_unit])
    dispatch = np.zeros_like(timeline.dispatch)
    points = replace(points, drawn=points.drawn * ~shed[:, None])
    return points, points.with_dispatch(points.balanced(dispatch))


def loops_opened(grid: Grid, state: State) -> SwitchingSequence:
    """Each loop that the normal state lacks is opened as soon as can be, where the limits suffer least."""
    sequence, network = SwitchingSequence(grid, (state,)), grid.network
    while (ties := abnormal_loops(network, sequence.last.closed)).any():
        live = sequence.last.closed & sequence.last.live[network.switch_zones[:, 0]]
        switches = np.flatnonzero(on_loops(network, live) & ~on_loops(network, live & ~ties) & grid.operable)
        options = [sequence.then(Operation(switch, False)) for switch in switches.tolist()]
        if not (options := [option for option in options if option.last.time_s < grid.end_s]):
            break
        sequence = min(
            options,
            key=lambda one: (
                one.last.time_s,
                _violation(one.last, grid),
                not ties[one.operations[-1].position],
            ),
        )
    return sequence


def _violation(state: State, grid: Grid) -> float:
    points = OperatingPoints.of(grid, [(state, state.time_s)])
    drawn = points.with_dispatch(state.dispatch_in_force(grid, points.slots))
    return float(weighted(grid.network, _excess(points, drawn)).sum())
