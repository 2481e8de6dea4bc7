"""Where tap controllers come to rest. They take the steps that pandapower's `run_control` takes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from restoration_agent.planner.network.powerflow import Circuit
from restoration_agent.planner.network.taps import TapChanger
from restoration_agent.study.study import TapController

MAX_ROUNDS = 30  # run_control's default
CONTINUOUS_TOLERANCE = 1e-3  # pandapower's default, relative to the voltage


def settled_taps(
    circuit: Circuit, drawn: np.ndarray, on: np.ndarray, controllers: Sequence[TapController]
) -> np.ndarray:
    """A copy of `drawn` with the steps at which the controllers settle, starting from those in it.

    A controller rests if its transformers are no tap group of the network, if they are cut off, if its bus
    is dead or a source, and in a case without a power flow. One that hunts stays where the last round ends.
    """
    network, drawn, acting = circuit.network, drawn.astype(complex), []
    groups = {(g.changer.table, index): g for g in network.tap_groups for index in g.changer.indices}
    for controller in controllers:
        if (group := groups.get((controller.element, controller.indices[0]))) is None:
            continue
        rows = network.nodes.bus_row
        points = circuit.point_of_node[(rows >= 0) & (network.bus_index[rows] == controller.bus)]
        if len(points) and points[0] < circuit.free_count and _feeds(circuit, group.changer, controller.bus):
            acting.append((controller, group, points[0]))
    cases = np.arange(drawn.shape[1])
    for _ in range(MAX_ROUNDS if acting else 0):
        flow, before = circuit.solve(drawn[:, cases], on[:, cases]), drawn[network.units.taps][:, cases]
        for controller, group, point in acting:
            changer, steps = group.changer, drawn[group.unit, cases].real
            # A bus further out moves like the low-voltage side, which is listed last.
            rise = changer.pu_per_step.get(controller.bus, [*changer.pu_per_step.values()][-1])
            moved = _next_position(controller, changer.tap_pos + steps, np.abs(flow.voltage[point]), rise)
            drawn[group.unit, cases] = steps + np.where(flow.converged, moved - (changer.tap_pos + steps), 0)
        cases = cases[(drawn[network.units.taps][:, cases] != before).any(axis=0)]
        if not len(cases):
            break
    return drawn


def _feeds(circuit: Circuit, changer: TapChanger, bus: int) -> bool:
    """Whether one of its transformers is live, and switched in on the high side and at `bus`."""
    network = circuit.network
    opened = set(network.switches.row[~circuit.closed].tolist())
    for row, switches in changer.switches.items():
        zone = network.zone_of(changer.table, row)
        cut = any(switch in opened for at, switch in switches if at in (bus, changer.high_bus))
        if zone is not None and circuit.live_zones[zone] and not cut:
            return True
    return False


def _next_position(
    controller: TapController, position: np.ndarray, vm_pu: np.ndarray, rise: float
) -> np.ndarray:
    """`rise` is what the controller expects of one step up."""
    if controller.continuous:
        if not abs(rise) > 0:
            return position
        error_pu = controller.vm_lower_pu - vm_pu
        stops = np.minimum(controller.tap_min, position), np.maximum(controller.tap_max, position)
        wanted = np.clip(position + error_pu / rise, *stops)
        settled = (np.abs(error_pu) < CONTINUOUS_TOLERANCE * vm_pu) | (np.abs(wanted - position) < 1e-12)
        return np.where(settled, position, wanted)
    # The sign of a zero or missing step still says on which side the tap is.
    step = np.copysign(1, rise) * ((vm_pu < controller.vm_lower_pu) * 1 - (vm_pu > controller.vm_upper_pu))
    return position + step * np.where(step > 0, position < controller.tap_max, position > controller.tap_min)
