"""A plan's figures: those of its own timeline, and the verdict on how good it is."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from restoration_agent.planner.problem.problem import EQUAL_MWH, Problem, relative_gap
from restoration_agent.planner.restoration import Restoration
from restoration_agent.planner.sequence.candidates import Candidate
from restoration_agent.planner.sequence.commands import commands_for
from restoration_agent.planner.sequence.timeline import Timeline
from restoration_agent.protocol.plan import Plan, Situation

log = logging.getLogger("restoration_agent")

SOLVER_TOLERANCE = 1e-4  # relative: by so much a bound may pass the optimum through rounding alone
WITHDRAWN = (
    "The bound was withdrawn: it lay above the cost of a safe plan, which is a fault in this program. "
    "The plan is safe, but nothing is proven about it beyond the loads that no switching can reach."
)


def timeline_figures(timelines: Sequence[Timeline], situation: Situation) -> Plan:
    made_s = situation.state["time_s"]
    parts = [timeline.sequence.unsupplied(timeline.end_s) for timeline in timelines]
    times_s, plain_mw, weighted_mw = (np.concatenate(part) for part in zip(*parts, strict=True))
    times_s[0] = made_s
    hours = np.diff(times_s, append=situation.study.duration_s) / 3600
    return Plan(
        made_s,
        situation.cause,
        commands_for(timelines, situation),
        ens_mwh=float(plain_mw @ hours),
        weighted_ens_mwh=float(weighted_mw @ hours),
        unsupplied_mw=tuple(zip(times_s.tolist(), plain_mw.tolist(), strict=True)),
        switching_seconds=sum(sum(timeline.sequence.durations_s) for timeline in timelines),
        losses_mwh=sum(timeline.losses_mwh for timeline in timelines),
        curtailed_mwh=sum(timeline.curtailed_mwh for timeline in timelines),
    )


def with_verdict(
    plan: Plan,
    restoration: Restoration,
    chosen: Candidate,
    keeps_limits: bool,
    before_mwh: float,
    seconds: float,
) -> Plan:
    """`before_mwh` is lost beforehand, while loops are opened or the grid returns to normal."""
    incumbents, notes = restoration.incumbents, (*plan.notes, *restoration.incumbents.notes)
    problem, bound = incumbents.problem, incumbents.bound
    if bound > min(incumbents.objective, chosen.objective) * (1 + SOLVER_TOLERANCE) + 10 * EQUAL_MWH:
        bound = min(problem.unavoidable, chosen.objective)
        if not chosen.timeline.sequence.unrelieved_s:  # else it is no solution of the problem
            log.warning(WITHDRAWN)
            notes += (WITHDRAWN,)
    drawn_mwh, most_mwh = _drawn_until_shed(problem, chosen)
    # A load may also come back seconds before its period, where the slots leave fuel over.
    early_mwh = max(chosen.objective - drawn_mwh - chosen.timeline_mwh, 0)
    drawn_mwh, most_mwh = drawn_mwh + early_mwh, most_mwh + early_mwh
    objective = chosen.objective - drawn_mwh + before_mwh
    bound = max(min(bound, chosen.objective) - most_mwh, 0) + before_mwh
    gap = relative_gap(objective, bound)
    proven = gap <= restoration.settings.gap and keeps_limits
    achieved = incumbents.proven and chosen.objective <= incumbents.near_equal
    return replace(
        plan,
        status="optimal" if proven else restoration.interrupted or "feasible",
        objective=objective,
        bound=bound,
        gap=gap,
        solve_seconds=seconds,
        first_plan_seconds=restoration.first_plan_seconds or seconds,
        method=restoration.method_of(chosen),
        ended_by=restoration.interrupted or ("gap" if proven or achieved else "stalled"),
        notes=notes,
        progress=tuple(restoration.progress),
    )


def _drawn_until_shed(problem: Problem, chosen: Candidate) -> tuple[float, float]:
    """F^re counts a load that is shed from its period's start, but it is supplied until its breaker opens.

    Returns that energy, and the most it could be if all were shed at the last moment of their relief.
    """
    grid, sequence, periods = problem.grid, chosen.timeline.sequence, problem.periods
    by_period: dict[int, list[tuple[float, float]]] = {}
    for before, after in pairwise(sequence.states):
        period = int(np.searchsorted(periods.start_s, after.time_s, "right")) - 1
        shed = before.supplied(grid) & ~after.supplied(grid) & ~chosen.schedule.on[:, period]
        shed &= ~sequence.at(periods.end_s[period] - 1).supplied(grid)
        if share := problem.loads.weighted_mwh[shed, period].sum() / (periods.hours[period] * 3600):
            by_period.setdefault(period, []).append((share, after.time_s - periods.start_s[period]))
    drawn_mwh = sum(share * seconds for sheddings in by_period.values() for share, seconds in sheddings)
    most_mwh = sum(share * sheddings[-1][1] for sheddings in by_period.values() for share, _ in sheddings)
    return float(drawn_mwh), float(most_mwh)
