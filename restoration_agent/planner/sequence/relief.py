"""When the grid is outside its rules now: open loops, re-dispatch, move load, and only then shed it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import networkx as nx
import numpy as np

from restoration_agent.planner.network.limits import nodes_of
from restoration_agent.planner.network.topology import (
    SOURCE,
    abnormal_loops,
    feeders,
    loop_partners,
    on_loops,
    zone_graph,
)
from restoration_agent.planner.problem.area import Area
from restoration_agent.planner.problem.grid import Case
from restoration_agent.planner.problem.state import Operation, State
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.sequence.moves import transfer
from restoration_agent.planner.sequence.switching import Course
from restoration_agent.planner.sequence.violation import DIVERGED, Strain

WORTHWHILE = 0.8  # a transfer must leave no more than this share of the violation
MOST_TRIED = 6


def relief(case: Case, state: State, deadline: Deadline) -> Iterator[Course]:
    """Ever longer courses, each better than the one before.

    Load is moved only where that makes no later slot worse, and shed only for a violation that is there.
    """
    course = Course(case, (state,))
    while abnormal_loops(case.network, course.last.closed).any() and (
        opened := _loop_opened(course, deadline)
    ):
        yield (course := opened)
    strain, area = Strain(case, course.last, deadline), Area(case, course.last)
    # A violation that is still to come must not hold up a restoration.
    if area.count > len(area.initial) and (not strain.now or _restoration_cures(course, strain, deadline)):
        return
    strain = Strain(case, course.last, deadline, ahead=True)
    while strain.total and (found := _transferred(course, strain, deadline)):
        course, strain = found
        yield course
    strain = Strain(case, course.last, deadline)
    while strain.now and (found := _shed(course, strain, deadline)):
        course, strain = found
        yield course


def _loop_opened(course: Course, deadline: Deadline) -> Course | None:
    case, state = course.case, course.last
    network, live = case.network, state.closed & state.live[case.network.switch_zones[:, 0]]
    ties = abnormal_loops(network, state.closed)
    candidates = on_loops(network, live) & ~on_loops(network, live & ~ties) & case.operable
    options = [course.then(Operation(switch, False)) for switch in np.flatnonzero(candidates).tolist()]
    options = [option for option in options if option.last.time_s < case.end_s]
    before = Strain(case, state, deadline)

    def rank(option: Course) -> tuple[int, float, bool]:
        strain = Strain(case, option.last, deadline, like=before)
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
    after = Strain(case, restored, deadline, like=strain)
    return after.scale == 1 and not after.excess[strain.excess > 0].any()


def _transferred(course: Course, strain: Strain, deadline: Deadline) -> tuple[Course, Strain] | None:
    case, state = course.case, course.last
    usable = case.operable & ~case.manual & state.live[case.network.switch_zones].all(axis=1)
    feeder, switches = feeders(case.network, state.closed), case.network.switches
    strained = feeder[nodes_of(case.network, np.flatnonzero(strain.excess.any(axis=1)))]
    near = np.isin(feeder[np.array([switches.start, switches.end])], strained).any(axis=0)
    options: list[tuple[float, int, Course]] = []
    for switch in np.flatnonzero(usable & ~state.closed & near).tolist():
        alone = course.then(Operation(switch, True))
        partners = [other for other in loop_partners(case.network, state.closed, switch) if usable[other]]
        moves = [transfer(course, switch, other) for other in partners]
        for move in moves if abnormal_loops(case.network, alone.last.closed).any() else [alone]:
            if move is not None and move.last.time_s < case.end_s:
                after = Strain(case, move.last, deadline, ahead=True, like=strain)
                options.append(
                    (after.total + DIVERGED * (not after.no_worse_than(strain)), len(options), move)
                )
    for _, _, move in sorted(options)[:MOST_TRIED]:
        for like in (strain, None) if case.dgs else (strain,):
            after = Strain(case, move.last, deadline, ahead=True, like=like)
            between = (Strain(case, s, deadline, like=like) for s in move.states[len(course.states) : -1])
            helps = after.total <= WORTHWHILE * strain.total and after.no_worse_than(strain)
            if helps and all(one.no_worse_than(strain) for one in between):
                return move, after
    return None


def _shed(course: Course, strain: Strain, deadline: Deadline) -> tuple[Course, Strain] | None:
    """The load breaker or the switch that clears the most for the weighted load that it costs."""
    case, state = course.case, course.last
    supplied = state.supplied(case)
    weighted_mw = case.weighted_mw[:, strain.frames.slots[0]] * supplied
    # Loads that never lost supply are shed only for a severe violation.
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
        helps = worth[operation] > 0 and after.now < 0.995 * strain.now
        if helps and move.last.time_s < case.end_s and after.no_worse_than(strain):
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
