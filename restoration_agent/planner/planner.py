"""The planner: open loops, return to normal after a repair, restore and relieve, and report on the whole."""

from __future__ import annotations

import contextlib
import gc
import time
from dataclasses import replace

import numpy as np

from restoration_agent.planner import explanations
from restoration_agent.planner.figures import timeline_figures, with_verdict
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.observe import Observation
from restoration_agent.planner.problem.problem import Problem, Step
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.linear import Deadline, OutOfTime, SolverFailure
from restoration_agent.planner.relief import Outlook, loops_opened, outlook, repair_s_of, until_after
from restoration_agent.planner.restoration import Restoration
from restoration_agent.planner.sequence.return_to_normal import is_normal, return_to_normal
from restoration_agent.planner.sequence.setpoints import economical, on_own_profiles
from restoration_agent.planner.sequence.timeline import Timeline, least_unsafe_timeline
from restoration_agent.protocol.plan import Plan, Situation

GRACE = 0.05  # of the time limit, beyond it: for set-points, explanations and the return after a repair
LONG_SEARCH_S = 1.0  # after a shorter one, a collection would be much of its time
Memory = list[tuple[int, dict[int, bool]]]  # steps: from which second, and the positions by switch


class RestorationPlanner:
    """The default planner. It remembers its last steps, and tries them first the next time."""

    def __init__(self) -> None:
        self._memory: Memory = []

    def plan(self, situation: Situation) -> Plan:
        job = _Job(situation)
        plan = job.plan(self._memory)
        self._memory = job.memory
        del job
        # Python's collector does not see how much HiGHS holds, and would let many searches' programs pile up.
        if (plan.solve_seconds or 0) > LONG_SEARCH_S:
            gc.collect()
        return plan


class _Job:
    def __init__(self, situation: Situation) -> None:
        self.began, self.situation, self.study = time.monotonic(), situation, situation.study
        self.deadline = Deadline(self.began + (1 + GRACE) * self.study.solver.time_limit_seconds)
        self.observation = Observation(situation)
        self.timelines: list[Timeline] = []
        self.memory: Memory = []

    def plan(self, memory: Memory) -> Plan:
        situation, grid = self.situation, self.observation.grid()
        state = self.observation.state(grid)
        if state.time_s >= grid.end_s:
            return Plan(
                situation.state["time_s"], situation.cause, situation.under_way, "feasible", method="none"
            )
        state = self._open_loops(grid, state)
        if situation.return_to_normal:
            state = self._return(grid, state)
        before_mwh = sum(timeline.sequence.weighted_mwh(timeline.end_s) for timeline in self.timelines)

        repair_s = repair_s_of(situation, state)
        ahead = outlook(self.observation.with_margin(until_after(repair_s, grid)), state)
        restoration = self._search(ahead, state, repair_s, memory)
        chosen = restoration.choose()
        starts_s = restoration.incumbents.problem.periods.start_s.tolist()
        self.memory = [(starts_s[period], _by_name(grid, closed)) for period, closed in chosen.schedule.steps]

        timeline = self._with_setpoints(chosen.timeline)
        self.timelines.append(timeline if repair_s is None else timeline.until(repair_s))
        if repair_s is not None:
            self._after_repair(timeline.state_at(repair_s))
        plan = replace(
            timeline_figures(self.timelines, situation),
            steps=len(self.memory),
            step_starts_s=tuple(start_s for start_s, _ in self.memory),
        )
        left_broken = ahead.left_broken(timeline)
        plan = explanations.explained(plan, timeline, ahead, left_broken, situation, self.deadline)
        keeps_limits = left_broken is None
        return with_verdict(
            plan, restoration, chosen, keeps_limits, before_mwh, time.monotonic() - self.began
        )

    def _search(self, ahead: Outlook, state: State, repair_s: int | None, memory: Memory) -> Restoration:
        """Within the tightest limits for which there is a schedule.

        An overload is cleared at any cost. Any other violation that shedding may not or cannot cure is
        cleared only if it is there now, and that costs no energy.
        """

        def searched(grid: Grid, quick: bool) -> Restoration:
            problem = Problem(grid, state, repair_s, None if grid is ahead.tolerant else ahead.relief)
            restoration = Restoration(problem, ahead.holding_for(grid), self.study.solver, self.began)
            restoration.search([_recalled(memory, problem)] if memory else [], quick)
            return restoration

        if ahead.surplus or ahead.is_bearable_in_part(state):
            restoration = searched(ahead.strict, quick=self.situation.quick or not ahead.surplus)
            if (ahead.surplus or restoration.incumbents.proven) and restoration.candidates.objective < np.inf:
                return restoration
        restoration = searched(ahead.attainable, self.situation.quick)
        if restoration.incumbents.best is None and ahead.relief is not None and not restoration.interrupted:
            return searched(ahead.tolerant, self.situation.quick)
        return restoration

    def _keep_operations(self, timeline: Timeline) -> State:
        """Keeps the timeline up to its last operation."""
        end_s = timeline.sequence.last.time_s
        self.timelines.append(replace(timeline.until(end_s), sequence=timeline.sequence))
        return timeline.state_at(end_s)

    def _open_loops(self, grid: Grid, state: State) -> State:
        if not (sequence := loops_opened(grid, state)).operations:
            return state
        return self._keep_operations(least_unsafe_timeline(sequence, sequence.last.time_s, Deadline()))

    def _return(self, grid: Grid, state: State) -> State:
        with contextlib.suppress(OutOfTime, SolverFailure):
            timeline = return_to_normal(outlook(grid, state).tolerant, state, self.deadline)
            if timeline is not None and timeline.sequence.operations:
                return self._keep_operations(self._with_setpoints(timeline))
        return state

    def _after_repair(self, state: State) -> None:
        """The return as it will go if nothing else happens. The agent plans it anew when it is due."""
        grid, agent = self.observation.grid(repaired=True), self.study.agent
        state = state.repaired(grid, agent.latency_seconds + agent.command_delay_seconds)
        self.timelines.append(self._with_setpoints(outlook(grid, self._return(grid, state)).holding))

    def _with_setpoints(self, timeline: Timeline) -> Timeline:
        sequence = timeline.sequence
        if not sequence.grid.devices:
            return timeline
        if is_normal(sequence.grid, sequence.states[0]) and (own := on_own_profiles(timeline)):
            return own
        with contextlib.suppress(OutOfTime, SolverFailure):
            return economical(timeline, self.study.solver.fuel_weight, self.deadline)
        return timeline


def _switch_names(grid: Grid) -> list[int]:
    """The same in every plan: a switch's row, or a negative number for a forming unit's."""
    switches = grid.network.switches
    return np.where(grid.forming, -1 - switches.former, switches.row).tolist()


def _by_name(grid: Grid, closed: np.ndarray) -> dict[int, bool]:
    return dict(zip(_switch_names(grid), closed.tolist(), strict=True))


def _recalled(memory: Memory, problem: Problem) -> list[Step]:
    """Of the steps that are past, only the last. They may move any switch that the scope allows."""
    grid, now = problem.grid, _by_name(problem.grid, problem.state.closed)
    area = (problem.over_the_whole_grid if grid.switching.scope == "grid" else problem).area
    steps = {}
    for start_s, positions in memory:
        closed = np.array([positions.get(name, position) for name, position in now.items()], bool)
        steps[problem.periods.first_from(start_s)] = area.radial(closed)
    return [Step(period, closed) for period, closed in steps.items()]
