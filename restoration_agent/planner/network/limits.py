"""The limits that a state must keep, as one vector of monitors: low voltage, high voltage, loading."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from restoration_agent.planner.network.network import Network
from restoration_agent.planner.network.powerflow import Flow
from restoration_agent.study.study import Limits

TOLERANCE = 1e-6  # in pu of voltage or of rated current; a tenth of what the audit allows, or less
LOW_VOLTAGE, HIGH_VOLTAGE, LOADING = range(3)


def readings(flow: Flow) -> np.ndarray:
    """[monitor, case], signed so that more is worse."""
    live = flow.circuit.live_nodes[:, None]
    return np.vstack([np.where(live, -flow.vm_pu, -np.inf), flow.vm_pu, flow.loading])


def gradients(flow: Flow, monitors: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """[unit, pair]: how the reading of each (monitor, case) grows with the power drawn."""
    kind, element = decode(flow.circuit.network, monitors)
    result = np.zeros((len(flow.on), len(monitors)), complex)
    if (rated := kind == LOADING).any():
        result[:, rated] = flow.loading_gradient(element[rated], cases[rated])
    if not rated.all():
        sign = np.where(kind[~rated] == LOW_VOLTAGE, -1, 1)
        result[:, ~rated] = sign * flow.voltage_gradient(element[~rated], cases[~rated])
    return result


def decode(network: Network, monitors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kind of each monitor, and its node or branch."""
    kind = np.minimum(monitors // network.node_count, LOADING)
    return kind, monitors - kind * network.node_count


def nodes_of(network: Network, monitors: np.ndarray) -> np.ndarray:
    """Their own nodes, and both ends of their branches."""
    kind, element = decode(network, monitors)
    rated = element[kind == LOADING]
    return np.concatenate(
        [element[kind != LOADING], network.branches.start[rated], network.branches.end[rated]]
    )


def local_peaks(flow: Flow, excess: np.ndarray) -> np.ndarray:
    """The monitors that are worse than their neighbours: curing those tends to cure the rest."""
    circuit, nodes = flow.circuit, flow.circuit.network.node_count
    score = excess + 1e-13 * np.arange(len(excess))
    peaks = []
    for by_node in (score[:nodes], score[nodes : 2 * nodes]):
        own = np.full(circuit.point_count, -np.inf)
        np.maximum.at(own, circuit.point_of_node, by_node)
        around = own.copy()
        np.maximum.at(around, circuit.start, own[circuit.end])
        np.maximum.at(around, circuit.end, own[circuit.start])
        peaks.append(by_node >= around[circuit.point_of_node])
    by_branch, around = score[2 * nodes :], np.full(circuit.point_count, -np.inf)
    np.maximum.at(around, circuit.start, by_branch)
    np.maximum.at(around, circuit.end, by_branch)
    # Feeders meet at a busbar without sharing their current, so a peak at either end will do.
    degree = np.bincount(np.append(circuit.start, circuit.end), minlength=circuit.point_count)
    around[(degree > 3) | (np.arange(circuit.point_count) >= circuit.free_count)] = -np.inf
    peaks.append(by_branch >= np.maximum(around[circuit.start], around[circuit.end]))
    return np.concatenate(peaks)


@dataclass(frozen=True, eq=False)
class Envelope:
    ceiling: np.ndarray  # [monitor, slot], for `readings`
    nominal: np.ndarray  # [monitor]: the study's limits, before any widening
    node_count: int

    @classmethod
    def of(cls, network: Network, limits: Limits, slots: int) -> Envelope:
        rows, branches = network.nodes.bus_row, network.branches
        loading = np.full(len(branches.row), np.inf)
        for table, percent in limits.max_loading_percent.items():
            here = branches.table == table
            loading[here] = percent[branches.row[here]] / 100
        nominal = np.concatenate(
            [
                np.where(rows >= 0, -limits.vm_min_pu[rows], np.inf),
                np.where(rows >= 0, limits.vm_max_pu[rows], np.inf),
                loading,
            ]
        )
        return cls(np.repeat(nominal[:, None], slots, axis=1), nominal, network.node_count)

    def widened(self, values: np.ndarray, slots: np.ndarray) -> Envelope:
        """The envelope that also admits these readings [monitor, case], taken in `slots`."""
        ceiling = self.ceiling.copy()
        np.maximum.at(ceiling.T, slots, values.T)
        return Envelope(ceiling, self.nominal, self.node_count)

    @property
    def vm_min_pu(self) -> np.ndarray:
        return np.maximum(-self.ceiling[: self.node_count], 0)

    @property
    def vm_max_pu(self) -> np.ndarray:
        return self.ceiling[self.node_count : 2 * self.node_count]

    @property
    def max_loading(self) -> np.ndarray:
        return self.ceiling[2 * self.node_count :]
