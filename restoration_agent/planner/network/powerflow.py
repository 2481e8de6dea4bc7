"""An AC power flow for many operating points of one topology at once, with its sensitivities.

It iterates V = V0 + Z conj(S / V) on one factorised admittance matrix, so meshes, phase shifts and
shunts need no special case.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix
from scipy.sparse.linalg import splu

from restoration_agent.planner.network.network import Network, components

MAX_ITERATIONS = 60
TOLERANCE_PU = 1e-9
SENSITIVITY_TOLERANCE = 1e-5


class Circuit:
    """The live part of a network with given switch positions. Closed switches fuse nodes into points."""

    def __init__(self, network: Network, closed: np.ndarray) -> None:
        self.network = network
        self.live_zones = network.live_zones(closed)
        self.live_nodes = self.live_zones[network.zone_of_node]
        self.live_units = self.live_zones[network.zone_of_unit]
        self._number_points(closed)
        self._factorise()

    def _number_points(self, closed: np.ndarray) -> None:
        """Points of unknown voltage come first, then the sources, then one for all dead nodes."""
        network = self.network
        fused = components(network.node_count, network.switches.start[closed], network.switches.end[closed])
        source_groups, first = np.unique(fused[network.sources.node], return_index=True)
        free = np.zeros(network.node_count, bool)
        free[fused[self.live_nodes]] = True
        free[source_groups] = False
        self.free_count = int(free.sum())
        self.point_count = self.free_count + len(source_groups) + 1
        number = np.where(free, np.cumsum(free) - 1, self.point_count - 1)
        number[source_groups] = self.free_count + np.arange(len(source_groups))
        self.point_of_node = number[fused]
        self.point_of_unit = self.point_of_node[network.units.node]
        self._fixed_voltage = np.append(network.sources.voltage[first], 0)
        # Two sources of different voltage on one busbar: a short circuit, not a power flow.
        held = self._fixed_voltage[self.point_of_node[network.sources.node] - self.free_count]
        self._shorted = bool((np.abs(held - network.sources.voltage) > 1e-9).any())

    def _factorise(self) -> None:
        branches, free = self.network.branches, self.free_count
        self.start, self.end = self.point_of_node[branches.start], self.point_of_node[branches.end]
        forth, back = 1 / branches.impedance, 1 / branches.impedance_back
        # [terminal, voltage at start or end, branch]
        self.admittance = np.array(
            [
                [(forth + branches.shunt_start) / np.abs(branches.tap) ** 2, -forth / branches.tap.conj()],
                [-back / branches.tap, back + branches.shunt_end],
            ]
        )
        rows = np.concatenate([self.start, self.start, self.end, self.end, self.point_of_node])
        columns = np.concatenate([self.start, self.end, self.start, self.end, self.point_of_node])
        values = np.concatenate([self.admittance.ravel(), self.network.nodes.shunt])
        inner, outer = (rows < free) & (columns < free), (rows < free) & (columns >= free)
        self._no_load_voltage = np.zeros(free, complex)
        if free:
            self._lu = splu(csc_matrix((values[inner], (rows[inner], columns[inner])), shape=(free, free)))
            current = np.zeros(free, complex)
            np.add.at(current, rows[outer], -values[outer] * self._fixed_voltage[columns[outer] - free])
            self._no_load_voltage = self._lu.solve(current)

    def no_load_voltage(self, nodes: np.ndarray) -> np.ndarray:
        return np.append(self._no_load_voltage, self._fixed_voltage)[self.point_of_node[nodes]]

    def times_z(self, current: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self._lu.solve(current, "T" if transposed else "N") if current.size else current

    @cached_property
    def _sum_by_point(self) -> csr_matrix:
        count = len(self.point_of_unit)
        layout = (np.ones(count), self.point_of_unit, np.arange(count + 1))
        return csc_matrix(layout, shape=(self.point_count, count))

    @cached_property
    def regulators(self) -> np.ndarray:
        """The live units that hold a voltage."""
        holds = ~np.isnan(self.network.units.vm_set_pu)
        return np.flatnonzero(holds & (self.point_of_unit < self.free_count))

    def solve(self, drawn: np.ndarray, on: np.ndarray) -> Flow:
        """`drawn` [unit, case] is the complex power taken at nominal voltage; `on` marks connected units."""
        free, cases = self.free_count, drawn.shape[1]
        is_gen = ~np.isnan(self.network.units.vm_set_pu)[:, None]
        steady = (self._sum_by_point @ (drawn * is_gen))[:free] if is_gen.any() else np.zeros((free, cases))
        demand = (self._sum_by_point @ drawn)[:free] - steady
        shares = self._zip_shares(on)
        regulation = _Regulation(self, on) if len(self.regulators) else None
        no_load = self._no_load_voltage[:, None]
        voltage = np.repeat(no_load, cases, axis=1)
        power, change = demand + steady, np.zeros(cases)
        with np.errstate(all="ignore"):
            for iteration in range(MAX_ITERATIONS):
                if shares is not None:
                    power = _at_voltage(demand, np.abs(voltage), shares) + steady
                total = power if regulation is None else regulation.added_to(power)
                updated = no_load - self.times_z((total / voltage).conj())
                change = np.abs(updated - voltage).max(axis=0, initial=0)
                voltage = updated
                if regulation is not None:
                    change = np.maximum(change, regulation.correct(voltage))
                hopeless = ~(change < 0.05) & (iteration > 8)
                if ((change < TOLERANCE_PU) | hopeless).all():
                    break
        converged = (change < 100 * TOLERANCE_PU) & (not self._shorted)
        voltage = np.where(converged, voltage, no_load)
        fixed = np.repeat(self._fixed_voltage[:, None], cases, axis=1)
        return Flow(self, np.vstack([voltage, fixed]), np.where(converged, total, 0), on, converged)

    def _zip_shares(self, on: np.ndarray) -> np.ndarray | None:
        """[4, point, case]. As pandapower does: the plain mean over a bus's loads, for all its power."""
        units = self.network.units
        if not units.zip_shares.any():
            return None
        shares = np.zeros((4, self.point_count, on.shape[1]))
        affected = np.isin(self.point_of_unit, self.point_of_unit[units.zip_shares.any(axis=1)])
        for rank in np.unique(units.zip_rank[affected & (units.zip_rank >= 0)]):
            loads = np.flatnonzero(units.zip_rank == rank)
            count = on[loads].sum(axis=0)
            mean = units.zip_shares[loads].T @ on[loads] / np.maximum(count, 1)
            point = self.point_of_unit[loads[0]]
            shares[:, point] = np.where(count > 0, mean, shares[:, point])
        return shares[:, : self.free_count]


