"""What an operator would do without an optimiser."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from restoration_agent import Command, Situation
from restoration_agent.planner.problem.observe import Observation
from restoration_agent.planner.problem.state import Operation
from restoration_agent.planner.sequence.commands import commands_for
from restoration_agent.planner.sequence.switching import Course
from restoration_agent.planner.sequence.timeline import idle


class OperatorsRule:
    """For each dead part, close the best remote tie. Before that, shed by priority, the largest load first,
    until the limits hold to the end of the run. No DG is started, and no feeder is split."""

    def plan(self, situation: Situation) -> tuple[Command, ...]:
        observation = Observation(situation)
        case = observation.case()
        course = Course(case, (observation.state(case),))
        while options := [option for tie in _ties(course) if (option := _closed(course, tie))]:
            course = min(options, key=lambda option: option.weighted_mwh(case.end_s))
        return commands_for([idle(course, case.end_s)], situation)


def _ties(course: Course) -> list[int]:
    case, state = course.case, course.last
    one_side_live = state.live[case.network.switch_zones].sum(axis=1) == 1
    return np.flatnonzero(one_side_live & ~state.closed & case.operable & ~case.manual).tolist()


def _closed(course: Course, tie: int) -> Course | None:
    case, before, after = course.case, course.last, course.then(Operation(tie, True)).last
    if (after.live & case.faulted).any():
        return None
    size_mw = case.at_stake_mw.max(axis=1)
    returning = after.supplied(case) & ~before.supplied(case) & case.has_breaker & (size_mw > 0)
    order = sorted(np.flatnonzero(returning).tolist(), key=lambda load: (case.priority[load], -size_mw[load]))

    def shedding(count: int) -> Course:
        shed = course
        for load in order[:count]:
            shed = shed.then(Operation(load, False, at_load=True))
        return shed.then(Operation(tie, True))

    def safe(count: int) -> bool:
        frames = idle(shedding(count), case.end_s).frames
        return bool(frames.safe(frames.drawn).all())

    count = bisect_left(range(len(order)), True, key=safe)
    return shedding(count) if count < len(order) else None
