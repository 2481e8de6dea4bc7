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
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.state import Operation, State
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.sequence.moves import transfer
from restoration_agent.planner.sequence.switching import SwitchingSequence
from restoration_agent.planner.sequence.violation import DIVERGED, Violation

WORTHWHILE = 0.8  # a transfer must leave no more than this share of the violation
MOST_TRIED = 6


def relief(grid: Grid, state: State, deadline: Deadline) -> Iterator[SwitchingSequence]:
    """Ever longer sequences, each better than the one before.

    Load is moved only where that makes no later slot worse, and shed only for a violation that is there.
    """
    sequence = SwitchingSequence(grid, (state,))
    while abnormal_loops(grid.network, sequence.last.closed).any() and (
        opened := _loop_opened(sequence, deadline)
    ):
        yield (sequence := opened)
    violation, area = Violation(grid, sequence.last, deadline), Area(grid, sequence.last)
    # A violation that is still to come must not hold up a restoration.
    if area.count > len(area.initial) and (
        not violation.now or _restoration_cures(sequence, violation, deadline)
    ):
        return
    violation = Violation(grid, sequence.last, deadline, ahead=True)
    while violation.total and (found := _transferred(sequence, violation, deadline)):
        sequence, violation = found
        yield sequence
    violation = Violation(grid, sequence.last, deadline)
    while violation.now and (found := _shed(sequence, violation, deadline)):
        sequence, violation = found
        yield sequence


def _loop_opened(sequence: SwitchingSequence, deadline: Deadline) -> SwitchingSequence | None:
    grid, state = sequence.grid, sequence.last
    network, live = grid.network, state.closed & state.live[grid.network.switch_zones[:, 0]]
    ties = abnormal_loops(network, state.closed)
    candidates = on_loops(network, live) & ~on_loops(network, live & ~ties) & grid.operable
    options = [sequence.then(Operation(switch, False)) for switch in np.flatnonzero(candidates).tolist()]
    options = [option for option in options if option.last.time_s < grid.end_s]
    before = Violation(grid, state, deadline)

    def rank(option: SwitchingSequence) -> tuple[int, float, bool]:
        violation = Violation(grid, option.last, deadline, like=before)
        return option.last.time_s, violation.total, not ties[option.operations[-1].position]

    return min(options, key=rank, default=None)


def _restoration_cures(sequence: SwitchingSequence, violation: Violation, deadline: Deadline) -> bool:
    """A voltage that rose because load was lost falls again when it is back."""
    grid, state = sequence.grid, sequence.last
    area = Area(grid, state, grid.manual)
    forest = area.forest_of(np.ones(len(state.closed), bool))
    closed = area.positions(forest.values())
    if violation.severe or len(forest) == len(area.initial):
        return False
    restored = replace(state, closed=closed, live=grid.network.live_zones(closed))
    after = Violation(grid, restored, deadline, like=violation)
    return after.scale == 1 and not after.excess[violation.excess > 0].any()


def _transferred(
    sequence: SwitchingSequence, violation: Violation, deadline: Deadline
) -> tuple[SwitchingSequence, Violation] | None:
    grid, state = sequence.grid, sequence.last
    usable = grid.operable & ~grid.manual & state.live[grid.network.switch_zones].all(axis=1)
    feeder, switches = feeders(grid.network, state.closed), grid.network.switches
    stressed = feeder[nodes_of(grid.network, np.flatnonzero(violation.excess.any(axis=1)))]
    near = np.isin(feeder[np.array([switches.start, switches.end])], stressed).any(axis=0)
    options: list[tuple[float, int, SwitchingSequence]] = []
    for switch in np.flatnonzero(usable & ~state.closed & near).tolist():
        alone = sequence.then(Operation(switch, True))
        partners = [other for other in loop_partners(grid.network, state.closed, switch) if usable[other]]
        moves = [transfer(sequence, switch, other) for other in partners]
        for move in moves if abnormal_loops(grid.network, alone.last.closed).any() else [alone]:
            if move is not None and move.last.time_s < grid.end_s:
                after = Violation(grid, move.last, deadline, ahead=True, like=violation)
                options.append(
                    (after.total + DIVERGED * (not after.no_worse_than(violation)), len(options), move)
                )
    for _, _, move in sorted(options)[:MOST_TRIED]:
        for like in (violation, None) if grid.dgs else (violation,):
            after = Violation(grid, move.last, deadline, ahead=True, like=like)
            between = (
                Violation(grid, s, deadline, like=like) for s in move.states[len(sequence.states) : -1]
            )
            helps = after.total <= WORTHWHILE * violation.total and after.no_worse_than(violation)
            if helps and all(one.no_worse_than(violation) for one in between):
                return move, after
    return None


def _shed(
    sequence: SwitchingSequence, violation: Violation, deadline: Deadline
) -> tuple[SwitchingSequence, Violation] | None:
    """The load breaker or the switch that clears the most for the weighted load that it costs."""
    grid, state = sequence.grid, sequence.last
    supplied = state.supplied(grid)
    weighted_mw = grid.weighted_mw[:, violation.points.slots[0]] * supplied
    # Loads that never lost supply are shed only for a severe violation.
    spared = grid.is_load & supplied & np.isnan(state.back_since_s) & (not violation.severe)
    by_unit = np.column_stack([weighted_mw, spared, violation.shares()])
    loads = np.flatnonzero(grid.has_breaker & supplied).tolist()
    options = {Operation(unit, False, at_load=True): by_unit[unit] for unit in loads} | _beyond_switches(
        grid, state, by_unit
    )
    # Each operation prolongs the violation, so one that does much beats several that do little.
    fee_mw = float(np.median(weighted_mw[weighted_mw > 0])) if weighted_mw.any() else 1.0
    worth = {
        op: np.minimum(sums[2:], 1).sum() / (sums[0] + fee_mw) for op, sums in options.items() if not sums[1]
    }
    for operation in sorted(worth, key=lambda op: -worth[op])[:MOST_TRIED]:
        move = sequence.then(operation)
        after = Violation(grid, move.last, deadline)
        helps = worth[operation] > 0 and after.now < 0.995 * violation.now
        if helps and move.last.time_s < grid.end_s and after.no_worse_than(violation):
            return move, after
    return None


def _beyond_switches(grid: Grid, state: State, by_unit: np.ndarray) -> dict[Operation, np.ndarray]:
    """For each remote switch whose opening cuts something off: the sums over the units that it feeds."""
    network = grid.network
    live = state.closed & state.live[network.switch_zones[:, 0]]
    graph, cutting = zone_graph(network, live), grid.operable & ~grid.manual & ~on_loops(network, live)
    sums, options = np.zeros((network.zone_count + 1, by_unit.shape[1])), {}
    np.add.at(sums, network.zone_of_unit, by_unit)
    for parent, child in reversed(list(nx.bfs_edges(graph, SOURCE))):
        sums[parent] += sums[child]
        if cutting[switch := next(iter(graph[parent][child]))]:
            options[Operation(switch, False)] = sums[child]
    return options
