"""The planner: relief, the return after a repair, the restoration, and the figures of the whole."""

from __future__ import annotations

import contextlib
import time
from dataclasses import replace

import numpy as np

from restoration_agent.planner.obstacles import obstacles
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.observe import Observation
from restoration_agent.planner.problem.problem import Problem, Step
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.linear import Deadline, OutOfTime, SolverFailure
from restoration_agent.planner.restoration import Restoration
from restoration_agent.planner.search.incumbents import relative_gap
from restoration_agent.planner.sequence.commands import commands_for
from restoration_agent.planner.sequence.losses import with_least_losses
from restoration_agent.planner.sequence.relief import relief
from restoration_agent.planner.sequence.return_to_normal import is_normal, return_to_normal
from restoration_agent.planner.sequence.switching import SwitchingSequence
from restoration_agent.planner.sequence.timeline import (
    Timeline,
    holding,
    least_unsafe_timeline,
    with_own_dispatch,
)
from restoration_agent.protocol.plan import Plan, Situation

RETURN_OPERATIONS = 30  # the limits must hold for so many remote operations beyond the repair
Memory = list[tuple[int, dict[int, bool]]]  # steps: from which second, and the positions by switch row


class RestorationPlanner:
    """The default planner. It remembers its last steps, and tries them first the next time."""

    def __init__(self) -> None:
        self._memory: Memory = []

    def plan(self, situation: Situation) -> Plan:
        job = _Job(situation)
        plan = job.plan(self._memory)
        self._memory = job.memory
        return plan


