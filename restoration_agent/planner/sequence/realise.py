"""From an aim to a passage that is safe in every second: try several orders, check, and repair."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from restoration_agent.planner.network.limits import TOLERANCE, gradients
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.sequence.sequencer import Aim, SafetyCheck, Sequencer, Style
from restoration_agent.planner.sequence.switching import Course
from restoration_agent.planner.sequence.timeline import Passage, least_unsafe_passage, safe_passage

REPAIRS = 6


def realise(check: SafetyCheck, start: State, aim: Aim, thorough: bool = True) -> Passage | None:
    """The cheapest safe passage found. It may fall short of the aim; None if it could not even set out."""
    case, deadline = check.case, check.deadline
    runs: dict[tuple[float, int], Sequencer] = {}

    def run(style: Style) -> None:
        sequencer = Sequencer(check, start, aim, style)
        course = sequencer.run()
        runs.setdefault((round(course.weighted_mwh(case.end_s), 9), sum(course.durations_s)), sequencer)

    for reclosing in (math.inf, 2.0, 1.0, 0.0) if thorough else (1.0,):
        run(Style(reclosing))
    if thorough and any(start_s > start.time_s for start_s, _ in aim.steps):
        for early in (False, True):
            run(runs[min(runs)].style._replace(transfers_first=True, early=early))
    ranked = [runs[key] for key in sorted(runs)]
    found = None
    for sequencer in ranked:
        if (found := safe_passage(sequencer.course, case.end_s, deadline)) is not None:
            break
    if found is not None and found.course is ranked[0].course:
        return found
    options = [passage for passage in (found, _repaired(ranked[0])) if passage is not None]
    return min(options, key=lambda passage: passage.course.weighted_mwh(case.end_s), default=None)


def _repaired(sequencer: Sequencer) -> Passage | None:
    """Holds back the loads that break a limit; failing that, stops the course short."""
    check, aim = sequencer.check, sequencer.aim
    end_s = check.case.end_s
    for _ in range(REPAIRS):
        held_back = _without_culprits(least_unsafe_passage(sequencer.course, end_s, check.deadline), aim)
        if held_back is None:
            break
        aim = held_back
        sequencer = Sequencer(check, sequencer.course.states[0], aim, sequencer.style)
        if (passage := safe_passage(sequencer.run(), end_s, check.deadline)) is not None:
            return passage
    return _longest_safe_start(sequencer.course, sequencer.pauses, check)


def _without_culprits(passage: Passage, aim: Aim) -> Aim | None:
    case, drawn = passage.course.case, passage.drawn
    excess = passage.frames.excess(drawn)
    broken = np.flatnonzero(excess.max(axis=0) > TOLERANCE)
    if not len(broken) or np.isinf(excess.max()):
        return None
    frame = broken[excess[:, broken].max(axis=0).argmax()]
    monitor = excess[:, frame].argmax()
    flow = passage.frames.circuits[frame].solve(drawn[:, [frame]], passage.frames.on[:, [frame]])
    effect = (gradients(flow, np.array([monitor]), np.array([0]))[:, 0].conj() * drawn[:, frame]).real
    optional = case.has_breaker & ~passage.course.states[0].supplied(case)
    helping = np.flatnonzero(optional & (effect > TOLERANCE)).tolist()
    cost = case.weighted_mw[:, passage.frames.slots[frame]]
    on, left = aim.on.copy(), excess[monitor, frame]
    while helping and left > 0:
        unit = min(helping, key=lambda unit: cost[unit] / min(effect[unit], left))
        helping.remove(unit)
        on[unit, : aim.period(passage.times_s[frame]) + 1] = False
        left -= effect[unit]
    return replace(aim, on=on) if (on != aim.on).any() else None


def _longest_safe_start(course: Course, pauses: list[int], check: SafetyCheck) -> Passage | None:
    low, high, best = 0, len(pauses) - 1, None
    while low < high:
        middle = (low + high + 1) // 2
        passage = safe_passage(course.first(pauses[middle]), check.case.end_s, check.deadline)
        low, high, best = (low, middle - 1, best) if passage is None else (middle, high, passage)
    return best
