"""The limits that a state must keep, as one vector of monitors: low voltage, high voltage, loading,
and for each grid-forming unit the balance of its island: +P, -P, +Q, -Q."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from restoration_agent.planner.network.network import Network
from restoration_agent.planner.network.powerflow import Flow
from restoration_agent.study.study import Limits

TOLERANCE = 1e-6  # in pu of voltage or of rated current; a tenth of what the audit allows, or less
LOW_VOLTAGE, HIGH_VOLTAGE, LOADING, BALANCE = range(4)
# A forming unit gives what its island takes. Its dispatch may overstate that by this share of its rating,
# which leaves the tangents room for the curvature of the losses.
BALANCE_BAND = 0.01
DIRECTIONS = np.array([1, -1, 1j, -1j])  # of a former's four monitors


def readings(flow: Flow) -> np.ndarray:
    """[monitor, case], signed so that more is worse."""
    network, vm_pu = flow.circuit.network, flow.vm_pu
    nodes, balances = network.node_count, _first_balance(network)
    values = np.empty((balances + 4 * len(network.formers.unit), vm_pu.shape[1]))
    np.negative(vm_pu, out=values[:nodes])
    values[:nodes][~flow.circuit.live_nodes] = -np.inf
    values[nodes : 2 * nodes] = vm_pu
    values[2 * nodes : balances] = flow.loading
    if len(values) > balances:
        share = flow.imbalance / network.formers.s_max_mva[:, None]
        values[balances:] = (share[:, None] * DIRECTIONS.conj()[:, None]).real.reshape(
            values[balances:].shape
        )
    return values


def gradients(flow: Flow, monitors: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """[unit, pair]: how the reading of each (monitor, case) grows with the power drawn, or a tap's step."""
    network = flow.circuit.network
    kind, element = decode(network, monitors)
    quantities = flow.quantities(cases)
    if len(pairs := np.flatnonzero(kind < LOADING)):
        quantities.add_voltages(pairs, element[pairs], np.where(kind[pairs] == LOW_VOLTAGE, -1, 1))
    if len(pairs := np.flatnonzero(kind == LOADING)):
        flow.add_loadings(quantities, pairs, element[pairs])
    if len(pairs := np.flatnonzero(kind == BALANCE)):
        scale = balance_direction(network, monitors[pairs]) / network.formers.s_max_mva[element[pairs]]
        quantities.add_deliveries(pairs, flow.circuit.former_points[element[pairs]], scale)
    return quantities.gradient()


def _first_balance(network: Network) -> int:
    return 2 * network.node_count + len(network.branches.row)


