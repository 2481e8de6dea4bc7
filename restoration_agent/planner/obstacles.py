"""For each load that a plan leaves dark: what stands in the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from restoration_agent.planner.network.limits import HIGH_VOLTAGE, LOW_VOLTAGE, TOLERANCE, decode
from restoration_agent.planner.problem.area import DARK, HEALTHY, Area
from restoration_agent.planner.problem.grid import Case
from restoration_agent.planner.problem.operating_points import Frames
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.configurations import VOLTAGE_WEIGHT, spanning
from restoration_agent.planner.sequence.timeline import Passage
from restoration_agent.study.select import label
from restoration_agent.study.study import Study

MOST_EXPLAINED = 300  # each costs a power flow
FEW = 5  # so many are explained even when the time is up


def obstacles(passage: Passage, study: Study, deadline: Deadline) -> dict[int, str]:
    """By load index. It names the limit that a pick-up by the quickest path would break most."""
    case, state = passage.course.case, passage.course.last
    area, found = Area(case, state), {}
    forest, tried = spanning(area, state.closed), 0
    for unit in np.flatnonzero(case.at_stake_mw.any(axis=1) & ~state.supplied(case)).tolist():
        region = int(area.region_of_unit[unit])
        if case.faulted[case.network.zone_of_unit[unit]]:
            reason = "it is in the faulted zone"
        elif region == DARK:
            reason = "no path: every way to a source is faulted, locked or missing"
        elif not state.connected[unit] and not case.has_breaker[unit]:
            reason = "someone else has switched it off"
        elif (tried := tried + 1) > MOST_EXPLAINED or (tried > FEW and deadline.seconds_left < 0):
            reason = "no room within the limits"
        else:
            arcs = dict(area.initial)
            while region != HEALTHY and region not in arcs:
                arcs[region] = forest[region]
                region = forest[region].parent
            reason = _limit(passage, _picked_up(case, state, area.positions(arcs.values()), unit), study)
        found[int(study.net.load.index[case.network.units.row[unit]])] = reason
    return found


def _picked_up(case: Case, state: State, closed: np.ndarray, unit: int) -> State:
    connected = np.where(state.supplied(case) | ~case.has_breaker, state.connected, False)
    connected[unit] = True
    return replace(state, closed=closed, connected=connected, live=case.network.live_zones(closed))


def _limit(passage: Passage, state: State, study: Study) -> str:
    case, network = passage.course.case, passage.course.case.network
    later = np.flatnonzero(passage.times_s >= min(state.time_s, passage.times_s[-1]))
    frames = Frames.of(case, [(state, int(time_s)) for time_s in passage.times_s[later]])
    excess = frames.excess(frames.with_dispatch(passage.dispatch[:, later]))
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
    return reason + "".join(f"; {remark}" for remark in _dg_remarks(passage, frames, int(monitor), study))


def _dg_remarks(passage: Passage, frames: Frames, monitor: int, study: Study) -> list[str]:
    """About the DGs that bear on this limit."""
    case, remarks = passage.course.case, []
    fuel_mwh, final = (
        passage.state_at(passage.end_s).fuel_mwh,
        frames.only(np.arange(len(frames)) == len(frames) - 1),
    )
    dispatch = passage.dispatch[:, -1:]
    before = final.readings(final.with_dispatch(dispatch))[monitor, 0]
    for number, dg in enumerate(case.dgs):
        more = dispatch + 0.05 * dg.s_max_mva * (np.arange(len(case.dgs)) == number)[:, None]
        if final.readings(final.with_dispatch(more))[monitor, 0] < before - 1e-5:
            name, peak = label(study.net, "sgen", dg.index), passage.dispatch[number]
            if fuel_mwh[number] < 0.02 * dg.energy_mwh:
                remarks.append(f"{name} uses up its fuel")
            elif np.abs(peak).max() > 0.98 * dg.s_max_mva or peak.real.max() > 0.98 * dg.p_max_mw:
                remarks.append(f"{name} is at its rating")
    return remarks
