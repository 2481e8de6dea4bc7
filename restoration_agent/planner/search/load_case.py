"""Configurations compared by power flow alone, under one given load."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.limits import TOLERANCE, nodes_of, readings
from restoration_agent.planner.network.powerflow import Flow
from restoration_agent.planner.problem.area import Area, Forest
from restoration_agent.planner.problem.operating_points import VOLTAGE_WEIGHT, weighted
from restoration_agent.planner.problem.problem import Problem
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.branch_exchange import BranchExchange, estimates

FEW_EXCHANGES = 12  # so many get a power flow each
MOST_ENTRIES = 500_000  # nodes times the exchanges estimated at once: some tens of MB
LIGHTER = 0.3  # of the waiting loads, where all of them have no power flow
ANY_VIOLATION, NO_POWER_FLOW = 1e-6, 1e6  # what each adds to a violation's size


class Violation(NamedTuple):
    """It sorts the better first."""

    size: float
    switching_seconds: int
    losses_mw: float
    monitors: np.ndarray  # those outside their limits


Rank = tuple[float, int, float]  # the first fields of a Violation


class Neighbour:
    """What an exchange makes of a forest. Its rank is the `estimate`, until a power flow confirms it."""

    def __init__(
        self,
        case: LoadCase,
        origin: Forest,
        exchange: BranchExchange | None = None,
        estimate: Rank | None = None,
    ) -> None:
        self.case, self.origin, self.exchange, self.estimate = case, origin, exchange, estimate

    @cached_property
    def forest(self) -> Forest:
        return self.origin if self.exchange is None else self.exchange.made(self.case.area, self.origin)

    @cached_property
    def violation(self) -> Violation:
        return self.case.violation(self.forest)

    def confirm(self) -> None:
        self.estimate = None

    @property
    def rank(self) -> Rank:
        return self.estimate or self.violation[:3]


@dataclass(frozen=True, eq=False)
class LoadCase:
    """`drawn` and `on` are [unit, period], of these `periods`. Switching is counted from `before`."""

    problem: Problem
    area: Area
    before: np.ndarray
    periods: np.ndarray
    drawn: np.ndarray
    on: np.ndarray
    hours: float  # for which an island's energy must last
    deadline: Deadline

    def violation(self, forest: Forest) -> Violation:
        grid, closed = self.problem.grid, self.area.positions(forest.values())
        seconds = int(grid.switch_seconds[closed != self.before].sum())
        for scale in (1.0, LIGHTER):
            if (flow := self._flow(closed, scale)).converged.all():
                excess = readings(flow) - self._ceiling
                if grid.formers:
                    excess[-4 * len(grid.formers) :] = self._island_excess(flow.imbalance)
                excess = weighted(grid.network, np.where(excess > TOLERANCE, excess, 0))
                size = (excess**2).sum() + ANY_VIOLATION * excess.any() + NO_POWER_FLOW * (scale < 1)
                return Violation(
                    float(size), seconds, float(flow.losses_mw[0]), np.flatnonzero(excess.any(axis=1))
                )
        return Violation(math.inf, seconds, 0.0, np.zeros(0, int))

    def regions_of(self, violation: Violation, forest: Forest) -> set[int] | None:
        """Those in which it lies; None if there is none."""
        network = self.problem.grid.network
        regions = self.area.region_of_zone[network.zone_of_node[nodes_of(network, violation.monitors)]]
        return set(regions.tolist()) & forest.keys() or None

    def neighbours(self, forest: Forest, exchanges: Iterable[BranchExchange]) -> list[Neighbour]:
        """Many get an estimate, unless there are islands or held voltages, of which that knows nothing."""
        grid, closed = self.problem.grid, self.area.positions(forest.values())
        exchanges = list(exchanges)
        if len(exchanges) > FEW_EXCHANGES and not grid.formers:
            flow = self._flow(closed)
            if flow.converged.all() and not flow.demand.regulated:
                switches = np.array([(one.closed.switch, one.opened.switch) for one in exchanges])
                moved, seconds = closed != self.before, grid.switch_seconds
                switching_s = seconds[moved].sum() + np.where(moved, -seconds, seconds)[switches].sum(axis=1)
                most = max(MOST_ENTRIES // grid.network.node_count, 1)
                batches = (exchanges[first : first + most] for first in range(0, len(exchanges), most))
                size, losses_mw = np.hstack([self._estimated(forest, flow, batch) for batch in batches])
                ranks = zip(size.tolist(), switching_s.tolist(), losses_mw.tolist(), strict=True)
                return [Neighbour(self, forest, *pair) for pair in zip(exchanges, ranks, strict=True)]
        return [Neighbour(self, forest, exchange) for exchange in exchanges]

    def _estimated(
        self, forest: Forest, flow: Flow, exchanges: list[BranchExchange]
    ) -> tuple[np.ndarray, np.ndarray]:
        """By exchange: the violation's size, and the losses."""
        nodes, size, losses_mw = self.problem.grid.network.node_count, np.zeros(len(exchanges)), []
        for one, ceiling in zip(
            estimates(self.area, forest, flow, self.drawn, exchanges), self._ceiling.T, strict=True
        ):
            low, high, loading = np.split(ceiling[:, None], [nodes, 2 * nodes])
            outside_pu = np.maximum(-one.vm_pu - low, one.vm_pu - high)[flow.circuit.live_nodes]
            for excess in (VOLTAGE_WEIGHT * outside_pu, one.loading - loading):
                size += np.square(np.where(excess > TOLERANCE, excess, 0)).sum(axis=0)
            losses_mw.append(one.losses_mw)
        return size + ANY_VIOLATION * (size > 0), losses_mw[0]

    @property
    def _ceiling(self) -> np.ndarray:
        return self.problem.grid.envelope.ceiling[:, self.problem.periods.slots[self.periods]]

    def _flow(self, closed: np.ndarray, scale: float = 1.0) -> Flow:
        self.deadline.check()
        drawn = np.where(self.problem.waiting[:, None], self.drawn * scale, self.drawn)
        return self.problem.grid.circuit(closed).solve(drawn, self.on)

    def _island_excess(self, imbalance: np.ndarray) -> np.ndarray:
        """In place of each balance: by how much the island overloads its unit, or outlasts its energy."""
        grid, numbers = self.problem.grid, list(self.problem.grid.formers.values())
        size_mva = np.array([max(grid.devices[number].size_mva, 1e-9) for number in numbers])
        lasting_mw = np.minimum(size_mva, self.problem.state.energy_mwh[numbers] / self.hours)
        given = (imbalance - self.drawn[grid.device_units[numbers]]) * (imbalance != 0)
        return np.repeat((given.real - lasting_mw[:, None]) / size_mva[:, None], 4, axis=0) / 2
