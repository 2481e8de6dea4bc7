"""How quantities of a solved power flow change with what the units draw, by the adjoint method."""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.network.demand import Demand
from restoration_agent.planner.network.newton import Newton
from restoration_agent.planner.network.wiring import Tapped

MAX_ITERATIONS = 40
TOLERANCE = 1e-5  # relative
FEW_HELD_POINTS = 6  # each costs one more column of the iteration; beyond, the Jacobian is cheaper


class Quantities:
    """Columns, each a real quantity in one case: a weighted sum of voltages, currents and powers drawn."""

    def __init__(
        self, tapped: Tapped, demand: Demand, voltage: np.ndarray, stiff: np.ndarray, cases: np.ndarray
    ) -> None:
        self.wiring, self.tapped, self.demand = tapped.wiring, tapped, demand
        self.cases, self._stiff, self._solved = cases, stiff, voltage
        self.voltage = voltage.take(cases, axis=1)
        self._weights = np.zeros(self.voltage.shape, complex)  # d quantity = Re(weights . dV)
        self._by_point = np.zeros(self.voltage.shape, complex)
        self._currents: list[tuple[np.ndarray, ...]] = []

    def add_phasors(self, columns: np.ndarray, points: np.ndarray, weights: np.ndarray) -> None:
        np.add.at(self._weights.reshape(-1), points * len(self.cases) + columns, weights)

    def add_voltages(self, columns: np.ndarray, nodes: np.ndarray, scale: np.ndarray | float = 1.0) -> None:
        """Their sizes."""
        points = self.wiring.point_of_node[nodes]
        self.add_phasors(columns, points, scale * np.exp(-1j * np.angle(self.voltage[points, columns])))

    def add_currents(
        self, columns: np.ndarray, terminals: np.ndarray, branches: np.ndarray, weights: np.ndarray
    ) -> None:
        admittance = self.tapped.admittance_of(terminals, branches, self.cases[columns])
        self.add_phasors(columns, self.wiring.start[branches], weights * admittance[0])
        self.add_phasors(columns, self.wiring.end[branches], weights * admittance[1])
        self._currents.append((columns, terminals, branches, weights))

    def add_deliveries(self, columns: np.ndarray, points: np.ndarray, scale: np.ndarray) -> None:
        """Re(conj(scale) S), of the power S that the source at each point delivers."""
        scale = scale * (points < self.wiring.point_count - 1)
        self._by_point[points, columns] += scale
        terminals, branches, items = np.nonzero(
            self.wiring.ends[:, :, None] == np.where(scale != 0, points, -1)
        )
        weights = scale * self.voltage[points, columns].conj()
        self.add_currents(columns[items], terminals, branches, weights[items])

    def gradient(self) -> np.ndarray:
        """[unit, column]: g with d quantity = Re(conj(g) dS), for more power dS drawn or more tap steps."""
        free, by_point = self.wiring.free_count, self._by_point.copy()
        if free and len(self.cases):
            with np.errstate(all="ignore"):
                by_point[:free] = self._through_voltages()
        gradient = self.demand.by_unit(by_point, self.voltage, self.cases)
        if len(self.tapped.steps):
            self._add_taps(gradient, by_point)
        return gradient

    def _through_voltages(self) -> np.ndarray:
        demand, weights, cases = self.demand, self._weights[: self.wiring.free_count], self.cases
        if not demand.regulated:
            gradient, settled = self._adjoint(weights, cases)
        elif len(demand.points) <= FEW_HELD_POINTS:
            gradient, settled = self._regulated_adjoint(weights)
        else:
            gradient, settled = np.zeros_like(weights), np.zeros(len(cases), bool)
        for case in set(cases[~settled | self._stiff[cases]].tolist()):
            here = cases == case
            gradient[:, here] = Newton(self.tapped, demand, case).gradient(
                self._solved[:, case], weights[:, here]
            )
        return gradient

    def _regulated_adjoint(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Generators that hold a voltage answer a change with reactive power."""
        points, count = self.demand.points, len(self.cases)
        distinct, place = np.unique(self.cases, return_inverse=True)
        own = np.zeros((len(weights), len(distinct), len(points)), complex)
        holding = self.demand.holding[:, distinct]
        own[points, :, np.arange(len(points))] = (
            np.exp(-1j * np.angle(self._solved[points][:, distinct])) * holding
        )
        both, settled = self._adjoint(
            np.hstack([weights, own.reshape(len(own), -1)]),
            np.append(self.cases, distinct.repeat(len(points))),
        )
        both[:, ~settled] = 0
        gradient, own = both[:, :count], both[:, count:].reshape(own.shape)
        inverse = np.linalg.pinv((own[points].imag * holding[:, :, None]).transpose(1, 0, 2))
        answer = np.einsum("cgh,hc->cg", inverse[place], gradient[points].imag)
        gradient = gradient - np.einsum("pcg,cg->pc", own[:, place], answer)
        return gradient, settled[:count] & np.all(settled[count:].reshape(-1, len(points)), axis=1)[place]

    def _adjoint(self, weights: np.ndarray, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient by free point with no voltage held, and for each column whether it has settled."""
        voltage = self._solved[: len(weights)].take(cases, axis=1)
        feedback = np.asarray(self.demand.at(voltage, cases) / voltage**2, order=self.wiring.layout)
        slope = None if self.demand.shares is None else self.demand.slope(np.abs(voltage), cases) / voltage
        adjoint = direct = self.tapped.times_z_transposed(weights, cases)
        enough = TOLERANCE * np.abs(direct).max(axis=0)
        for iteration in range(MAX_ITERATIONS):
            more = feedback * adjoint.conj()
            if slope is not None:
                more -= (slope * adjoint.conj()).real * voltage.conj() / np.abs(voltage)
            previous, adjoint = adjoint, direct + self.tapped.times_z_transposed(more, cases)
            if iteration and (settled := np.abs(adjoint - previous).max(axis=0) <= enough).all():
                break
        return -adjoint / voltage.conj(), settled

    def _add_taps(self, gradient: np.ndarray, by_point: np.ndarray) -> None:
        """A step makes a branch take more current at the same voltages, which acts like more demand."""
        wiring, network = self.wiring, self.wiring.network
        branches, units = network.tapped
        slope = network.tap_curves.slope(
            network.branches.tap_curve[branches], self.tapped.steps[:, self.cases], wiring.charged[branches]
        )
        ends = wiring.ends[:, branches]
        at_ends = self.voltage[ends]
        worth = by_point[ends] * at_ends.conj() * (ends < wiring.free_count)[:, :, None]
        place = np.full(len(wiring.start), -1)
        place[branches] = np.arange(len(branches))
        for columns, terminals, weighed, weights in self._currents:
            here = place[weighed] >= 0
            np.add.at(worth, (terminals[here], place[weighed[here]], columns[here]), weights[here])
        more_current = slope[:, 0] * at_ends[0] + slope[:, 1] * at_ends[1]
        np.add.at(gradient, units, (worth * more_current).real.sum(axis=0))
