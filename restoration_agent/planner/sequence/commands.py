"""From timelines to the commands that make them happen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from restoration_agent.planner.problem.naming import named
from restoration_agent.planner.sequence.switching import SwitchingSequence
from restoration_agent.planner.sequence.timeline import Timeline
from restoration_agent.protocol.messages import Command
from restoration_agent.protocol.plan import Situation


def commands_for(timelines: Sequence[Timeline], situation: Situation) -> tuple[Command, ...]:
    """Commands that are under way and still wanted, or too far gone to stop, stay as they are."""
    start_s = timelines[0].sequence.states[0].time_s
    commands = [command for command in situation.under_way if command.done_s <= start_s]
    for timeline in timelines:
        commands += _operations(timeline.sequence, situation)
    for timeline in timelines:
        commands += _setpoints(timeline, situation.study.agent.command_delay_seconds)
    return tuple(sorted(commands, key=lambda command: (command.issued_s, command.done_s)))


def _operations(sequence: SwitchingSequence, situation: Situation) -> Iterator[Command]:
    study, grid = situation.study, sequence.grid
    begun = {(c.element, c.index, c.action, c.done_s): c for c in situation.under_way}
    for operation, state in zip(sequence.operations, sequence.states[1:], strict=True):
        what = named(operation, grid, study)
        issued_s = state.time_s - operation.seconds(grid) - study.agent.command_delay_seconds
        yield begun.get((*what, state.time_s), Command(issued_s, state.time_s, *what))


def _setpoints(timeline: Timeline, delay_s: int) -> Iterator[Command]:
    for number, device in enumerate(timeline.sequence.grid.devices):
        for time_s, setpoint, ordered in timeline.setpoints(number):
            if ordered:
                yield Command(time_s - delay_s, time_s, device.element, device.index, *device.order(setpoint))
