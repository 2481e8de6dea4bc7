"""After a repair: back to the normal configuration, wherever no other fault is in the way."""

from __future__ import annotations

import networkx as nx
import numpy as np

from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.sequence.realise import realise
from restoration_agent.planner.sequence.safety import SafetyCheck, Target
from restoration_agent.planner.sequence.timeline import Timeline


def normal_positions(grid: Grid, state: State) -> np.ndarray:
    """Zones whose normal supply is whole get it; the others keep the one they have."""
    network, sides = grid.network, grid.network.switch_zones
    wanted = np.where(grid.operable, grid.intact, state.closed & grid.intact)
    normal = wanted & network.live_zones(wanted)[sides].all(axis=1)
    joined = nx.utils.UnionFind()
    joined.union(*network.source_zones.tolist())
    for switch in np.flatnonzero(normal):
        joined.union(*sides[switch].tolist())
    positions = normal | (
        state.closed & ~state.live[sides].any(axis=1) & ~network.live_zones(normal)[sides].any(axis=1)
    )
    kept = state.closed & state.live[sides].all(axis=1) & ~normal
    for switch in sorted(
        np.flatnonzero(kept), key=lambda switch: (grid.operable[switch], not grid.intact[switch])
    ):
        one, other = sides[switch].tolist()
        if joined[one] != joined[other] or not grid.operable[switch] or grid.intact[switch]:
            positions[switch] = True
            joined.union(one, other)
    return positions


def return_to_normal(grid: Grid, state: State, deadline: Deadline) -> Timeline | None:
    """As far as is safe. With no fault left it waits for later slots; else it stops when held up."""
    positions = normal_positions(grid, state)
    on = grid.network.live_zones(np.where(grid.operable, grid.intact, state.closed))[
        grid.network.zone_of_unit
    ]
    on |= state.supplied(grid)
    tap_steps = state.tap_steps.copy()
    tap_steps[grid.device_units[grid.stepped]] *= grid.faulted.any()
    as_normal = (positions == state.closed).all() and (tap_steps == state.tap_steps).all()
    if as_normal and not (on & ~state.connected & grid.loads.has_breaker).any():
        return None
    later_s = () if grid.faulted.any() else grid.slot_starts_s(state.time_s, grid.end_s)
    starts_s = np.array([state.time_s, *later_s])
    idle = np.zeros((len(grid.devices), len(starts_s)), complex)
    on, tap_steps = (np.repeat(by_unit[:, None], len(starts_s), axis=1) for by_unit in (on, tap_steps))
    target = Target([(state.time_s, positions)], starts_s, on, idle, tap_steps)
    return realise(SafetyCheck(grid, deadline), state, target)


def is_normal(grid: Grid, state: State) -> bool:
    return not grid.faulted.any() and bool((state.closed == grid.intact).all() and state.connected.all())