def _at_voltage(demand: np.ndarray, vm_pu: np.ndarray, shares: np.ndarray) -> np.ndarray:
    active = 1 + shares[0] * (vm_pu - 1) + shares[1] * (vm_pu**2 - 1)
    reactive = 1 + shares[2] * (vm_pu - 1) + shares[3] * (vm_pu**2 - 1)
    return demand.real * active + 1j * demand.imag * reactive


class _Regulation:
    """The reactive power with which generators hold their voltages."""

    def __init__(self, circuit: Circuit, on: np.ndarray) -> None:
        self.points = circuit.point_of_unit[circuit.regulators]
        self.vm_set_pu = circuit.network.units.vm_set_pu[circuit.regulators, None]
        self.holding = on[circuit.regulators]
        self.q_mvar = np.zeros(self.holding.shape)
        unit_currents = np.zeros((circuit.free_count, len(self.points)), complex)
        unit_currents[self.points, np.arange(len(self.points))] = 1
        phase = np.exp(1j * np.angle(circuit._no_load_voltage[self.points]))
        rise = (circuit.times_z(unit_currents)[self.points] * np.outer(phase.conj(), phase)).imag
        both_hold = self.holding.T[:, :, None] & self.holding.T[:, None, :]
        self.q_per_pu = np.linalg.pinv(rise * both_hold, rcond=1e-10)

    def added_to(self, power: np.ndarray) -> np.ndarray:
        total = power.astype(complex)
        np.add.at(total, self.points, -1j * self.q_mvar)
        return total

    def correct(self, voltage: np.ndarray) -> np.ndarray:
        error_pu = (self.vm_set_pu - np.abs(voltage[self.points])) * self.holding
        self.q_mvar += np.einsum("cgh,hc->gc", self.q_per_pu, error_pu)
        return np.abs(error_pu).max(axis=0)


