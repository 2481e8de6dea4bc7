"""Operating points of the grid, each with its own switch positions and slot, checked by AC power flow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from restoration_agent.planner.network.limits import TOLERANCE, readings
from restoration_agent.planner.network.network import Network
from restoration_agent.planner.network.powerflow import Circuit, Flow
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.state import State

VOLTAGE_WEIGHT = 8.0  # a percent of voltage takes about as much load as eight of loading
Moment = tuple[State, int]  # and the second at which it is looked at


def weighted(network: Network, excess: np.ndarray) -> np.ndarray:
    """Excesses by monitor, so that those of voltage and of loading compare."""
    scaled = excess.copy()
    scaled[: 2 * network.node_count] *= VOLTAGE_WEIGHT
    return scaled


@dataclass(frozen=True, eq=False)
class OperatingPoints:
    """In order of time. The last axis of each array runs over them."""

    grid: Grid
    circuits: Sequence[Circuit]
    times_s: np.ndarray
    on: np.ndarray  # by unit
    drawn: np.ndarray  # complex, by unit; without the dispatch
    free: np.ndarray  # by device: its dispatch can be chosen
    excused: np.ndarray | None = None  # relief is under way, so the grid's tolerated limits apply
    left_alone: np.ndarray | None = None  # by device, for all points: a `gen` then still holds its voltage

    @classmethod
    def of(cls, grid: Grid, moments: Sequence[Moment], excused: np.ndarray | None = None) -> OperatingPoints:
        """One for each state at its second. Taps are where the states have them."""
        times_s = np.array([time_s for _, time_s in moments])
        on = np.array([state.running(grid, time_s) for state, time_s in moments]).T
        since_s = np.array([state.back_since_s for state, _ in moments]).T
        drawn = grid.demand_at(times_s // grid.slot_s, since_s) * on
        drawn += np.array([state.tap_steps for state, _ in moments]).T
        circuits = [grid.circuit(state.closed) for state, _ in moments]
        return cls(
            grid, circuits, times_s, on, drawn, on[grid.device_units] & ~grid.stepped[:, None], excused
        )

    def __len__(self) -> int:
        return len(self.times_s)

    @cached_property
    def slots(self) -> np.ndarray:
        return self.times_s // self.grid.slot_s

    def only(self, kept: np.ndarray) -> OperatingPoints:
        """`kept` is a mask, or positions."""
        return replace(
            self,
            circuits=[self.circuits[point] for point in np.arange(len(self))[kept].tolist()],
            times_s=self.times_s[kept],
            on=self.on[:, kept],
            drawn=self.drawn[:, kept],
            free=self.free[:, kept],
            excused=None if self.excused is None else self.excused[kept],
        )

    @cached_property
    def repeats(self) -> np.ndarray:
        """By point: it is like the one before, so the same set-points serve both best."""
        same = np.zeros(len(self), bool)
        if len(self) > 1 and not self.grid.controllers.settings:
            excused = np.zeros(len(self)) if self.excused is None else self.excused
            tables = np.array(self.grid.first_alike)[self.slots], excused, self.on, self.drawn, self.free
            same[1:] = [one is other for one, other in pairwise(self.circuits)]
            for table in map(np.atleast_2d, tables):
                same[1:] &= (table[:, 1:] == table[:, :-1]).all(axis=0)
        return same

    @cached_property
    def ceiling(self) -> np.ndarray:
        """By monitor."""
        ceiling = self.grid.envelope.ceiling[:, self.slots]
        if self.excused is None or self.grid.tolerated is None:
            return ceiling
        return np.where(self.excused, self.grid.tolerated.ceiling[:, self.slots], ceiling)

    @cached_property
    def unchecked(self) -> np.ndarray:
        """Relief is under way in a grid that has no power flow without it."""
        return np.isinf(self.ceiling).all(axis=0)

    def with_dispatch(self, dispatch: np.ndarray) -> np.ndarray:
        """The power drawn when the devices that are free feed `dispatch` [device, point]."""
        drawn = self.drawn.copy()
        drawn[self.grid.device_units] -= dispatch * self.free
        return drawn

    @cached_property
    def _regulating(self) -> np.ndarray:
        """`on`, as the power flow takes it: a `gen` under a set-point holds no voltage."""
        by_power = self.grid.starts_on_order.copy()
        if self.left_alone is not None:
            by_power[self.grid.device_units[self.left_alone]] = False
        return self.on & ~by_power[:, None]

    @cached_property
    def _topologies(self) -> list[tuple[Circuit, np.ndarray]]:
        groups: dict[Circuit, list[int]] = {}
        for point, circuit in enumerate(self.circuits):
            groups.setdefault(circuit, []).append(point)
        return [(circuit, np.array(points)) for circuit, points in groups.items()]

    def controlled_taps(self, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[controller, point]: the steps when each begins, and when it ends."""
        if not self.grid.controllers.settings:
            return np.zeros((0, len(self))), np.zeros((0, len(self)))
        return self.grid.controllers.follow(self.circuits, self.times_s, drawn, self._regulating)

    def flows(
        self, drawn: np.ndarray, settled_only: bool = False, among: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, Flow]]:
        """The points of each topology, with their flow. One in which a tap controller acts comes twice."""
        variants, units = (
            [(np.ones(len(self), bool) if among is None else among, drawn)],
            self.grid.controllers.units,
        )
        if len(units):
            before, after = drawn.copy(), drawn.copy()
            before[units], after[units] = self.controlled_taps(drawn)
            variants = [(variants[0][0], after), ((before != after).any(axis=0) & (not settled_only), before)]
        for wanted, powers in variants:
            for circuit, points in self._topologies:
                if len(points := points[wanted[points]]):
                    yield points, circuit.solve(powers[:, points], self._regulating[:, points])

    def readings(self, drawn: np.ndarray) -> np.ndarray:
        """By monitor; NaN where the power flow has no solution."""
        values = np.full((len(self.grid.envelope.nominal), len(self)), -np.inf)
        for points, flow in self.flows(drawn):
            values[:, points] = np.maximum(
                values[:, points], np.where(flow.converged, readings(flow), np.nan)
            )
        return values

    def excess(self, drawn: np.ndarray) -> np.ndarray:
        """By monitor: how far each limit is broken."""
        excess = self.readings(drawn) - self.ceiling
        return np.where(np.isnan(excess), np.where(self.unchecked, -np.inf, np.inf), excess)

    def safe(self, drawn: np.ndarray) -> np.ndarray:
        return self.excess(drawn).max(axis=0) <= TOLERANCE

    def balanced(self, dispatch: np.ndarray) -> np.ndarray:
        """The dispatch in which each forming unit gives what its island takes, whatever its ratings."""
        dispatch = dispatch * self.free
        if formers := list(self.grid.formers.values()):
            for points, flow in self.flows(self.with_dispatch(dispatch), settled_only=True):
                dispatch[np.array(formers)[:, None], points] += flow.imbalance
        return dispatch

    def accepts(self, dispatch: np.ndarray) -> np.ndarray:
        """Whether the grid's limits and the forming units' ratings hold with a dispatch that is balanced."""
        accepted = self.safe(self.with_dispatch(dispatch))
        for device in self.grid.formers.values():
            within = self.grid.devices[device].within_ratings(dispatch[device], self.slots)
            accepted &= within | ~self.free[device]
        return accepted
