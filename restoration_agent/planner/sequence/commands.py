"""From passages to the commands that make them happen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from restoration_agent.planner.sequence.switching import Course
from restoration_agent.planner.sequence.timeline import Passage
from restoration_agent.protocol.messages import Command
from restoration_agent.protocol.plan import Situation

DECIMALS = 7  # a tenth of a watt


def commands_for(passages: Sequence[Passage], situation: Situation) -> tuple[Command, ...]:
    """Commands that are under way and still wanted, or too far gone to stop, stay as they are."""
    start_s = passages[0].course.states[0].time_s
    commands = [command for command in situation.under_way if command.done_s <= start_s]
    for passage in passages:
        commands += _operations(passage.course, situation)
    commands += _setpoints(passages, situation)
    return tuple(sorted(commands, key=lambda command: (command.issued_s, command.done_s)))


def _operations(course: Course, situation: Situation) -> Iterator[Command]:
    study, network = situation.study, course.case.network
    begun = {(c.element, c.index, c.action, c.done_s): c for c in situation.under_way}
    for operation, state, duration_s in zip(
        course.operations, course.states[1:], course.durations_s, strict=True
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


def _setpoints(passages: Sequence[Passage], situation: Situation) -> Iterator[Command]:
    case, delay_s = passages[0].course.case, situation.study.agent.command_delay_seconds
    for number, (dg, unit) in enumerate(zip(case.dgs, case.dg_units, strict=True)):
        in_force = _in_force(dg.index, situation)
        for passage in passages:
            moments = zip(
                passage.times_s.tolist(), passage.dispatch[number], passage.frames.on[unit], strict=True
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
