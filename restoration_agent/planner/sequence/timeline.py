"""A switching sequence with set-points for every moment, which keep it within the limits."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline, SolverFailure
from restoration_agent.planner.sequence.switching import SwitchingSequence

DECIMALS = 7  # of a set-point: a tenth of a watt


@dataclass(frozen=True, eq=False)
class Timeline:
    """A sequence until `end_s`, with a dispatch [device, moment] that the AC power flow has seen."""

    sequence: SwitchingSequence
    end_s: int
    points: OperatingPoints
    dispatch: np.ndarray

    @property
    def times_s(self) -> np.ndarray:
        return self.points.times_s

    @property
    def hours(self) -> np.ndarray:
        return np.diff(self.times_s, append=self.end_s) / 3600

    @property
    def drawn(self) -> np.ndarray:
        return self.points.with_dispatch(self.dispatch)

    @property
    def losses_mwh(self) -> float:
        hours, flows = self.hours, self.points.flows(self.drawn, settled_only=True)
        return float(sum(flow.losses_mw @ hours[points] for points, flow in flows))

    @property
    def curtailed_mwh(self) -> float:
        grid = self.sequence.grid
        spilled = ~grid.starts_on_order[grid.device_units] & ~grid.stepped
        return float(-self.dispatch[spilled].real.sum(axis=0) @ self.hours) + 0.0

    def keeps_stocks(self) -> bool:
        devices, energy_mwh = self.sequence.grid.devices, self.sequence.states[0].energy_mwh
        return all(
            device.lasts(fed, self.points.slots, self.hours, energy).all()
            for device, fed, energy in zip(devices, self.dispatch, energy_mwh, strict=True)
        )

    def setpoints(self, number: int) -> Iterator[tuple[int, complex | None, bool]]:
        """Each second at which a device's set-point changes, to what, and whether that takes a command."""
        grid, points = self.sequence.grid, self.points
        device, in_force = grid.devices[number], self.sequence.states[0].setpoints[number]
        # Left alone, a `gen` would hold its voltage, whatever its power.
        must_be_told = device.startup_s is not None and not np.isnan(
            grid.network.units.vm_set_pu[device.unit]
        )
        must_be_told &= points.left_alone is None or not points.left_alone[number]
        own_switch, off_since_s = [s for s, former in grid.formers.items() if former == number], None
        for point, time_s in enumerate(() if device.stepped else self.times_s.tolist()):
            if not points.on[device.unit, point] or self.sequence.at(time_s).closed[own_switch].any():
                if device.startup_s is None:  # a limit is best given before the generator returns
                    off_since_s = time_s if off_since_s is None else off_since_s
                elif in_force != 0:
                    yield time_s, (in_force := 0j), False
                continue
            slot, fed = points.slots[[point]], complex(self.dispatch[number, point])
            wanted = device.setpoint_for(complex(np.round(fed, DECIMALS)), int(slot[0]))
            as_it_is = abs(device.fed_under(in_force, slot)[0] - fed) < 10.0**-DECIMALS
            if not as_it_is or (must_be_told if in_force is None else wanted is None):
                in_force = None if wanted is None else complex(np.round(wanted, DECIMALS))
                yield time_s if off_since_s is None else off_since_s, in_force, True
            off_since_s = None

    def state_at(self, time_s: int) -> State:
        grid, state = self.sequence.grid, self.sequence.at(time_s)
        hours = np.diff(np.minimum(np.append(self.times_s, self.end_s), time_s)) / 3600
        energy_mwh, setpoints, tap_steps = (
            state.energy_mwh.copy(),
            list(state.setpoints),
            state.tap_steps.copy(),
        )
        for number, device in enumerate(grid.devices):
            energy_mwh[number] -= device.drain_mw(self.dispatch[number], self.points.slots) @ hours
            for since_s, setpoint, _ in self.setpoints(number):
                setpoints[number] = setpoint if since_s < time_s else setpoints[number]
        if hours.any():
            tap_steps[grid.controllers.units] = self.points.controlled_taps(self.drawn)[1][:, hours > 0][
                :, -1
            ]
        return replace(
            state, time_s=time_s, energy_mwh=energy_mwh, setpoints=tuple(setpoints), tap_steps=tap_steps
        )

    def until(self, end_s: int) -> Timeline:
        kept = self.times_s < end_s
        sequence = self.sequence.first(sum(state.time_s < end_s for state in self.sequence.states[1:]))
        return Timeline(sequence, end_s, self.points.only(kept), self.dispatch[:, kept])


def idle(sequence: SwitchingSequence, end_s: int) -> Timeline:
    """With no dispatch, and nothing checked."""
    moments = sequence.moments(end_s)
    points = OperatingPoints.of(sequence.grid, moments, sequence.excused([time_s for _, time_s in moments]))
    return Timeline(sequence, end_s, points, np.zeros(points.free.shape, complex))


def safe_timeline(sequence: SwitchingSequence, end_s: int, deadline: Deadline) -> Timeline | None:
    timeline = idle(sequence, end_s)
    # A schedule that uses up all its fuel may leave no room for a margin.
    for margin in (0.25, 0.0):
        program = dispatch_program(timeline, deadline, margin=margin)
        if (values := program.solve_safely()) is not None:
            return replace(timeline, dispatch=program.dispatch(values))
        if not program.feeds:
            break
    return None


def least_unsafe_timeline(sequence: SwitchingSequence, end_s: int, deadline: Deadline) -> Timeline:
    timeline = idle(sequence, end_s)
    program = dispatch_program(timeline, deadline, elastic=True)
    with contextlib.suppress(SolverFailure):
        if program.feeds and (values := program.solve_safely()) is not None:
            # Not balanced, so that an island that its unit cannot carry shows as a violation.
            return replace(timeline, dispatch=-program.variable_part(values)[sequence.grid.device_units])
    return timeline


def dispatch_program(
    timeline: Timeline, deadline: Deadline, elastic: bool = False, margin: float = 0.25
) -> InjectionProgram:
    program = InjectionProgram(timeline.points, deadline, elastic, margin)
    program.feed_each_point(timeline.hours, timeline.sequence.states[0].energy_mwh)
    return program
