"""What an operator would do without an optimiser."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from restoration_agent import Command, Situation
from restoration_agent.planner.problem.observe import Observation
from restoration_agent.planner.problem.state import Gear, Operation
from restoration_agent.planner.sequence.commands import commands_for
from restoration_agent.planner.sequence.switching import SwitchingSequence
from restoration_agent.planner.sequence.timeline import idle


class OperatorsRule:
    """For each dead part, close the best remote tie. Before that, shed by priority, the largest load first,
    until the limits hold to the end of the run. No DG is started, and no feeder is split."""

    def plan(self, situation: Situation) -> tuple[Command, ...]:
        observation = Observation(situation)
        grid = observation.grid()
        sequence = SwitchingSequence(grid, (observation.state(grid),))
        while options := [option for tie in _ties(sequence) if (option := _closed(sequence, tie))]:
            sequence = min(options, key=lambda option: option.weighted_mwh(grid.end_s))
        return commands_for([idle(sequence, grid.end_s)], situation)


def _ties(sequence: SwitchingSequence) -> list[int]:
    grid, state = sequence.grid, sequence.last
    one_side_live = state.live[grid.network.switch_zones].sum(axis=1) == 1
    return np.flatnonzero(one_side_live & ~state.closed & grid.operable & ~grid.manual).tolist()


def _closed(sequence: SwitchingSequence, tie: int) -> SwitchingSequence | None:
    grid, before, after = sequence.grid, sequence.last, sequence.then(Operation(tie, True)).last
    if (after.live & grid.faulted).any():
        return None
    size_mw = grid.loads.at_stake_mw.max(axis=1)
    returning = after.supplied(grid) & ~before.supplied(grid) & grid.loads.has_breaker & (size_mw > 0)
    order = sorted(
        np.flatnonzero(returning).tolist(), key=lambda load: (grid.loads.priority[load], -size_mw[load])
    )

    def shedding(count: int) -> SwitchingSequence:
        shed = sequence
        for load in order[:count]:
            shed = shed.then(Operation(load, False, Gear.BREAKER))
        return shed.then(Operation(tie, True))

    def safe(count: int) -> bool:
        points = idle(shedding(count), grid.end_s).points
        return bool(points.safe(points.drawn).all())

    count = bisect_left(range(len(order)), True, key=safe)
    return shedding(count) if count < len(order) else None
