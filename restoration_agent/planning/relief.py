"""When the grid is outside its rules now: open loops, re-dispatch, move load, and only then shed it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import networkx as nx
import numpy as np

from restoration_agent.network.envelope import LOADING, TOLERANCE, decode, gradients, local_peaks
from restoration_agent.network.topology import SOURCE, abnormal_loops, loop_partners, on_loops, zone_graph
from restoration_agent.planning.course import Course
from restoration_agent.planning.moves import transfer
from restoration_agent.solve.area import Area
from restoration_agent.solve.case import Case
from restoration_agent.solve.frames import Frames
from restoration_agent.solve.injections import InjectionProgram
from restoration_agent.solve.linear import Deadline
from restoration_agent.solve.search import VOLTAGE_WEIGHT
from restoration_agent.solve.state import Operation, State

# Loads that never lost supply are shed only for a violation beyond these.
SEVERE_PU, SEVERE_LOADING = 0.005, 0.01
WORTHWHILE = 0.8  # a transfer must leave no more than this share of the violation
MOST_TRIED = 6
DIVERGED = 1e3


class Strain:
    """How far a state is outside the limits, with the DGs doing their best or at a given dispatch."""

    def __init__(
        self, case: Case, state: State, deadline: Deadline, dispatch: np.ndarray | None = None
    ) -> None:
        deadline.check()
        self.case, self.frames = case, Frames.of(case, [(state, min(state.time_s, case.end_s - 1))])
        if dispatch is None:
            program = InjectionProgram(self.frames, deadline, elastic=True)
            program.feed_each_frame(np.array([case.slot_s / 3600]), state.fuel_mwh)
            values = program.solve_safely() if program.feeds else None
            dispatch = np.zeros((len(case.dgs), 1), complex) if values is None else program.dispatch(values)
        self.dispatch, self.drawn = dispatch, self.frames.with_dispatch(dispatch)
        self.scale = 1.0
        while (
            np.isinf(excess := self.frames.excess(self.drawn * self.scale)[:, 0]).all() and self.scale > 0.01
        ):
            self.scale *= 0.7
        self.is_loading = decode(case.network, np.arange(len(excess)))[0] == LOADING
        self.excess = np.where(excess > TOLERANCE, np.minimum(excess, DIVERGED), 0)
        self.weighted = self.excess * np.where(self.is_loading, 1, VOLTAGE_WEIGHT)
        self.total = float(
            self.weighted.max(initial=0) + self.weighted.sum() / 10 + DIVERGED * (1 - self.scale)
        )

    @property
    def severe(self) -> bool:
        return self.scale < 1 or bool(
            (self.excess > np.where(self.is_loading, SEVERE_LOADING, SEVERE_PU)).any()
        )

    def no_worse_than(self, other: Strain) -> bool:
        return other.scale < 1 or (self.scale == 1 and bool((self.excess <= other.excess + TOLERANCE).all()))

    def shares(self) -> np.ndarray:
        """[unit, monitor]: the part of each of the worst violations that would go with the unit."""
        flow = self.frames.circuits[0].solve(self.drawn * self.scale, self.frames.on)
        peaks = np.flatnonzero(local_peaks(flow, self.excess) & (self.excess > 0))
        monitors = peaks[np.argsort(-self.weighted[peaks])[:MOST_TRIED]]
        effect = (gradients(flow, monitors, np.zeros(len(monitors), int)).conj() * self.drawn).real
        return effect / (self.excess[monitors] + np.abs(effect).sum(axis=0) * (1 - self.scale))


def relief(case: Case, state: State, deadline: Deadline) -> Iterator[Course]:
    """Ever longer courses, each better than the one before."""
    course = Course(case, (state,))
    while abnormal_loops(case.network, course.last.closed).any() and (
        opened := _loop_opened(course, deadline)
    ):
        yield (course := opened)
    strain = Strain(case, course.last, deadline)
    if strain.total and _restoration_cures(course, strain, deadline):
        return
    shedding = False
    while strain.total:
        found = None if shedding else _transferred(course, strain, deadline)
        if found is None:
            found, shedding = _shed(course, strain, deadline), True
        if found is None or found[0].last.time_s >= case.end_s:
            return
        course, strain = found
        yield course


def _loop_opened(course: Course, deadline: Deadline) -> Course | None:
    case, state = course.case, course.last
    network, live = case.network, state.closed & state.live[case.network.switch_zones[:, 0]]
    ties = abnormal_loops(network, state.closed)
    candidates = on_loops(network, live) & ~on_loops(network, live & ~ties) & case.operable
    options = [course.then(Operation(switch, False)) for switch in np.flatnonzero(candidates).tolist()]
    options = [option for option in options if option.last.time_s < case.end_s]
    dispatch = Strain(case, state, deadline).dispatch

    def rank(option: Course) -> tuple[int, float, bool]:
        strain = Strain(case, option.last, deadline, dispatch)
        return option.last.time_s, strain.total, not ties[option.operations[-1].position]

    return min(options, key=rank, default=None)


def _restoration_cures(course: Course, strain: Strain, deadline: Deadline) -> bool:
    """A voltage that rose because load was lost falls again when it is back."""
    case, state = course.case, course.last
    area = Area(case, state, case.manual)
    forest = area.forest_of(np.ones(len(state.closed), bool))
    closed = area.positions(forest.values())
    if strain.severe or len(forest) == len(area.initial):
        return False
    restored = replace(state, closed=closed, live=case.network.live_zones(closed))
    after = Strain(case, restored, deadline, strain.dispatch)
    return after.scale == 1 and not after.excess[strain.excess > 0].any()


def _transferred(course: Course, strain: Strain, deadline: Deadline) -> tuple[Course, Strain] | None:
    case, state = course.case, course.last
    usable = case.operable & ~case.manual & state.live[case.network.switch_zones].all(axis=1)
    helps = np.abs(strain.shares()).max(axis=1, initial=0) > 1e-3
    nearby = np.isin(case.network.zone_of_unit, case.network.zone_of_unit[helps])
    options: list[tuple[float, int, Course]] = []
    for switch in np.flatnonzero(usable & ~state.closed).tolist() if nearby.any() else ():
        alone = course.then(Operation(switch, True))
        partners = [other for other in loop_partners(case.network, state.closed, switch) if usable[other]]
        moves = [transfer(course, switch, other) for other in partners]
        for move in moves if abnormal_loops(case.network, alone.last.closed).any() else [alone]:
            if move is not None:
                options.append((Strain(case, move.last, deadline, strain.dispatch).total, len(options), move))
    for _, _, move in sorted(options)[:MOST_TRIED]:
        passed = [Strain(case, between, deadline) for between in move.states[len(course.states) :]]
        if passed[-1].total <= WORTHWHILE * strain.total and all(one.no_worse_than(strain) for one in passed):
            return move, passed[-1]
    return None


def _shed(course: Course, strain: Strain, deadline: Deadline) -> tuple[Course, Strain] | None:
    """The load breaker or the switch that clears the most for the weighted load that it costs."""
    case, state = course.case, course.last
    supplied = state.supplied(case)
    weighted_mw = case.weighted_mw[:, strain.frames.slots[0]] * supplied
    spared = case.is_load & supplied & np.isnan(state.back_since_s) & (not strain.severe)
    by_unit = np.column_stack([weighted_mw, spared, strain.shares()])
    loads = np.flatnonzero(case.has_breaker & supplied).tolist()
    options = {Operation(unit, False, at_load=True): by_unit[unit] for unit in loads} | _beyond_switches(
        case, state, by_unit
    )
    # Each operation prolongs the violation, so one that does much beats several that do little.
    fee_mw = float(np.median(weighted_mw[weighted_mw > 0])) if weighted_mw.any() else 1.0
    worth = {
        op: np.minimum(sums[2:], 1).sum() / (sums[0] + fee_mw) for op, sums in options.items() if not sums[1]
    }
    for operation in sorted(worth, key=lambda op: -worth[op])[:MOST_TRIED]:
        move = course.then(operation)
        after = Strain(case, move.last, deadline)
        if worth[operation] > 0 and after.total < 0.995 * strain.total and after.no_worse_than(strain):
            return move, after
    return None


def _beyond_switches(case: Case, state: State, by_unit: np.ndarray) -> dict[Operation, np.ndarray]:
    """For each remote switch whose opening cuts something off: the sums over the units that it feeds."""
    network = case.network
    live = state.closed & state.live[network.switch_zones[:, 0]]
    graph, cutting = zone_graph(network, live), case.operable & ~case.manual & ~on_loops(network, live)
    sums, options = np.zeros((network.zone_count + 1, by_unit.shape[1])), {}
    np.add.at(sums, network.zone_of_unit, by_unit)
    for parent, child in reversed(list(nx.bfs_edges(graph, SOURCE))):
        sums[parent] += sums[child]
        if cutting[switch := next(iter(graph[parent][child]))]:
            options[Operation(switch, False)] = sums[child]
    return options
