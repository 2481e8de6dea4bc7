"""Not in the paper: tap changers. A transformer has one pi section for each position, and uses one."""

from __future__ import annotations

from itertools import product

from pyomo.environ import ConcreteModel

from restoration_agent.planner.model.data import Data
from restoration_agent.planner.model.generation import injected
from restoration_agent.planner.model.terms import family


def tap_positions(model: ConcreteModel, data: Data) -> None:
    """The agent's tap is where its controls put it. A controller's may be anywhere, which is a relaxation."""
    add, circuit = family(model, "tap_positions"), data.circuit
    device_of = {device.unit: number for number, device in data.devices.items()}
    for (tap, steps), period in product(circuit.tap_positions.items(), data.flow_periods):
        chosen = [model.tap[tap, position, period] for position in range(len(steps))]
        add(sum(chosen) == 1)
        if tap in device_of:
            start = circuit.position_of(tap, data.problem.state.tap_steps[tap])
            moved = -injected(model, data, device_of[tap], period)[0]
            add(sum(position * at for position, at in enumerate(chosen)) == start + moved)


def tap_voltages(model: ConcreteModel, data: Data) -> None:
    """The section in use has the voltages of the transformer's ends, and the others have none."""
    add, circuit, ranges = family(model, "tap_voltages"), data.circuit, data.ranges
    for (branch, tap), period in product(circuit.tap_of.items(), data.flow_periods):
        positions = range(len(circuit.sections[branch]))
        for point, parts in zip(circuit.branch_ends[branch], (model.v_start, model.v_end), strict=True):
            add(model.v[point, period] == sum(parts[branch, n, period] for n in positions))
            for n in positions:
                add(
                    parts[branch, n, period]
                    <= float(ranges.v_high[point, period]) * model.tap[tap, n, period]
                )
