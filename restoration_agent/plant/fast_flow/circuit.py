"""The grid as it is switched, factorised once, and its power flow by current injection."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csc_matrix
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from restoration_agent.plant.fast_flow.branches import BRANCH_TABLES, Branches
from restoration_agent.plant.fast_flow.elements import Elements
from restoration_agent.plant.fast_flow.tables import GiveWay, Tables, summed

STEP_PU = 1e-11  # the last step; below the error that runpp's own tolerance leaves
MOST_STEPS = 60  # enough for voltages down to 0.6 pu; nearer to collapse, Newton's method decides


class Switched(NamedTuple):
    """All that the admittance matrix and the roles of its nodes depend on."""

    branches: Branches
    point_on: np.ndarray
    branch_on: np.ndarray
    closed: np.ndarray
    shunt_pu: np.ndarray  # by point
    holder_point: np.ndarray
    holding: np.ndarray
    is_slack: np.ndarray

    @classmethod
    def of(cls, tables: Tables, branches: Branches, elements: Elements) -> Switched:
        on = {table: tables.column(table, "in_service", bool) for table in BRANCH_TABLES}
        point_on = np.concatenate([tables.bus_on, on["trafo3w"], elements.holders["xward"].on])
        closed = tables.column("switch", "closed", bool).copy()
        on["trafo3w"] = np.tile(on["trafo3w"], 3)
        branch_on = np.concatenate([*on.values(), closed[branches.couplers[branches.impeding]]])
        shunt_mva = sum(summed(g.bus, g.power_mva, len(point_on)) for g in elements.shunts.values())
        points = [elements.holders["ext_grid"].bus, elements.holders["gen"].bus, branches.xward_points]
        roles = np.concatenate(points), elements.holding, elements.is_slack
        return cls(branches, point_on, branch_on, closed, np.conj(shunt_mva) / elements.base_mva, *roles)

    def equals(self, other: Switched) -> bool:
        return self.branches is other.branches and all(map(np.array_equal, self[1:], other[1:]))


class Solution(NamedTuple):
    v_pu: np.ndarray  # by node; NaN where it is dead
    held_mva: np.ndarray  # what each holder feeds in


def _components(count: int, ends: np.ndarray) -> np.ndarray:
    graph = coo_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


class Circuit:
    """A node is a set of points that closed switches join, or the open end of a branch."""

    def __init__(self, switched: Switched) -> None:
        self.switched, branches, point_on = switched, switched.branches, switched.point_on
        joined = branches.fusing & switched.closed[branches.couplers] & point_on[branches.coupler_ends].all(0)
        self.node = _components(len(point_on), branches.coupler_ends[:, joined])  # by point
        loose = np.zeros(branches.ends.shape, bool)
        opened = ~switched.closed & (branches.switch_branch >= 0)
        loose[branches.switch_side[opened], branches.switch_branch[opened]] = True
        # At a bus that is out of service a line is open, and any other branch is out.
        lines, off = branches.span["line"], ~point_on[branches.ends]
        loose[:, lines] |= off[:, lines] & switched.branch_on[lines]
        self.count = len(point_on) + int(loose.sum())
        self.ends = self.node[branches.ends]
        self.ends[loose] = np.arange(len(point_on), self.count)
        on = switched.branch_on & ~(off & ~loose).any(axis=0)
        self.holder_node = self.node[switched.holder_point]
        self.slacks = np.flatnonzero(switched.holding & switched.is_slack)
        part = _components(self.count, self.ends[:, on])
        self.live = np.isin(part, part[self.holder_node[self.slacks]])
        self.carrying = on & self.live[self.ends[0]]
        self.regulators = np.flatnonzero(switched.holding & ~switched.is_slack & self.live[self.holder_node])
        held = self.holder_node[np.concatenate([self.slacks, self.regulators])]
        if not len(self.slacks) or len(set(held.tolist())) < len(held):
            raise GiveWay("no voltage is held, or one is held twice")
        if self.live.sum() == len(self.slacks):
            raise GiveWay("only the sources are live")
        self._factorise()

    def _factorise(self) -> None:
        """The live nodes are numbered anew: the free ones, then the slacks."""
        slack_nodes, switched = self.holder_node[self.slacks], self.switched
        self._free = np.setdiff1d(np.flatnonzero(self.live), slack_nodes)
        self._order, free = np.concatenate([self._free, slack_nodes]), len(self._free)
        place, diagonal = np.full(self.count, -1), np.arange(len(self._order))
        place[self._order] = diagonal
        near, far = place[self.ends[:, self.carrying]]
        shunt_pu = summed(self.node, switched.shunt_pu, self.count)[self._order]
        values = np.concatenate([switched.branches.y[:, :, self.carrying].ravel(), shunt_pu])
        if not np.isfinite(values).all():
            raise GiveWay("a branch has no impedance")
        rows, columns = np.r_[near, near, far, far, diagonal], np.r_[near, far, near, far, diagonal]
        self._y = csc_matrix((values, (rows, columns)), shape=(len(diagonal),) * 2)
        try:
            self._z = splu(self._y[:free, :free]).solve
        except RuntimeError:
            raise GiveWay("the admittance matrix is singular") from None
        self._regulated = place[self.holder_node[self.regulators]]
        units = np.zeros((free, len(self._regulated)), complex)
        units[self._regulated, np.arange(len(self._regulated))] = 1
        self._z_regulated = self._z(units) if units.size else units

    def solve(self, elements: Elements) -> Solution:
        drawn_mva = sum(
            summed(self.node[group.bus], group.power_mva * (-1 if table == "sgen" else 1), self.count)
            for table, group in elements.fixed.items()
        )
        free, base_mva, regulators = len(self._free), elements.base_mva, self.regulators
        fed_pu = -np.asarray(drawn_mva)[self._free] / base_mva
        fed_pu[self._regulated] += elements.held_mw[regulators] / base_mva
        v_pu = np.concatenate([np.zeros(free), elements.held_pu[self.slacks]])
        idle_pu = self._z(-(self._y @ v_pu)[:free])
        target_pu, limits_pu = (
            elements.held_pu[regulators].real,
            elements.q_limits_mvar[:, regulators] / base_mva,
        )
        q_pu, holding = np.zeros(len(regulators)), np.ones(len(regulators), bool)
        while True:  # as in runpp, a gen that has passed a reactive limit stays at it
            v_pu[:free] = self._iterate(idle_pu, fed_pu, q_pu, holding, target_pu)
            beyond = holding & ((q_pu < limits_pu[0]) | (q_pu > limits_pu[1]))
            if not beyond.any():
                break
            q_pu, holding = np.fmin(np.fmax(q_pu, limits_pu[0]), limits_pu[1]), holding & ~beyond
        held_mva = np.zeros(len(self.holder_node), complex)
        held_mva[regulators] = elements.held_mw[regulators] + 1j * q_pu * base_mva
        held_mva[self.slacks] = (v_pu * np.conj(self._y @ v_pu) * base_mva)[free:]
        held_mva[self.slacks] += np.asarray(drawn_mva)[self._order[free:]]
        by_node = np.full(self.count, np.nan, complex)
        by_node[self._order] = v_pu
        return Solution(by_node, held_mva)

    def _iterate(
        self,
        idle_pu: np.ndarray,
        fed_pu: np.ndarray,
        q_pu: np.ndarray,
        holding: np.ndarray,
        target_pu: np.ndarray,
    ) -> np.ndarray:
        """V = V0 + Z conj(S / V). Each step also corrects `q_pu` of the regulators that hold a voltage."""
        v_pu, nodes, z_pu = idle_pu, self._regulated[holding], self._z_regulated[:, holding]
        for _ in range(MOST_STEPS):
            power_pu = fed_pu.copy()
            power_pu[self._regulated] += 1j * q_pu
            before, v_pu = v_pu, idle_pu + self._z(np.conj(power_pu / v_pu))
            if len(nodes):
                by_q, here = z_pu * np.conj(1j / before[nodes]), v_pu[nodes]
                slope = (by_q[nodes] * (np.conj(here) / abs(here))[:, None]).real
                more_pu = np.linalg.solve(slope, target_pu[holding] - abs(here))
                q_pu[holding] += more_pu
                v_pu = v_pu + by_q @ more_pu
            if abs(v_pu - before).max(initial=0) < STEP_PU:
                return v_pu
        raise GiveWay("the iteration does not settle")
