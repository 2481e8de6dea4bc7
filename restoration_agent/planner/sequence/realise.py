"""From a target to a timeline that is safe in every second: try several orders, check, and repair."""

from __future__ import annotations

import math
from bisect import insort
from dataclasses import replace
from itertools import pairwise

import numpy as np

from restoration_agent.planner.network.limits import TOLERANCE, gradients
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.sequence.reordering import reordered
from restoration_agent.planner.sequence.safety import SafetyCheck, Target
from restoration_agent.planner.sequence.sequencer import Sequencer, Style
from restoration_agent.planner.sequence.switching import SwitchingSequence
from restoration_agent.planner.sequence.timeline import Timeline, least_unsafe_timeline, safe_timeline

REPAIRS = 6  # each holds back the loads at one broken limit; a schedule that needs more is not worth it
LONG_WAIT = 0.1  # of a sequence's cost: a shorter one is not worth the operations of a pick-up in parts


def realise(check: SafetyCheck, start: State, target: Target, thorough: bool = True) -> Timeline | None:
    """The cheapest safe timeline found. It may fall short of the target; None if there is none."""
    grid, deadline = check.grid, check.deadline
    runs: list[Sequencer] = []  # the cheapest first
    seen: set[tuple] = set()

    def run(style: Style) -> None:
        sequencer = Sequencer(check, start, target, style)
        if (outline := _outline(sequencer.run())) not in seen:
            seen.add(outline)
            insort(runs, sequencer, key=lambda one: _cost(one.sequence))

    for reclosing in (math.inf, 2.0, 1.0, 0.0) if thorough else (1.0,):
        run(Style(reclosing))
    if _falls_short(runs[0]) or (thorough and any(start_s > start.time_s for start_s, _ in target.steps)):
        for early in (False, True) if thorough else (False,):
            run(runs[0].style._replace(transfers_first=True, early=early))
    if thorough and _waits_for_transfers(runs[0].sequence):
        run(runs[0].style._replace(transfers_first=False, parts_first=True))
    # Of orders that cost the same, one may leave a step undone for long, and use up the fuel meanwhile.
    sequences = [one.sequence for one in runs]
    equals = [one for one in sequences if _cost(one) == _cost(sequences[0])]
    for sequence in equals:
        if (found := safe_timeline(sequence, grid.end_s, deadline)) is not None:
            better = reordered(check, sequence, target) if thorough else None
            return (better and safe_timeline(better, grid.end_s, deadline)) or found
    found = _repaired(runs[0])
    for sequence in sorted([*sequences[len(equals) :], *_frugal(runs[0])], key=_cost):
        if found is None or _cost(sequence) < _cost(found.sequence):
            found = safe_timeline(sequence, grid.end_s, deadline) or found
    return found


def _frugal(like: Sequencer) -> list[SwitchingSequence]:
    """Where a unit or a step is late, loads wait for it, and not on fuel that is needed later."""
    grid, start, target = like.grid, like.sequence.states[0], like.target
    if grid.formers or not np.isfinite(start.energy_mwh).any():
        return []
    check = SafetyCheck(grid, like.check.deadline, frugal=True)
    later_steps = any(start_s > start.time_s for start_s, _ in target.steps)
    styles = (like.style._replace(early=early) for early in (False, True)[: 1 + later_steps])
    return [Sequencer(check, start, target, style).run() for style in styles]


def _outline(sequence: SwitchingSequence) -> tuple:
    return _cost(sequence), tuple(state.time_s for state in sequence.states)


def _cost(sequence: SwitchingSequence) -> tuple[int, float, int]:
    return (
        sequence.unrelieved_s,
        round(sequence.weighted_mwh(sequence.grid.end_s), 9),
        sum(sequence.durations_s),
    )


def _waits_for_transfers(sequence: SwitchingSequence) -> bool:
    """Transfers come before the last dead zone is energised, and much of its cost arises until then."""
    sides, end_s, transferred, until_s = sequence.grid.network.switch_zones, sequence.grid.end_s, False, 0
    for before, after in pairwise(sequence.states):
        transferred |= bool(before.live[sides[after.closed & ~before.closed]].all(axis=1).any())
        if transferred and (after.live & ~before.live).any():
            until_s = after.time_s
    return bool(until_s) and sequence.weighted_mwh(until_s) > LONG_WAIT * sequence.weighted_mwh(end_s)


def _falls_short(sequencer: Sequencer) -> bool:
    return bool((sequencer.sequence.last.closed != sequencer.steps[-1][1]).any())


def _repaired(sequencer: Sequencer) -> Timeline | None:
    """Holds back the loads that break a limit; failing that, stops the sequence short."""
    check, target = sequencer.check, sequencer.target
    end_s = check.grid.end_s
    for _ in range(REPAIRS):
        held_back = _without_culprits(
            least_unsafe_timeline(sequencer.sequence, end_s, check.deadline), target
        )
        if held_back is None:
            break
        target = held_back
        sequencer = Sequencer(check, sequencer.sequence.states[0], target, sequencer.style)
        if (timeline := safe_timeline(sequencer.run(), end_s, check.deadline)) is not None:
            return timeline
    return _longest_safe_start(sequencer.sequence, sequencer.pauses, check)


def _without_culprits(timeline: Timeline, target: Target) -> Target | None:
    grid, drawn = timeline.sequence.grid, timeline.drawn
    excess = timeline.points.excess(drawn)
    broken = np.flatnonzero(excess.max(axis=0) > TOLERANCE)
    if not len(broken) or np.isinf(excess.max()):
        return None
    point = broken[excess[:, broken].max(axis=0).argmax()]
    monitor = excess[:, point].argmax()
    flow = timeline.points.circuits[point].solve(drawn[:, [point]], timeline.points.on[:, [point]])
    effect = (gradients(flow, np.array([monitor]), np.array([0]))[:, 0].conj() * drawn[:, point]).real
    optional = grid.loads.has_breaker & ~timeline.sequence.states[0].supplied(grid)
    helping = np.flatnonzero(optional & (effect > TOLERANCE)).tolist()
    cost = grid.loads.weighted_mw[:, timeline.points.slots[point]]
    on, left = target.on.copy(), excess[monitor, point]
    while helping and left > 0:
        unit = min(helping, key=lambda unit: cost[unit] / min(effect[unit], left))
        helping.remove(unit)
        on[unit, : target.period(timeline.times_s[point]) + 1] = False
        left -= effect[unit]
    return replace(target, on=on) if (on != target.on).any() else None


def _longest_safe_start(
    sequence: SwitchingSequence, pauses: list[int], check: SafetyCheck
) -> Timeline | None:
    low, high, best = 0, len(pauses) - 1, None
    while low < high:
        middle = (low + high + 1) // 2
        timeline = safe_timeline(sequence.first(pauses[middle]), check.grid.end_s, check.deadline)
        low, high, best = (low, middle - 1, best) if timeline is None else (middle, high, timeline)
    return best
