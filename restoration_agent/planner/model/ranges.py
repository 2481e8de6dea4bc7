"""The paper's big Ms, each as small as the problem's data allow."""

from __future__ import annotations

from collections import Counter

import numpy as np

from restoration_agent.planner.model.circuit import Circuit
from restoration_agent.planner.network.graph import components, on_cycles
from restoration_agent.planner.network.limits import TOLERANCE
from restoration_agent.planner.problem.problem import Problem

INNER_VM_PU = (0.5, 1.5)  # assumed of a point with no limit of its own, such as a transformer's star point
LOSS_FACTOR = 2.0  # at the point of voltage collapse, a line loses as much as it delivers
MOST_HELD = 100.0  # times all other power: an M for a generator's Q beyond it would spoil the arithmetic
# A branch that can change V by less is a plain connection: coefficients that small make solvers fail.
NEGLIGIBLE_DROP = 2e-5


class Ranges:
    """Arrays end with the period. v is a squared voltage, and all limits have the power flow's tolerance."""

    def __init__(self, problem: Problem, circuit: Circuit) -> None:
        self.problem, self.circuit, self.network = problem, circuit, circuit.network
        envelope, slots, branches = problem.grid.envelope, problem.periods.slots, self.network.branches
        self.v_low, self.v_high = self._voltages()
        vm_low, vm_high = np.sqrt(self.v_low), np.sqrt(self.v_high)
        ends = circuit.point[branches.ends]
        # [terminal, branch, period]: a current or, where `by_power`, an apparent power; inf if unrated.
        rated = np.array([branches.rated_start, branches.rated_end])[:, :, None]
        self.rating = rated * (envelope.max_loading[:, slots] + TOLERANCE)
        self._terminal_current = self.rating / np.where(branches.by_power[:, None], vm_low[ends], 1).clip(
            1e-3
        )
        self._terminal_mva = self._terminal_current * vm_high[ends]
        self.assumed = False  # whether an M had to be set that the data do not prove
        self.current = {branch: self._rated_current(branch) for branch in circuit.branch_ends}
        unit_mva, fed_mw = self._unit_sizes()
        shunts = np.abs(circuit.shunt)
        for branch, (start, end) in circuit.branch_ends.items():
            shunts[start] += max(abs(section.near) / section.ratio for section in circuit.sections[branch])
            shunts[end] += max(abs(section.far) for section in circuit.sections[branch])
        self._size_mva = shunts[:, None] * self.v_high  # by point: the most that it draws or feeds
        np.add.at(self._size_mva, circuit.point_of_unit, unit_mva)
        self.held_mvar = {unit: self._held_mvar(unit) for unit in circuit.holders}
        for unit, (low, high) in self.held_mvar.items():
            self._size_mva[circuit.point_of_unit[unit]] += max(-low, high)
        self._cap_currents()
        self.switch_mva = self._switch_mva()
        # The most active power that can flow towards the healthy grid. A negative resistance makes some.
        sections = [section for some in circuit.sections.values() for section in some]
        lossy = (
            all(min(s.z.real, s.near.real, s.far.real) >= 0 for s in sections)
            and circuit.shunt.real.min() >= 0
        )
        self.returned_mw = fed_mw[problem.area.region_of_unit >= 0].sum(axis=0) + (0 if lossy else np.inf)

    def _voltages(self) -> tuple[np.ndarray, np.ndarray]:
        circuit, network, envelope = self.circuit, self.network, self.problem.grid.envelope
        slots = self.problem.periods.slots
        low, high = np.zeros((circuit.count, len(slots))), np.full((circuit.count, len(slots)), np.inf)
        np.maximum.at(low, circuit.point, np.maximum(envelope.vm_min_pu[:, slots] - TOLERANCE, 0) ** 2)
        np.minimum.at(high, circuit.point, (envelope.vm_max_pu[:, slots] + TOLERANCE) ** 2)
        source = circuit.point[network.sources.node]
        low[source] = high[source] = np.abs(network.sources.voltage[:, None]) ** 2
        # Behind a switch a branch has its bus's voltage or, with no current, what its far end gives.
        own_low, own_high = low.copy(), high.copy()
        open_ends = {point: ends for point, ends in self._stubs().items() if np.isinf(high[point]).all()}
        for point, (_, bus) in open_ends.items():
            own_low[point], own_high[point] = low[bus], high[bus]
        for point, (branch, _) in open_ends.items():
            start, end = circuit.branch_ends[branch]
            gains = [
                1 / s.ratio / abs(1 + s.z * s.far) ** 2
                if point == end
                else s.ratio / abs(1 + s.z * s.near) ** 2
                for s in circuit.sections[branch]
            ]
            low[point] = np.minimum(own_low[point], own_low[start + end - point] * min(gains))
            high[point] = np.maximum(own_high[point], own_high[start + end - point] * max(gains))
        return low, np.where(np.isinf(high), INNER_VM_PU[1] ** 2, high)

    def _stubs(self) -> dict[int, tuple[int, int]]:
        """Points with one branch, one switch and no more: that branch, and the switch's far point."""
        circuit = self.circuit
        branch_at = {point: branch for branch, ends in circuit.branch_ends.items() for point in ends}
        across = {a: b for ends in circuit.switch_ends.values() for a, b in (ends, ends[::-1])}
        edges = Counter(
            p for ends in (*circuit.branch_ends.values(), *circuit.switch_ends.values()) for p in ends
        )
        busy = {*circuit.point_of_unit, *circuit.sources, *np.flatnonzero(circuit.shunt).tolist()}
        return {
            p: (branch_at[p], across[p]) for p in (branch_at.keys() & across.keys()) - busy if edges[p] == 2
        }

    def _rated_current(self, branch: int) -> np.ndarray:
        """Through its series impedance: what its ratings admit, and the voltages at its ends can drive."""
        (start, end), currents = self.circuit.branch_ends[branch], []
        at_start, at_end = self._terminal_current[:, branch]
        for z, near, far, ratio in self.circuit.sections[branch]:
            vm_start, vm_end = np.sqrt(self.v_high[start] / ratio), np.sqrt(self.v_high[end])
            rated = np.minimum(at_start * ratio**0.5 + abs(near) * vm_start, at_end + abs(far) * vm_end)
            currents.append(np.minimum(rated, (vm_start + vm_end) / abs(z)))
        return np.max(currents, axis=0)

    def _unit_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """By unit: the most apparent power either way, and the most active power that it feeds."""
        problem = self.problem
        demand = problem.demand * (1 + problem.grid.loads.cold_extra * problem.waiting)[:, None]
        size_mva, fed_mw = np.abs(demand), np.maximum(-demand.real, 0)
        for device in problem.grid.devices:
            if not device.stepped:
                fed = np.array(
                    [control.high * control.fed(problem.periods.slots) for control in device.controls]
                )
                size_mva[device.unit] += np.minimum(np.abs(fed).sum(axis=0), device.s_max_mva)
                fed_mw[device.unit] += np.maximum(fed.real, 0).sum(axis=0)
        return size_mva, fed_mw

    def _held_mvar(self, unit: int) -> tuple[float, float]:
        """The least and the most Q of a unit that holds a voltage: its limits, or all that can flow off."""
        circuit, units = self.circuit, self.network.units
        ends = np.array(list(circuit.switch_ends.values()), int).reshape(-1, 2).T
        busbar = components(circuit.count, *ends)
        here = busbar == busbar[circuit.point_of_unit[unit]]
        most = self._size_mva[here].sum(axis=0)
        for branch, (start, end) in circuit.branch_ends.items():
            if here[start] or here[end]:
                most = most + self.current[branch] * INNER_VM_PU[1]
        low, high = max(units.q_min_mvar[unit], -most.max()), min(units.q_max_mvar[unit], most.max())
        cap = MOST_HELD * max(float(self._size_mva.sum(axis=0).max()), 1.0)
        # Beside a source or another such unit, nothing but their limits says who gives the Q.
        rivals = {*circuit.sources, *(circuit.point_of_unit[u] for u in circuit.holders)}
        rivals.discard(circuit.point_of_unit[unit])
        self.assumed |= bool(max(-low, high) > cap or here[list(rivals)].any())
        return float(max(low, -cap)), float(min(high, cap))

    def _cap_currents(self) -> None:
        """A branch on no loop carries no more than all that is drawn and fed. On a loop, power can circle."""
        circuit, network = self.circuit, self.network
        most = LOSS_FACTOR * self._size_mva[circuit.points].sum(axis=0)
        vertex = np.arange(circuit.count)
        real = circuit.point[network.sources.node[~network.sources.virtual]]
        vertex[real] = real[:1]
        looped = on_cycles(circuit.count, *vertex[circuit.point[network.branches.ends]])
        for branch, (start, end) in circuit.branch_ends.items():
            ratio = max(max(section.ratio for section in circuit.sections[branch]), 1)
            lowest = np.minimum(self.v_low[start], self.v_low[end]).clip(INNER_VM_PU[0] ** 2) / ratio
            cap = most / np.sqrt(lowest) * (MOST_HELD if looped[branch] else 1)
            self.current[branch] = np.minimum(self.current[branch], cap)

    def _switch_mva(self) -> dict[int, np.ndarray]:
        """A switch carries no more than the regions' power, nor than the rating of a branch behind it."""
        circuit, grid, stubs = self.circuit, self.problem.grid, self._stubs()
        total = LOSS_FACTOR * self._size_mva[circuit.region >= 0].sum(axis=0)
        most = {}
        for switch, ends in circuit.switch_ends.items():
            most[switch] = total
            for point in set(ends) & stubs.keys():
                branch = stubs[point][0]
                terminal = circuit.branch_ends[branch].index(point)
                most[switch] = np.minimum(most[switch], self._terminal_mva[terminal, branch])
        # A virtual source gives nothing, unless the limits were widened to an imbalance that has no cure.
        first = len(grid.envelope.nominal) - 4 * len(grid.formers)
        ceiling = grid.envelope.ceiling[first:, self.problem.periods.slots]
        tolerated = np.where(ceiling > grid.envelope.nominal[first:, None], ceiling, 0)
        for number, switch in enumerate(grid.formers):
            share = tolerated[4 * number : 4 * number + 4].max(axis=0) + TOLERANCE
            band = share * self.network.formers.s_max_mva[number]
            most[switch] = np.minimum(band, LOSS_FACTOR * self._size_mva.sum(axis=0))
        return most

    def drop(self, branch: int, period: int) -> float:
        """The most by which its impedance can change V."""
        sections, (start, _) = self.circuit.sections[branch], self.circuit.branch_ends[branch]
        volts = max(abs(section.z) for section in sections) * float(self.current[branch][period])
        return (
            2 * volts * float(self.v_high[start, period] / min(s.ratio for s in sections)) ** 0.5 + volts**2
        )

    def is_negligible(self, branch: int, period: int) -> bool:
        return self.drop(branch, period) < NEGLIGIBLE_DROP
