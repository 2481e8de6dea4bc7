"""For each load that a plan leaves dark: what stands in the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from restoration_agent.planner.network.limits import HIGH_VOLTAGE, LOW_VOLTAGE, TOLERANCE, decode
from restoration_agent.planner.problem.area import DARK, HEALTHY, Area
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.configurations import VOLTAGE_WEIGHT, spanning
from restoration_agent.planner.sequence.timeline import Timeline
from restoration_agent.study.select import label
from restoration_agent.study.study import Study

MOST_EXPLAINED = 300  # each costs a power flow
FEW = 5  # so many are explained even when the time is up


def obstacles(timeline: Timeline, study: Study, deadline: Deadline) -> dict[int, str]:
    """By load index. It names the limit that a pick-up by the quickest path would break most."""
    grid, state = timeline.sequence.grid, timeline.sequence.last
    area, found = Area(grid, state), {}
    forest, tried = spanning(area, state.closed), 0
    for unit in np.flatnonzero(grid.at_stake_mw.any(axis=1) & ~state.supplied(grid)).tolist():
        region = int(area.region_of_unit[unit])
        if grid.faulted[grid.network.zone_of_unit[unit]]:
            reason = "it is in the faulted zone"
        elif region == DARK:
            reason = "no path: every way to a source is faulted, locked or missing"
        elif not state.connected[unit] and not grid.has_breaker[unit]:
            reason = "someone else has switched it off"
        elif (tried := tried + 1) > MOST_EXPLAINED or (tried > FEW and deadline.seconds_left < 0):
            reason = "no room within the limits"
        else:
            arcs = dict(area.initial)
            while region != HEALTHY and region not in arcs:
                arcs[region] = forest[region]
                region = forest[region].parent
            reason = _limit(timeline, _picked_up(grid, state, area.positions(arcs.values()), unit), study)
        found[int(study.net.load.index[grid.network.units.row[unit]])] = reason
    return found


def _picked_up(grid: Grid, state: State, closed: np.ndarray, unit: int) -> State:
    connected = np.where(state.supplied(grid) | ~grid.has_breaker, state.connected, False)
    connected[unit] = True
    return replace(state, closed=closed, connected=connected, live=grid.network.live_zones(closed))


def _limit(timeline: Timeline, state: State, study: Study) -> str:
    grid, network = timeline.sequence.grid, timeline.sequence.grid.network
    later = np.flatnonzero(timeline.times_s >= min(state.time_s, timeline.times_s[-1]))
    points = OperatingPoints.of(grid, [(state, int(time_s)) for time_s in timeline.times_s[later]])
    excess = points.excess(points.with_dispatch(timeline.dispatch[:, later]))
    if np.isinf(excess.max()):
        return "the power flow would have no solution"
    if excess.max() <= TOLERANCE:
        return "there is room, but not within the steps and the time that the plan has"
    excess[: 2 * network.node_count] *= VOLTAGE_WEIGHT
    # The end of the run decides: a load that fitted then would have been picked up then.
    monitor = (excess[:, -1] if excess[:, -1].max() > TOLERANCE else excess.max(axis=1)).argmax()
    (kind,), (element,) = decode(network, np.array([monitor]))
    if kind in (LOW_VOLTAGE, HIGH_VOLTAGE):
        bus = label(study.net, "bus", study.net.bus.index[network.nodes.bus_row[element]])
        reason = f"the {'lower' if kind == LOW_VOLTAGE else 'upper'} voltage limit at {bus}"
    else:
        table = str(network.branches.table[element])
        index = study.net[table].index[network.branches.row[element]]
        reason = f"the loading limit of {label(study.net, table, index)}"
    return reason + "".join(f"; {remark}" for remark in _dg_remarks(timeline, points, int(monitor), study))


def _dg_remarks(timeline: Timeline, points: OperatingPoints, monitor: int, study: Study) -> list[str]:
    """About the DGs that bear on this limit."""
    grid, remarks = timeline.sequence.grid, []
    fuel_mwh, final = (
        timeline.state_at(timeline.end_s).fuel_mwh,
        points.only(np.arange(len(points)) == len(points) - 1),
    )
    dispatch = timeline.dispatch[:, -1:]
    before = final.readings(final.with_dispatch(dispatch))[monitor, 0]
    for number, dg in enumerate(grid.dgs):
        more = dispatch + 0.05 * dg.s_max_mva * (np.arange(len(grid.dgs)) == number)[:, None]
        if final.readings(final.with_dispatch(more))[monitor, 0] < before - 1e-5:
            name, peak = label(study.net, "sgen", dg.index), timeline.dispatch[number]
            if fuel_mwh[number] < 0.02 * dg.energy_mwh:
                remarks.append(f"{name} uses up its fuel")
            elif np.abs(peak).max() > 0.98 * dg.s_max_mva or peak.real.max() > 0.98 * dg.p_max_mw:
                remarks.append(f"{name} is at its rating")
    return remarks