class _Job:
    def __init__(self, situation: Situation) -> None:
        self.began, self.situation, self.study = time.monotonic(), situation, situation.study
        self.deadline = Deadline(self.began + self.study.solver.time_limit_seconds)
        # The time limit is for the restoration: explaining it and forecasting the return may take longer.
        self._grace_s = 0.025 * self.study.solver.time_limit_seconds
        self.observation = Observation(situation)
        self.timelines: list[Timeline] = []
        self.memory: Memory = []

    def plan(self, memory: Memory) -> Plan:
        grid = self.observation.grid()
        state = self.observation.state(grid)
        if state.time_s >= grid.end_s:
            return Plan(
                self.situation.state["time_s"], self.situation.cause, self.situation.under_way, "feasible"
            )
        state = self._relieve(grid, state)
        if self.situation.return_to_normal:
            state = self._return(grid, state)
        before_mwh = sum(timeline.sequence.weighted_mwh(timeline.end_s) for timeline in self.timelines)
        repair_s = self._repair_s(state)
        if repair_s is not None:
            manual = int(grid.manual.sum())
            work_s = RETURN_OPERATIONS * grid.switching.remote_seconds + grid.manual_work_s(min(manual, 2))
            grid = replace(grid, end_s=min(grid.end_s, repair_s + work_s))
        fallback = holding(self.observation.with_margin(grid), state)
        problem = Problem(fallback.sequence.grid, state, repair_s)
        restoration = Restoration(problem, fallback, self.study.solver, self.began)
        chosen = restoration.run([_recalled(memory, problem)] if memory else [], self.situation.quick)
        rows = grid.network.switches.row.tolist()
        self.memory = [
            (start_s, dict(zip(rows, closed.tolist(), strict=True))) for start_s, closed in chosen.steps
        ]
        timeline = self._finished(chosen.timeline)
        dark = obstacles(timeline, self.study, Deadline(self.deadline.at + self._grace_s))
        self.timelines.append(timeline if repair_s is None else timeline.until(repair_s))
        if repair_s is not None:
            self._after_repair(timeline.state_at(repair_s))
        objective = chosen.objective + before_mwh
        bound = min(restoration.incumbents.bound + before_mwh, objective)
        gap, seconds = relative_gap(objective, bound), time.monotonic() - self.began
        return replace(
            self._timeline(),
            status="optimal" if gap <= self.study.solver.gap else restoration.interrupted or "feasible",
            objective=objective,
            bound=bound,
            gap=gap,
            steps=len(chosen.steps),
            step_starts_s=tuple(start_s for start_s, _ in self.memory),
            solve_seconds=seconds,
            first_plan_seconds=restoration.first_plan_seconds or seconds,
            obstacles=dark,
        )

    def _append(self, timeline: Timeline) -> State:
        """Keeps the timeline up to its last operation."""
        end_s = timeline.sequence.last.time_s
        self.timelines.append(replace(timeline.until(end_s), sequence=timeline.sequence))
        return timeline.state_at(end_s)

    def _relieve(self, grid: Grid, state: State) -> State:
        sequence = SwitchingSequence(grid, (state,))
        with contextlib.suppress(OutOfTime, SolverFailure):
            for sequence in relief(grid, state, self.deadline):  # noqa: B007
                pass
        return (
            self._append(least_unsafe_timeline(sequence, sequence.last.time_s))
            if sequence.operations
            else state
        )

    def _return(self, grid: Grid, state: State) -> State:
        with contextlib.suppress(OutOfTime, SolverFailure):
            timeline = return_to_normal(holding(grid, state).sequence.grid, state, self.deadline)
            if timeline is not None and timeline.sequence.operations:
                return self._append(timeline)
        return state

    def _repair_s(self, state: State) -> int | None:
        """When the last fault will be repaired, if that is known and within the run."""
        times_s = [fault["repair_s"] for fault in self.situation.state["faults"]]
        last_s = max((self.study.duration_s if time_s is None else time_s for time_s in times_s), default=0)
        return last_s if state.time_s < last_s < self.study.duration_s else None

    def _after_repair(self, state: State) -> None:
        """The return as it will go if nothing else happens. The agent plans it anew when it is due."""
        grid, agent = self.observation.grid(repaired=True), self.study.agent
        state = state.repaired(grid, agent.latency_seconds + agent.command_delay_seconds)
        self.deadline.at += 2 * self._grace_s
        self.timelines.append(self._finished(holding(grid, self._return(grid, state))))

    def _finished(self, timeline: Timeline) -> Timeline:
        if is_normal(timeline.sequence) and (
            own := with_own_dispatch(timeline, self.observation.own_dispatch(timeline.sequence.grid))
        ):
            return own
        with contextlib.suppress(OutOfTime, SolverFailure):
            return with_least_losses(timeline, self.deadline)
        return timeline

    def _timeline(self) -> Plan:
        made_s, timelines = self.situation.state["time_s"], self.timelines
        parts = [timeline.sequence.unsupplied(timeline.end_s) for timeline in timelines]
        times_s, plain_mw, weighted_mw = (np.concatenate(part) for part in zip(*parts, strict=True))
        times_s[0] = made_s
        hours = np.diff(times_s, append=self.study.duration_s) / 3600
        return Plan(
            made_s,
            self.situation.cause,
            commands_for(timelines, self.situation),
            ens_mwh=float(plain_mw @ hours),
            weighted_ens_mwh=float(weighted_mw @ hours),
            unsupplied_mw=tuple(zip(times_s.tolist(), plain_mw.tolist(), strict=True)),
            switching_seconds=sum(sum(timeline.sequence.durations_s) for timeline in timelines),
            losses_mwh=sum(timeline.losses_mwh for timeline in timelines),
        )


def _recalled(memory: Memory, problem: Problem) -> list[Step]:
    """Of the steps that are past, only the last."""
    area, rows = problem.area, problem.grid.network.switches.row.tolist()
    steps = {}
    for start_s, positions in memory:
        closed = np.array(
            [positions.get(row, now) for row, now in zip(rows, problem.state.closed, strict=True)], bool
        )
        steps[int(np.searchsorted(problem.start_s, start_s))] = area.positions(
            area.forest_of(closed).values()
        )
    return [Step(period, closed) for period, closed in steps.items()]
