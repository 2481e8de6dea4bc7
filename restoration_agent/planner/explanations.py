"""What a plan tells its reader: why loads stay dark, what transfers are for, and what it leaves unmended."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.limits import (
    BALANCE,
    HIGH_VOLTAGE,
    LOADING,
    TOLERANCE,
    decode,
    gradients,
    rated_element,
)
from restoration_agent.planner.problem.area import DARK, HEALTHY, Area
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.naming import element_of_unit, named, unit_label
from restoration_agent.planner.problem.operating_points import OperatingPoints, weighted
from restoration_agent.planner.problem.state import Gear, State
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.relief import Outlook
from restoration_agent.planner.search.configurations import spanning
from restoration_agent.planner.sequence.switching import SwitchingSequence
from restoration_agent.planner.sequence.timeline import Timeline
from restoration_agent.protocol.plan import Plan, Situation
from restoration_agent.study.select import label
from restoration_agent.study.study import Study

FEW = 5  # so many dark loads are explained even when the time is up; each costs a power flow


class Obstacle(NamedTuple):
    reason: str
    in_the_way: frozenset[tuple[str, int]] = frozenset()  # generators that the agent may not curtail


def explained(
    plan: Plan,
    timeline: Timeline,
    ahead: Outlook,
    left_broken: tuple[int, int] | None,
    situation: Situation,
    deadline: Deadline,
) -> Plan:
    study, grid = situation.study, timeline.sequence.grid
    found = {
        element_of_unit(unit, grid, study): why for unit, why in _obstacles(timeline, study, deadline).items()
    }
    generators = frozenset().union(*(why.in_the_way for why in found.values()))
    notes = (*_unmended(ahead, left_broken, study), *_curtailment_advice(generators), *_repairs(situation))
    notes += _opened_loops(timeline.sequence, study)
    return replace(
        plan,
        obstacles={index: why.reason for (element, index), why in found.items() if element == "load"},
        bus_obstacles={index: why.reason for (element, index), why in found.items() if element == "bus"},
        purposes=_purposes(timeline.sequence, study),
        notes=notes,
    )


def _opened_loops(sequence: SwitchingSequence, study: Study) -> tuple[str, ...]:
    grid, start = sequence.grid, sequence.states[0]
    looped = grid.on_normal_loops(start.closed) & start.live[grid.network.switch_zones[:, 0]]
    opened = {one: None for one in sequence.operations if one.gear is Gear.SWITCH and looped[one.position]}
    names = [label(study.net, *named(one, grid, study)[:2]) for one in opened if not one.close]
    note = (
        f"The plan opens a loop of the normal state at {', '.join(names)}, so parallel branches no "
        "longer back each other up. To forbid that, list the loop's switches in [switching] locked."
    )
    return (note,) if names else ()


def _obstacles(timeline: Timeline, study: Study, deadline: Deadline) -> dict[int, Obstacle]:
    """By unit. It names the limit that a pick-up by the quickest path would break most."""
    grid, state, found = timeline.sequence.grid, timeline.sequence.last, dict[int, Obstacle]()
    dark = np.flatnonzero(grid.loads.at_stake_mw.any(axis=1) & ~state.supplied(grid)).tolist()
    if not dark:
        return found
    area = Area(grid, state)
    forest, tried = spanning(area, state.closed), 0
    for unit in dark:
        region = int(area.region_of_unit[unit])
        if grid.faulted[grid.network.zone_of_unit[unit]]:
            found[unit] = Obstacle("it is in the faulted zone")
        elif region == DARK:
            found[unit] = Obstacle("no path: every way to a source is faulted, locked or missing")
        elif not state.connected[unit] and not grid.loads.has_breaker[unit]:
            found[unit] = Obstacle("someone else has switched it off")
        elif (tried := tried + 1) > FEW and deadline.seconds_left < 0:
            found[unit] = Obstacle("not looked into: the time limit had passed")
        else:
            arcs = dict(area.initial)
            while region != HEALTHY and region not in arcs:
                arcs[region] = forest[region]
                region = forest[region].parent
            found[unit] = _limit(
                timeline, _picked_up(grid, state, area.positions(arcs.values()), unit), study
            )
    return found


def _picked_up(grid: Grid, state: State, closed: np.ndarray, unit: int) -> State:
    connected = np.where(state.supplied(grid) | ~grid.loads.has_breaker, state.connected, False)
    connected[unit] = True
    return replace(state, closed=closed, connected=connected, live=grid.network.live_zones(closed))


def _limit(timeline: Timeline, state: State, study: Study) -> Obstacle:
    grid = timeline.sequence.grid
    later = np.flatnonzero(timeline.times_s >= min(state.time_s, timeline.times_s[-1]))
    points = OperatingPoints.of(grid, [(state, int(time_s)) for time_s in timeline.times_s[later]])
    dispatch = points.balanced(timeline.dispatch[:, later])
    excess = weighted(grid.network, points.excess(points.with_dispatch(dispatch)))
    if np.isinf(excess.max()):
        return Obstacle("the power flow would have no solution")
    if excess.max() <= TOLERANCE:
        return Obstacle(_island_limit(timeline, state, points, dispatch, study))
    # The end of the run decides: a load that fitted then would have been picked up then.
    point = len(points) - 1 if excess[:, -1].max() > TOLERANCE else int(excess.max(axis=0).argmax())
    monitor, one = excess[:, point].argmax(), points.only(np.array([point]))
    ((_, flow),) = one.flows(drawn := one.with_dispatch(dispatch[:, [point]]), settled_only=True)
    effect = gradients(flow, np.array([monitor]), np.array([0]))[:, 0]
    reason = "; ".join([limit_name(grid, int(monitor), study), *_device_remarks(timeline, effect, study)])
    if decode(grid.network, np.array([monitor]))[0][0] not in (HIGH_VOLTAGE, LOADING):
        return Obstacle(reason)
    feeding = np.isin(grid.network.units.table, ("sgen", "gen")) & ((effect.conj() * drawn[:, 0]).real > 0)
    feeding[grid.device_units] = False
    if (effect.conj() * drawn[:, 0]).real[feeding].sum() * 8 < excess[monitor, point]:
        return Obstacle(reason)
    dark = feeding & ~timeline.sequence.last.supplied(grid)
    units = np.flatnonzero(dark if dark.any() else feeding).tolist()
    return Obstacle(reason, frozenset(element_of_unit(unit, grid, study) for unit in units))


def _island_limit(
    timeline: Timeline, state: State, points: OperatingPoints, dispatch: np.ndarray, study: Study
) -> str:
    grid, before = points.grid, timeline.sequence.last
    added = state.supplied(grid) & ~before.supplied(grid) & grid.loads.is_load
    former = grid.former_of_zone(state.closed)[grid.network.zone_of_unit[added]].max(initial=-1)
    if former < 0:
        return "there is room, but not within the steps and the time that the plan has"
    device = grid.devices[number := grid.formers[former]]
    name = label(study.net, device.element, device.index)
    if not device.within_ratings(dispatch[number], points.slots).all():
        return f"the rating of {name}, which forms its island"
    if (points.drawn[added].real.sum(axis=0) * (1 + grid.loads.cold_load.extra)).min() > device.max_step_mw:
        return f"the largest load step of {name}, which forms its island"
    if np.isfinite(device.energy_mwh):
        return f"the energy of {name}, which forms its island"
    return "there is room, but not within the steps and the time that the plan has"


def limit_name(grid: Grid, monitor: int, study: Study) -> str:
    network = grid.network
    (kind,), (element,) = decode(network, np.array([monitor]))
    if kind == BALANCE:
        return f"the rating or the energy of {unit_label(network.formers.unit[element], grid, study)}"
    if kind == LOADING:
        table, row = rated_element(network, study.limits, element)
        return f"the loading limit of {label(study.net, table, study.net[table].index[row])}"
    bus = label(study.net, "bus", study.net.bus.index[network.nodes.bus_row[element]])
    return f"the {'upper' if kind == HIGH_VOLTAGE else 'lower'} voltage limit at {bus}"


def _device_remarks(timeline: Timeline, effect: np.ndarray, study: Study) -> list[str]:
    """About the DGs and batteries whose feeding would ease the limit, on which drawing has this `effect`."""
    grid, remarks = timeline.sequence.grid, []
    for device, fed in zip(grid.devices, timeline.dispatch, strict=True):
        if device.startup_s is not None and effect[device.unit].real * device.size_mva > 2e-4:
            name = label(study.net, device.element, device.index)
            left_mwh = device.energy_mwh - device.drain_mw(fed, timeline.points.slots) @ timeline.hours
            if left_mwh < 0.02 * device.initial_mwh < np.inf:
                remarks.append(f"{name} uses up its {'charge' if device.element == 'storage' else 'fuel'}")
            elif not device.within_ratings(fed * 1.02, timeline.points.slots).all():
                remarks.append(f"{name} is at its rating")
    return remarks


def _curtailment_advice(generators: frozenset[tuple[str, int]]) -> list[str]:
    tables = [
        f'[[curtail]]\nelement = "{element}"\nid = {sorted(i for e, i in generators if e == element)}'
        for element in sorted({element for element, _ in generators})
    ]
    advice = "Load stays dark because generators would break a limit. To let the agent curtail them, add"
    return [f"{advice} to the study:\n" + "\n".join(tables)] if tables else []


def _repairs(situation: Situation) -> list[str]:
    """Only the last repair is foreseen."""
    study = situation.study
    times_s = [
        min(fault["repair_s"] or study.duration_s, study.duration_s) for fault in situation.state["faults"]
    ]
    if not times_s or not situation.state["time_s"] < min(times_s) < max(times_s):
        return []
    return [
        f"The plan and its figures do not count on the repair at {study.clock(min(times_s)):%H:%M:%S}, "
        "since another fault outlasts it. The agent plans again then."
    ]


def _unmended(ahead: Outlook, left: tuple[int, int] | None, study: Study) -> list[str]:
    """Limits that the fault breaks by itself, and that stay broken."""
    if ahead.broken is None:
        return []
    if left is None:
        return ["A limit would be broken with no operation. The bound is for plans that clear it."]
    since_s, monitor = left
    return [
        f"From {study.clock(since_s):%H:%M:%S} the plan does not keep "
        f"{limit_name(ahead.strict, monitor, study)}. It is no worse there than with no operation."
    ]


def _purposes(sequence: SwitchingSequence, study: Study) -> dict[int, str]:
    """By the second in which it ends, for each operation of a transfer and each step of a tap."""
    grid, states, purposes = sequence.grid, sequence.states, {}
    for number, operation in enumerate(sequence.operations):
        before, after = states[number], states[number + 1]
        sides = grid.network.switch_zones[operation.position] if operation.gear is Gear.SWITCH else None
        was_live = sides is not None and before.live[sides].all() and not grid.forming[operation.position]
        comes_back = states[min(number + 2, len(states) - 1)].live >= before.live
        if not (operation.gear is Gear.TAP or (was_live and comes_back.all())):
            continue
        ever = np.any([state.supplied(grid) for state in states[: number + 1]], axis=0)
        gains = (grid.loads.is_load & state.supplied(grid) & ~ever for state in states[number + 1 :])
        units = np.flatnonzero(next((gain for gain in gains if gain.any()), np.zeros(0))).tolist()
        if sequence.excused([before.time_s, after.time_s - 1]).all():
            purposes[after.time_s] = "relieves a broken limit"
        elif units:
            largest = max(units, key=lambda unit: grid.loads.weighted_mw[unit].sum())
            more = f" and {len(units) - 1} more" * (len(units) > 1)
            purposes[after.time_s] = f"makes room for {unit_label(largest, grid, study)}{more}"
        else:
            purposes[after.time_s] = "makes room for the demand of later slots"
    return purposes
