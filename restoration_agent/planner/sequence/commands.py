"""From timelines to the commands that make them happen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from restoration_agent.planner.sequence.switching import SwitchingSequence
from restoration_agent.planner.sequence.timeline import Timeline
from restoration_agent.protocol.messages import Command
from restoration_agent.protocol.plan import Situation

DECIMALS = 7  # a tenth of a watt


def commands_for(timelines: Sequence[Timeline], situation: Situation) -> tuple[Command, ...]:
    """Commands that are under way and still wanted, or too far gone to stop, stay as they are."""
    start_s = timelines[0].sequence.states[0].time_s
    commands = [command for command in situation.under_way if command.done_s <= start_s]
    for timeline in timelines:
        commands += _operations(timeline.sequence, situation)
    commands += _setpoints(timelines, situation)
    return tuple(sorted(commands, key=lambda command: (command.issued_s, command.done_s)))


def _operations(sequence: SwitchingSequence, situation: Situation) -> Iterator[Command]:
    study, network = situation.study, sequence.grid.network
    begun = {(c.element, c.index, c.action, c.done_s): c for c in situation.under_way}
    for operation, state, duration_s in zip(
        sequence.operations, sequence.states[1:], sequence.durations_s, strict=True
    ):
        rows = network.units.row if operation.at_load else network.switches.row
        command = Command(
            issued_s=state.time_s - duration_s - study.agent.command_delay_seconds,
            done_s=state.time_s,
            element="load" if operation.at_load else "switch",
            index=int(
                (study.net.load if operation.at_load else study.net.switch).index[rows[operation.position]]
            ),
            action="close" if operation.close else "open",
        )
        yield begun.get((command.element, command.index, command.action, command.done_s), command)


def _setpoints(timelines: Sequence[Timeline], situation: Situation) -> Iterator[Command]:
    grid, delay_s = timelines[0].sequence.grid, situation.study.agent.command_delay_seconds
    for number, (dg, unit) in enumerate(zip(grid.dgs, grid.dg_units, strict=True)):
        in_force = _in_force(dg.index, situation)
        for timeline in timelines:
            moments = zip(
                timeline.times_s.tolist(), timeline.dispatch[number], timeline.points.on[unit], strict=True
            )
            for time_s, power, running in moments:
                power = complex(np.round(power, DECIMALS)) + 0j
                if running and power != in_force:
                    yield Command(
                        time_s - delay_s,
                        time_s,
                        "sgen",
                        dg.index,
                        "setpoint",
                        power.real + 0.0,
                        power.imag + 0.0,
                    )
                in_force = power if running else 0j


def _in_force(index: int, situation: Situation) -> complex | None:
    """None unless it is certain and constant."""
    if any((command.element, command.index) == ("sgen", index) for command in situation.under_way):
        return None
    setpoint = next(report["setpoint"] for report in situation.state["dgs"] if report["index"] == index)
    if setpoint is not None:
        return complex(*setpoint)
    row, forecast = situation.study.net.sgen.index.get_loc(index), situation.forecast
    return None if forecast.p_mw["sgen"][:, row].any() or forecast.q_mvar["sgen"][:, row].any() else 0j