@dataclass(frozen=True, eq=False)
class Flow:
    """A solved power flow. The last axis of each array runs over the cases."""

    circuit: Circuit
    voltage: np.ndarray  # by point
    power: np.ndarray  # drawn at each point of unknown voltage
    on: np.ndarray
    converged: np.ndarray

    @cached_property
    def vm_pu(self) -> np.ndarray:
        """By node; zero where it is dead."""
        return np.abs(self.voltage)[self.circuit.point_of_node]

    @cached_property
    def current(self) -> np.ndarray:
        """[terminal, branch, case], into the branch."""
        circuit = self.circuit
        at_start, at_end = self.voltage[circuit.start], self.voltage[circuit.end]
        return circuit.admittance[:, 0, :, None] * at_start + circuit.admittance[:, 1, :, None] * at_end

    @cached_property
    def terminal_loading(self) -> np.ndarray:
        branches = self.circuit.network.branches
        return np.abs(self.current) / np.array([branches.rated_start, branches.rated_end])[:, :, None]

    @property
    def loading(self) -> np.ndarray:
        """By branch; 1 is its rating."""
        return self.terminal_loading.max(axis=0)

    @property
    def losses_mw(self) -> np.ndarray:
        ends = np.array([self.voltage[self.circuit.start], self.voltage[self.circuit.end]])
        return (ends * self.current.conj()).real.sum(axis=(0, 1))

    def voltage_gradient(self, nodes: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """[unit, pair]: g with d vm = Re(conj(g) dS) for more power dS drawn, at each (node, case)."""
        return self._gradient(self._voltage_weights(self.circuit.point_of_node[nodes], cases), cases)

    def loading_gradient(self, branches: np.ndarray, cases: np.ndarray) -> np.ndarray:
        circuit, pairs = self.circuit, np.arange(len(cases))
        terminal = self.terminal_loading[:, branches, cases].argmax(axis=0)
        current = self.current[terminal, branches, cases]
        scale = current.conj() * self.terminal_loading[terminal, branches, cases]
        scale /= np.maximum(np.abs(current) ** 2, 1e-24)
        weights = np.zeros((circuit.point_count, len(cases)), complex)
        weights[circuit.start[branches], pairs] += scale * circuit.admittance[terminal, 0, branches]
        weights[circuit.end[branches], pairs] += scale * circuit.admittance[terminal, 1, branches]
        return self._gradient(weights, cases)

    def loss_model(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The losses' gradient [unit, case], and the resistance matrix R that curves them by dS* R dS."""
        circuit = self.circuit
        weights = np.zeros(self.voltage.shape, complex)
        ends = (circuit.start, circuit.end)
        for terminal, points in enumerate(ends):
            np.add.at(weights, points, self.current[terminal].conj())
            for side, other in enumerate(ends):
                np.add.at(
                    weights, other, self.voltage[points].conj() * circuit.admittance[terminal, side, :, None]
                )
        gradient = self._gradient(weights, np.arange(len(self.converged)))[units]
        points = circuit.point_of_unit[units]
        response = np.zeros((circuit.point_count, len(units)), complex)
        response[points, np.arange(len(units))] = points < circuit.free_count
        response[: circuit.free_count] = circuit.times_z(response[: circuit.free_count])
        phase = np.exp(1j * np.angle(self.voltage[points, 0]))
        resistance = (response[points] * np.outer(phase.conj(), phase)).real
        return gradient, (resistance + resistance.T) / 2

    def _voltage_weights(self, points: np.ndarray, cases: np.ndarray) -> np.ndarray:
        weights = np.zeros((self.circuit.point_count, len(cases)), complex)
        weights[points, np.arange(len(cases))] = np.exp(-1j * np.angle(self.voltage[points, cases]))
        return weights

    def _gradient(self, weights: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Of Re(weights . V). Generators that hold a voltage answer a change with reactive power."""
        gradient = self._adjoint(weights, cases)
        regulators = self.circuit.regulators
        if len(regulators):
            points = self.circuit.point_of_unit[regulators]
            for case in np.unique(cases):
                held = np.unique(points[self.on[regulators, case]])
                same = np.full(len(held), case)
                own = self._adjoint(self._voltage_weights(held, same), same)
                pairs = np.flatnonzero(cases == case)
                answer = np.linalg.pinv(own[held].imag) @ gradient[held][:, pairs].imag
                gradient[:, pairs] -= own @ answer
        return gradient[self.circuit.point_of_unit]

    def _adjoint(self, weights: np.ndarray, cases: np.ndarray) -> np.ndarray:
        circuit, free = self.circuit, self.circuit.free_count
        voltage = self.voltage[:free, cases]
        feedback = self.power[:, cases] / voltage**2
        direct = circuit.times_z(weights[:free], transposed=True)
        adjoint = direct
        for _ in range(MAX_ITERATIONS):
            previous, adjoint = adjoint, direct + circuit.times_z(feedback * adjoint.conj(), transposed=True)
            if np.abs(adjoint - previous).max(initial=0) <= SENSITIVITY_TOLERANCE * np.abs(direct).max(
                initial=0
            ):
                break
        gradient = np.zeros(weights.shape, complex)
        gradient[:free] = -adjoint / voltage.conj()
        return gradient
