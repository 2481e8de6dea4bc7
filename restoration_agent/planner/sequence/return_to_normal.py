"""After a repair: back to the normal configuration, wherever no other fault is in the way."""

from __future__ import annotations

import networkx as nx
import numpy as np

from restoration_agent.planner.problem.grid import Case
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.sequence.realise import realise
from restoration_agent.planner.sequence.sequencer import Aim, SafetyCheck
from restoration_agent.planner.sequence.switching import Course
from restoration_agent.planner.sequence.timeline import Passage


def home_positions(case: Case, state: State) -> np.ndarray:
    """Zones whose normal supply is whole get it; the others keep the one they have."""
    network, sides = case.network, case.network.switch_zones
    wanted = np.where(case.operable, case.intact, state.closed & case.intact)
    normal = wanted & network.live_zones(wanted)[sides].all(axis=1)
    joined = nx.utils.UnionFind()
    joined.union(*network.source_zones.tolist())
    for switch in np.flatnonzero(normal):
        joined.union(*sides[switch].tolist())
    target = normal | (
        state.closed & ~state.live[sides].any(axis=1) & ~network.live_zones(normal)[sides].any(axis=1)
    )
    kept = state.closed & state.live[sides].all(axis=1) & ~normal
    for switch in sorted(
        np.flatnonzero(kept), key=lambda switch: (case.operable[switch], not case.intact[switch])
    ):
        one, other = sides[switch].tolist()
        if joined[one] != joined[other] or not case.operable[switch] or case.intact[switch]:
            target[switch] = True
            joined.union(one, other)
    return target


def homing(case: Case, state: State, deadline: Deadline) -> Passage | None:
    """As far as is safe. With no fault left it waits for later slots; else it stops when held up."""
    target = home_positions(case, state)
    on = case.network.live_zones(np.where(case.operable, case.intact, state.closed))[
        case.network.zone_of_unit
    ]
    on |= state.supplied(case)
    if (target == state.closed).all() and not (on & ~state.connected & case.has_breaker).any():
        return None
    later_s = () if case.faulted.any() else case.slot_starts_s(state.time_s, case.end_s)
    starts_s = np.array([state.time_s, *later_s])
    idle = np.zeros((len(case.dgs), len(starts_s)), complex)
    aim = Aim([(state.time_s, target)], starts_s, np.repeat(on[:, None], len(starts_s), axis=1), idle)
    return realise(SafetyCheck(case, deadline), state, aim)


def is_home(course: Course) -> bool:
    case, state = course.case, course.last
    return not case.faulted.any() and bool((state.closed == case.intact).all() and state.connected.all())
