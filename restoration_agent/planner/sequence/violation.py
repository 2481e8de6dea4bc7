"""How far a state is outside the limits."""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.network.limits import LOADING, TOLERANCE, decode, gradients, local_peaks
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.state import State
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.configurations import VOLTAGE_WEIGHT

SEVERE_PU, SEVERE_LOADING = 0.005, 0.01
WORST_MONITORS = 6
DIVERGED = 1e3


class Violation:
    """Now and, with `ahead`, in all later slots. The DGs do their best, or what they do in `like`."""

    def __init__(
        self, grid: Grid, state: State, deadline: Deadline, ahead: bool = False, like: Violation | None = None
    ) -> None:
        deadline.check()
        now_s = min(state.time_s, grid.end_s - 1)
        times_s = [now_s, *(grid.slot_starts_s(now_s, grid.end_s) if ahead else ())]
        self.points = points = OperatingPoints.of(grid, [(state, time_s) for time_s in times_s])
        self.dispatch = np.zeros((len(grid.dgs), len(points)), complex)
        if like is None:
            program = InjectionProgram(points, deadline, elastic=True)
            program.feed_each_point(np.full(len(points), grid.slot_s / 3600), state.fuel_mwh)
            if program.feeds and (values := program.solve_safely()) is not None:
                self.dispatch = program.dispatch(values)
        else:
            self.dispatch = like.dispatch[:, like.point_of(points.slots)]
        self.drawn = points.with_dispatch(self.dispatch)
        # Where there is no power flow, one with less of everything shows where the trouble is.
        self.scale = 1.0
        while np.isinf((excess := points.excess(self.drawn * self.scale)).max()) and self.scale > 0.01:
            self.scale *= 0.7
        self.is_loading = decode(grid.network, np.arange(len(excess)))[0] == LOADING
        self.excess = np.where(excess > TOLERANCE, np.minimum(excess, DIVERGED), 0)
        self.weighted = self.excess * np.where(self.is_loading, 1, VOLTAGE_WEIGHT)[:, None]
        by_point = self.weighted.max(axis=0) + self.weighted.sum(axis=0) / 10 + DIVERGED * (1 - self.scale)
        self.now = float(by_point[0])
        self.total = self.now + float(by_point.mean())

    def point_of(self, slots: np.ndarray) -> np.ndarray:
        return np.minimum(slots - self.points.slots[0], len(self.points) - 1)

    @property
    def severe(self) -> bool:
        bearable = np.where(self.is_loading, SEVERE_LOADING, SEVERE_PU)
        return self.scale < 1 or bool((self.excess[:, 0] > bearable).any())

    def no_worse_than(self, other: Violation) -> bool:
        before = other.excess[:, other.point_of(self.points.slots)]
        return other.scale < 1 or (self.scale == 1 and bool((self.excess <= before + TOLERANCE).all()))

    def shares(self) -> np.ndarray:
        """[unit, monitor]: the part of each of the worst violations now that would go with the unit."""
        drawn, excess = self.drawn[:, :1], self.excess[:, 0]
        flow = self.points.circuits[0].solve(drawn * self.scale, self.points.on[:, :1])
        peaks = np.flatnonzero(local_peaks(flow, excess) & (excess > 0))
        monitors = peaks[np.argsort(-self.weighted[peaks, 0])[:WORST_MONITORS]]
        effect = (gradients(flow, monitors, np.zeros(len(monitors), int)).conj() * drawn).real
        return effect / (excess[monitors] + np.abs(effect).sum(axis=0) * (1 - self.scale))