def decode(network: Network, monitors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kind of each monitor, and its node, its branch or its position in `network.formers`."""
    kind = np.minimum(monitors // network.node_count, LOADING)
    element = monitors - kind * network.node_count
    if not len(network.formers.unit):
        return kind, element
    beyond = monitors - _first_balance(network)
    return np.where(beyond < 0, kind, BALANCE), np.where(beyond < 0, element, beyond // 4)


def balance_direction(network: Network, monitors: np.ndarray) -> np.ndarray:
    """1 where the monitor reads a lack of active power, -1 a surplus; 1j and -1j for reactive power."""
    return DIRECTIONS[(monitors - _first_balance(network)) % 4]


def nodes_of(network: Network, monitors: np.ndarray) -> np.ndarray:
    """Their own nodes, both ends of their branches, and the nodes of their grid-forming units."""
    kind, element = decode(network, monitors)
    ends = network.branches.ends[:, element[kind == LOADING]].ravel()
    formers = network.units.node[network.formers.unit[element[kind == BALANCE]]]
    return np.concatenate([element[kind < LOADING], ends, formers])


def local_peaks(flow: Flow, excess: np.ndarray) -> np.ndarray:
    """The monitors that are worse than their neighbours: curing those tends to cure the rest."""
    circuit, nodes = flow.circuit, flow.circuit.network.node_count
    score = excess + 1e-13 * np.arange(len(excess))
    balances, peaks = _first_balance(circuit.network), np.ones(len(excess), bool)
    for first in (0, nodes):
        by_node, around = score[first : first + nodes], np.full(circuit.point_count, -np.inf)
        np.maximum.at(around, circuit.point_of_node, by_node)
        np.maximum.at(around, circuit.ends.ravel(), around[circuit.ends[::-1]].ravel())
        peaks[first : first + nodes] = by_node >= around[circuit.point_of_node]
    by_branch, around = score[2 * nodes : balances], np.full(circuit.point_count, -np.inf)
    np.maximum.at(around, circuit.start, by_branch)
    np.maximum.at(around, circuit.end, by_branch)
    # Feeders meet at a busbar without sharing their current, so a peak at either end will do.
    around[np.bincount(circuit.ends.ravel(), minlength=circuit.point_count) > 3] = -np.inf
    around[circuit.free_count :] = -np.inf
    peaks[2 * nodes : balances] = by_branch >= np.maximum(around[circuit.start], around[circuit.end])
    return peaks


def _loading_limits(network: Network, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """By branch: the most loading, and the row of the line's switch that sets it, or -1."""
    branches, switches = network.branches, network.switches
    percents = {"switch": np.full(switches.row.max(initial=-1) + 1, 100.0), **limits.max_loading_percent}
    loading, tighter = np.full(len(branches.row), np.inf), np.full(len(branches.row), -1)
    for table, percent in percents.items():
        here = (branches.table == table) & (branches.row < len(percent))
        loading[here] = percent[branches.row[here]] / 100 * branches.own_rating[here]
    loading[np.isnan(loading)] = np.inf
    lines = np.flatnonzero(branches.table == "line")
    branch_of = dict(zip(branches.row[lines].tolist(), lines.tolist(), strict=True))
    for switch in np.flatnonzero(switches.line_row >= 0):
        row, branch = switches.row[switch], branch_of.get(switches.line_row[switch])
        most = percents["switch"][row] / 100 * switches.own_rating[switch]
        if branch is not None and most < loading[branch]:
            loading[branch], tighter[branch] = most, row
    return loading, tighter


def rated_element(network: Network, limits: Limits, branch: int) -> tuple[str, int]:
    """The table and row of the element whose limit binds on a branch: its own, or a switch's."""
    if (switch := _loading_limits(network, limits)[1][branch]) >= 0:
        return "switch", int(switch)
    return str(network.branches.table[branch]), int(network.branches.row[branch])


@dataclass(frozen=True, eq=False)
class Envelope:
    ceiling: np.ndarray  # [monitor, slot], for `readings`
    nominal: np.ndarray  # [monitor]: the study's limits, before any widening
    node_count: int
    former_count: int = 0

    @classmethod
    def of(cls, network: Network, limits: Limits, slots: int) -> Envelope:
        rows, formers = network.nodes.bus_row, len(network.formers.unit)
        nominal = np.concatenate(
            [
                np.where(rows >= 0, -limits.vm_min_pu[rows], np.inf),
                np.where(rows >= 0, limits.vm_max_pu[rows], np.inf),
                _loading_limits(network, limits)[0],
                np.tile([0, BALANCE_BAND], 2 * formers),
            ]
        )
        return cls(np.repeat(nominal[:, None], slots, axis=1), nominal, network.node_count, formers)

    def widened(self, values: np.ndarray, slots: np.ndarray) -> Envelope:
        """The envelope that also admits these readings [monitor, case], taken in `slots`."""
        ceiling = self.ceiling.copy()
        np.maximum.at(ceiling.T, slots, values.T)
        return replace(self, ceiling=ceiling)

    @property
    def vm_min_pu(self) -> np.ndarray:
        return np.maximum(-self.ceiling[: self.node_count], 0)

    @property
    def vm_max_pu(self) -> np.ndarray:
        return self.ceiling[self.node_count : 2 * self.node_count]

    @property
    def max_loading(self) -> np.ndarray:
        return self.ceiling[2 * self.node_count : len(self.ceiling) - 4 * self.former_count]
