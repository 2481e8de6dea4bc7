"""An AC power flow for many operating points of one topology at once, with its sensitivities."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from restoration_agent.planner.network.demand import Demand
from restoration_agent.planner.network.iteration import voltages
from restoration_agent.planner.network.sensitivity import Quantities
from restoration_agent.planner.network.wiring import Tapped, Wiring, sum_by


class Circuit(Wiring):
    """A network with given switch positions, ready to be solved."""

    def solve(self, drawn: np.ndarray, on: np.ndarray) -> Flow:
        """`drawn` [unit, case] is the complex power taken at nominal voltage; `on` marks connected units.

        A generator holds its voltage while it is on, and is plain P and Q otherwise. A tap's `drawn` is its
        steps, whether on or not. A case that does not converge is returned as it would be with no load.
        """
        free, tapped, demand = self.free_count, Tapped(self, drawn), Demand(self, drawn, on)
        voltage = np.empty((self.point_count, drawn.shape[1]), complex)
        voltage[:free], converged, stiff = voltages(tapped, demand)
        voltage[free:] = self.fixed_voltage[:, None]
        if self.shorted or not converged.all():
            converged &= not self.shorted
            voltage, stiff = np.where(converged, voltage, tapped.no_load), stiff & converged
            demand.drop(~converged)
        return Flow(self, voltage, on, converged, tapped, demand, stiff)


@dataclass(frozen=True, eq=False)
class Flow:
    """A solved power flow. The last axis of each array runs over the cases."""

    circuit: Circuit
    voltage: np.ndarray  # by point
    on: np.ndarray
    converged: np.ndarray
    tapped: Tapped
    demand: Demand
    stiff: np.ndarray  # it took Newton's method

    @cached_property
    def power(self) -> np.ndarray:
        """Drawn at each point of unknown voltage."""
        return self.demand.at(self.voltage[: self.circuit.free_count])

    @cached_property
    def vm_pu(self) -> np.ndarray:
        """By node; zero where it is dead."""
        return np.abs(self.voltage).take(self.circuit.point_of_node, axis=0)

    @cached_property
    def current(self) -> np.ndarray:
        """[terminal, branch, case], into the branch."""
        return self.tapped.currents(self.voltage)

    @cached_property
    def terminal_loading(self) -> np.ndarray:
        branches = self.circuit.network.branches
        loading = np.abs(self.current)
        loading *= branches.per_rating
        if len(by_power := branches.by_power.nonzero()[0]):
            loading[:, by_power] *= self.vm_pu[branches.ends[:, by_power]]
        return loading

    @property
    def loading(self) -> np.ndarray:
        """By branch; 1 is its rating."""
        return np.maximum(*self.terminal_loading)

    @property
    def losses_mw(self) -> np.ndarray:
        taken = (self.voltage.take(self.circuit.ends, axis=0) * self.current.conj()).real
        return self.circuit.network.branches.lossy @ (taken[0] + taken[1])

    @cached_property
    def imbalance(self) -> np.ndarray:
        """[former, case]: the power that its virtual source delivers; zero while its switch is open."""
        circuit, points = self.circuit, self.circuit.former_points
        terminals, branches, formers = np.nonzero(circuit.ends[:, :, None] == points)
        voltage = self.voltage[points]
        shunt = (circuit.point_of_node == points[:, None]) @ circuit.network.nodes.shunt
        current = sum_by(formers, self.current[terminals, branches], len(points)) + shunt[:, None] * voltage
        delivered = voltage * current.conj() + self.demand.at(self.voltage)[points]
        return delivered * (points < circuit.point_count - 1)[:, None]

    def quantities(self, cases: np.ndarray) -> Quantities:
        """Empty columns for the given cases, to be filled and differentiated."""
        return Quantities(self.tapped, self.demand, self.voltage, self.stiff, cases)

    def add_loadings(self, quantities: Quantities, columns: np.ndarray, branches: np.ndarray) -> None:
        cases, table = quantities.cases[columns], self.circuit.network.branches
        terminals = self.terminal_loading[:, branches, cases].argmax(axis=0)
        current, loading = (
            self.current[terminals, branches, cases],
            self.terminal_loading[terminals, branches, cases],
        )
        weights = current.conj() * loading / np.maximum(np.abs(current) ** 2, 1e-24)
        quantities.add_currents(columns, terminals, branches, weights)
        if (here := table.by_power[branches]).any():
            nodes = table.ends[terminals[here], branches[here]]
            per_pu = loading[here] / np.maximum(self.vm_pu[nodes, cases[here]], 1e-12)
            quantities.add_voltages(columns[here], nodes, per_pu)

    def loss_model(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The losses' gradient [unit, case], and the resistance matrix R that curves them by dS* R dS."""
        circuit, network = self.circuit, self.circuit.network
        quantities = self.quantities(np.arange(len(self.converged)))
        counted = np.broadcast_to(network.branches.lossy[:, None], self.current.shape)
        terminals, branches, cases = np.nonzero(counted)
        ends = circuit.ends[terminals, branches]
        quantities.add_phasors(cases, ends, self.current[counted].conj())
        quantities.add_currents(cases, terminals, branches, self.voltage[ends, cases].conj())
        points = np.where(network.units.table[units] == "tap", -1, circuit.point_of_unit[units])
        phase = np.exp(1j * np.angle(self.voltage[points, 0]))
        resistance = (circuit.z_columns(points)[points] * np.outer(phase.conj(), phase)).real
        return quantities.gradient()[units], (resistance + resistance.T) / 2
