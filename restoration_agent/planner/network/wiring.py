"""The linear part of a power flow: a topology's admittance matrix, factorised once for all taps."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import SuperLU, splu

from restoration_agent.planner.network.graph import first_connected
from restoration_agent.planner.network.network import Network

DENSE_POINTS = 40  # up to here an explicit inverse is faster than sparse factors


def sum_by(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """[group, case]: the sums of the rows of `values`."""
    cases = values.shape[1]
    sums = np.zeros(count * cases, values.dtype)
    flat = groups if cases == 1 else (groups[:, None] * cases + np.arange(cases)).ravel()
    np.add.at(sums, flat, values.ravel())
    return sums.reshape(count, cases)


def factorised(size: int, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> SuperLU:
    """Entries at one place add up. A grid's matrix has hardly any fill, so dense blocks do not pay."""
    order = np.argsort(columns * size + rows)
    first = np.zeros(size + 1, np.intc)
    np.cumsum(np.bincount(columns, minlength=size), out=first[1:])
    matrix = csc_matrix((values[order], rows[order].astype(np.intc), first), shape=(size, size))
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1)


class Wiring:
    """The live part of a network with given switch positions. Closed switches fuse nodes into points."""

    def __init__(self, network: Network, closed: np.ndarray) -> None:
        self.network, self.closed = network, closed.copy()
        self.live_zones = network.live_zones(closed)
        self.live_nodes = self.live_zones[network.zone_of_node]
        self.live_units = self.live_zones[network.zone_of_unit]
        self._number_points(closed)
        self.ends = self.point_of_node[network.branches.ends]
        self.start, self.end = self.ends
        self.charged = self._charged(closed)
        branches = network.branches
        # [terminal, voltage at start or end, branch]
        self.admittance = (
            branches.admittance if network.charges_open_branches else branches.admittance_with(self.charged)
        )
        # The point that each former holds; the dead one while it holds none.
        self.former_points = self.point_of_node[network.formers.node]
        if len(self.former_points):
            forming = closed[network.former_switches] & (self.former_points >= self.free_count)
            self.former_points[~forming] = self.point_count - 1
        self._factorise()

    def _number_points(self, closed: np.ndarray) -> None:
        """Points of unknown voltage come first, then the sources, then one for all dead nodes."""
        network, sources = self.network, self.network.sources
        fused = first_connected(
            network.node_count, network.switches.start[closed], network.switches.end[closed]
        )
        voltages: dict[int, complex] = {}
        # Two sources of different voltage on one busbar: a short circuit, not a power flow.
        self.shorted = False
        for group, voltage in zip(fused[sources.node].tolist(), sources.voltage.tolist(), strict=True):
            self.shorted |= abs(voltages.setdefault(group, voltage) - voltage) > 1e-9
        source_groups = sorted(voltages)
        free = self.live_nodes & (fused == np.arange(network.node_count))
        free[source_groups] = False
        self.free_count = int(np.count_nonzero(free))
        self.point_count = self.free_count + len(source_groups) + 1
        number = np.full(network.node_count, self.point_count - 1)
        number[free] = np.arange(self.free_count)
        number[source_groups] = np.arange(self.free_count, self.point_count - 1)
        self.point_of_node = number[fused]
        self.point_of_unit = self.point_of_node[network.units.node]
        self.fixed_voltage = np.array([*(voltages[group] for group in source_groups), 0], complex)

    def _charged(self, closed: np.ndarray) -> np.ndarray:
        """The branches whose shunts count. Without them, one that is open at an end carries nothing."""
        network = self.network
        if network.charges_open_branches:
            return np.ones(len(self.start), bool)
        behind = network.switches.end[~closed]
        loose = np.zeros(self.point_count, bool)
        loose[self.point_of_node[behind[network.nodes.bus_row[behind] < 0]]] = True
        leads = network.branches.table == "switch"
        loose[self.end[leads & loose[self.start] & (network.nodes.bus_row[network.branches.end] < 0)]] = True
        return ~loose[self.ends].any(axis=0)

    def entries(self, admittance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows, columns and values of the matrix over all points. Those at one place add up."""
        shunt = self.network.nodes.shunt
        nodes = shunt.nonzero()[0]
        points = self.point_of_node[nodes]
        return (
            np.concatenate([self.start, self.start, self.end, self.end, points]),
            np.concatenate([self.start, self.end, self.start, self.end, points]),
            np.concatenate([admittance.ravel(), shunt[nodes]]),
        )

    def _factorise(self) -> None:
        free, count = self.free_count, self.point_count
        rows, columns, values = self.entries(self.admittance)
        self._inverse: np.ndarray | None = None
        self.no_load = np.concatenate([np.zeros(free), self.fixed_voltage])
        current = np.zeros(count, complex)
        np.subtract.at(current, rows, values * self.no_load[columns])
        inner = np.maximum(rows, columns) < free
        self.layout: Literal["C", "F"] = "C" if free <= DENSE_POINTS else "F"  # of what `times_z` returns
        if free <= DENSE_POINTS:
            matrix = np.zeros(free * free, complex)
            np.add.at(matrix, (rows * free + columns)[inner], values[inner])
            self._inverse = np.linalg.inv(matrix.reshape(free, free))
        else:
            self._lu = factorised(free, rows[inner], columns[inner], values[inner])
        self.no_load[:free] = self.times_z(current[:free])

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_lu"}

    def __setstate__(self, state: dict[str, object]) -> None:
        """Sparse factors cannot be sent to another process, so they are made anew there."""
        vars(self).update(state)
        self._factorise()

    def no_load_voltage(self, nodes: np.ndarray) -> np.ndarray:
        return self.no_load[self.point_of_node[nodes]]

    def times_z(self, current: np.ndarray, transposed: bool = False) -> np.ndarray:
        if self._inverse is not None:
            return (self._inverse.T if transposed else self._inverse).dot(current)
        # Transposed solves take twice as long, and only a phase shift makes them differ.
        mode = "T" if transposed and not self.network.branches.reciprocal else "N"
        return self._lu.solve(current, mode) if current.size else current

    def z_columns(self, points: np.ndarray, transposed: bool = False) -> np.ndarray:
        """[point, column]: the voltages from a unit current into each of `points`. Sources do not move."""
        response = np.zeros((self.point_count, len(points)), complex)
        response[points, np.arange(len(points))] = 1
        response[: self.free_count] = self.times_z(response[: self.free_count], transposed)
        response[self.free_count :] = 0
        return response

    @cached_property
    def regulators(self) -> np.ndarray:
        """The live units that hold a voltage."""
        holders = self.network.units.holders
        return holders[self.point_of_unit[holders] < self.free_count]

    @cached_property
    def regulated(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct points of the regulators, and which of them each regulator is at."""
        points, place = np.unique(self.point_of_unit[self.regulators], return_inverse=True)
        return points, place

    @cached_property
    def rise_per_mvar(self) -> np.ndarray:
        """Between the regulated points, at no load."""
        points = self.regulated[0]
        phase = np.exp(1j * np.angle(self.no_load[points]))
        return (self.z_columns(points)[points] * np.outer(phase.conj(), phase)).imag


class Tapped:
    """A wiring with the tap positions of each case.

    A moved tap changes four admittances. The currents that make up for that are solved for exactly, from
    the few impedances between the moved terminals, so they cannot slow down or upset the iteration.
    """

    def __init__(self, wiring: Wiring, drawn: np.ndarray) -> None:
        self.wiring = wiring
        branches, units = wiring.network.tapped
        self.steps = drawn[units].real  # [tapped branch, case]
        self.moved = branches[self.steps.any(axis=1)] if len(branches) else branches
        self.no_load = wiring.no_load[:, None]  # [point, case or 1]
        if len(self.moved):
            self._compensate(self.steps[self.steps.any(axis=1)])

    def _compensate(self, steps: np.ndarray) -> None:
        wiring, network, moved = self.wiring, self.wiring.network, self.moved
        admittance = network.tap_curves.admittance(
            network.branches.tap_curve[moved], steps, wiring.charged[moved]
        )
        # [terminal, side, moved branch, case]
        self.change = (admittance - wiring.admittance[:, :, moved, None]) * (steps != 0)
        self._points, size, each = wiring.ends[:, moved].ravel(), 2 * len(moved), np.arange(len(moved))
        blocks = np.zeros((steps.shape[1], 2, len(moved), 2, len(moved)), complex)
        blocks[:, :, each, :, each] = self.change.transpose(2, 3, 0, 1)
        change = blocks.reshape(-1, size, size)
        self._columns = wiring.z_columns(self._points)
        # [case, terminal, terminal]: the currents, from the voltages that there would be without them
        self._gain = np.linalg.solve(np.eye(size) + change @ self._columns[self._points], change)
        self.no_load = self.no_load - self._columns @ (self._gain @ wiring.no_load[self._points]).T
        self._inner = np.flatnonzero(self._points < wiring.free_count)

    @cached_property
    def _rows(self) -> np.ndarray:
        return self.wiring.z_columns(self._points, transposed=True)

    def times_z(self, current: np.ndarray) -> np.ndarray:
        """`current` has a column for each case."""
        voltage = self.wiring.times_z(current)
        if not len(self.moved):
            return voltage
        made_up = np.einsum("ckj,jc->kc", self._gain[:, :, self._inner], voltage[self._points[self._inner]])
        return voltage - self._columns[: len(voltage)] @ made_up

    def times_z_transposed(self, weights: np.ndarray, cases: np.ndarray) -> np.ndarray:
        result = self.wiring.times_z(weights, transposed=True)
        if not len(self.moved):
            return result
        made_up = np.einsum(
            "cjk,jc->kc", self._gain[:, self._inner][cases], result[self._points[self._inner]]
        )
        return result - self._rows[: len(result)] @ made_up

    def admittance(self, case: int) -> np.ndarray:
        admittance = self.wiring.admittance.copy()
        if len(self.moved):
            admittance[:, :, self.moved] += self.change[..., case]
        return admittance

    def admittance_of(self, terminals: np.ndarray, branches: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """[side, item]"""
        admittance = self.wiring.admittance[terminals, :, branches]
        if len(self.moved):
            place = np.full(len(self.wiring.start), -1)
            place[self.moved] = np.arange(len(self.moved))
            here = place[branches] >= 0
            admittance[here] += self.change[terminals[here], :, place[branches[here]], cases[here]]
        return admittance.T

    def currents(self, voltage: np.ndarray) -> np.ndarray:
        """[terminal, branch, case], into the branch."""
        admittance, (at_start, at_end) = self.wiring.admittance, voltage.take(self.wiring.ends, axis=0)
        current = admittance[:, 0, :, None] * at_start
        current += admittance[:, 1, :, None] * at_end
        if len(moved := self.moved):
            current[:, moved] += self.change[:, 0] * at_start[moved] + self.change[:, 1] * at_end[moved]
        return current
