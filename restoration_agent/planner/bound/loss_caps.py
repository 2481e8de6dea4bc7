"""The most that chains and hubs can lose, given which switches may still supply.

No branch carries more than all that it may supply can draw or feed, the losses there included. What it surely
supplies counts with its sign, so that loads offset generators.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from restoration_agent.planner.bound.chains import Chain
from restoration_agent.planner.bound.ranges import Ranges
from restoration_agent.planner.problem.area import HEALTHY, Arc

ROUNDS = 2  # the first caps, from currents alone, say how much the losses add to the flows of the next


class Carried(NamedTuple):
    """Branches, each with all that it may supply."""

    branches: np.ndarray
    points: np.ndarray  # [row, point]
    own: np.ndarray  # those in its own region, which it supplies whenever it is live


class _Reach:
    """Where supply can go along these chains."""

    def __init__(self, caps: LossCaps, chains: Sequence[Chain]) -> None:
        self.backbone = caps.backbone
        graph = nx.DiGraph([(c.arcs[0].parent, c.arcs[-1].child) for c in chains if c.to_a_hub])
        graph.add_node(HEALTHY)
        self.above = nx.immediate_dominators(graph, HEALTHY) | {HEALTHY: HEALTHY}
        self.leaving: dict[int, list[Chain]] = {hub: [] for hub in caps.hubs}
        for chain in chains:
            if chain.arcs:
                self.leaving[chain.arcs[0].parent].append(chain)

    def upstream(self, hub: int) -> set[int]:
        """The hubs that every way to it passes, and itself."""
        return {hub} if hub == HEALTHY else {hub} | self.upstream(self.above[hub])

    def supplied(self, first: Chain, passed: set[int]) -> np.ndarray:
        """By point."""
        regions, queue, passed = np.zeros(self.backbone.area.count + 2, bool), [first], set(passed)
        for chain in queue:
            regions[[arc.child for arc in chain.inner]] = True
            if chain.to_a_hub and (hub := chain.arcs[-1].child) not in passed:
                passed.add(hub)
                regions[hub] = True
                back = first.arcs[-1].switch if chain is first else None
                queue += [onward for onward in self.leaving[hub] if onward.arcs[0].switch != back]
        return regions[self.backbone.region]

    def with_exits(self, within: Carried, hub: int, entry: int | None, passed: set[int]) -> Carried:
        points = within.points.copy()
        for chain in self.leaving[hub] if len(points) else ():
            if chain.arcs[0].switch != entry:
                carrying = within.points[:, self.backbone.point[chain.arcs[0].parent_node]]
                points[carrying] |= self.supplied(chain, passed)
        return within._replace(points=points)


class LossCaps:
    """For the states in which the loads marked in `taken_on` are on."""

    def __init__(
        self, ranges: Ranges, hubs: Collection[int], chains: Sequence[Chain], taken_on: np.ndarray
    ) -> None:
        self.ranges, self.backbone, self.hubs, self.chains = ranges, ranges.backbone, hubs, chains
        backbone, most = self.backbone, np.zeros((len(self.backbone.sections), 4))
        for row, sections in zip(most, backbone.sections, strict=True):
            for one in sections:
                resistance, reactance = np.abs([one.impedance.real, one.impedance.imag]) + one.impedance_error
                row[:] = np.maximum(row, [one.most_current**2, resistance, reactance, one.ratio_squared[1]])
        self.thermal, self.impedance = most[:, 0], most[:, 1] + 1j * most[:, 2]
        v_low = np.minimum(
            ranges.v_low[backbone.start] / np.maximum(most[:, 3], 1), ranges.v_low[backbone.end]
        )
        self.v_low = np.maximum(v_low, 0.01)
        self._within = {
            arc: self._sides(arc.child, [int(backbone.point[arc.child_node])]) for arc in backbone.area.arcs
        }
        self._from_the_sources = self._sides(HEALTHY, backbone.sources)
        behind_a_free_zone = backbone.region[backbone.start] == HEALTHY
        behind_a_free_zone[self._from_the_sources.branches] = False
        self._uncapped = backbone.meshed | behind_a_free_zone
        regions = backbone.area.region_of_unit[taken_on]
        self.live = backbone.area.kept | set(regions[regions >= 0].tolist())
        self._while_live = ranges.while_live.T.copy()
        demand = backbone.problem.demand[taken_on][:, ranges.periods]
        drawn = np.maximum([demand.real, demand.imag], 0).min(axis=2)
        np.add.at(self._while_live[:, :2], backbone.point_of_unit[taken_on], drawn.T)

    def _sides(self, region: int, entries: Collection[int]) -> Carried:
        """Within the region alone."""
        backbone = self.backbone
        forest = backbone.outwards(backbone.pieces[region], entries)
        points = np.zeros((len(forest), backbone.count), bool)
        row_of = {far: row for row, (_, _, far) in enumerate(forest)}
        for row, (_, near, far) in reversed(list(enumerate(forest))):
            points[row, far] = True
            if near in row_of:
                points[row_of[near]] |= points[row]
        return Carried(np.array([branch for branch, _, _ in forest], int), points, points)

    def without(self, barred: Collection[Arc], used: Collection[Arc]) -> tuple[np.ndarray, list[np.ndarray]]:
        """Squared currents by branch, and losses by chain, with no `barred` arc in use and all `used`."""
        usable = [_until_barred(chain, barred) for chain in self.chains]
        reach = _Reach(self, usable)
        parts, owners = [reach.with_exits(self._from_the_sources, HEALTHY, None, {HEALTHY})], [-1]
        for number, chain in enumerate(usable):
            if not chain.arcs or chain.arcs[0].parent not in reach.above:
                continue
            last, passed = chain.arcs[-1], reach.upstream(chain.arcs[0].parent)
            further = np.zeros(self.backbone.count, bool)
            if chain.to_a_hub and last.child not in passed:
                further = reach.supplied(Chain([last], True), passed)
                parts.append(
                    reach.with_exits(self._within[last], last.child, last.switch, passed | {last.child})
                )
                owners.append(-1)
            along = self._along(chain, further)
            parts, owners = parts + along, owners + [number] * len(along)
        branches, caps = self._caps(parts, self._surely_behind(used))
        owner = np.repeat(owners, [len(part.branches) for part in parts])
        by_chain = [self._losses(branches[owner == n], caps[owner == n]) for n in range(len(usable))]
        return self._by_branch(branches, caps), by_chain

    def alone(self, chain: Chain) -> np.ndarray:
        """Its losses while it supplies no hub."""
        parts = self._along(chain, np.zeros(self.backbone.count, bool))
        return self._losses(*self._caps(parts, self._while_live))

    def _along(self, chain: Chain, further: np.ndarray) -> list[Carried]:
        parts = []
        for arc in reversed(chain.inner):
            parts.append(self._within[arc]._replace(points=self._within[arc].points | further))
            further = further | (self.backbone.region == arc.child)
        return parts[::-1]

    def _surely_behind(self, used: Collection[Arc]) -> np.ndarray:
        """[point, 4]: what being live adds to the least and the most, there and beyond these arcs."""
        backbone, sums = self.backbone, self._while_live.copy()
        children = {arc.child for arc in used}
        order = [arc for arc in used if arc.parent not in children]
        for arc in order:
            order += [onward for onward in backbone.area.arcs_from[arc.child] if onward in used]
        for arc in reversed(order):
            sums[backbone.point[arc.parent_node]] += sums[backbone.pieces[arc.child].points].sum(axis=0)
        return sums

    def _caps(self, parts: list[Carried], surely: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Branches, and a squared current for each. One may stand there for several ways of supply."""
        backbone, ranges = self.backbone, self.ranges
        branches, points, own = (np.concatenate(column) for column in zip(*parts, strict=True))
        points = points.astype(float)
        caps = np.minimum(self.thermal[branches], (points @ ranges.current) ** 2)
        least, most = np.hsplit(points @ np.vstack([ranges.least, ranges.most]).T + own @ surely, 2)
        inside = points[:, backbone.start] * points[:, backbone.end]
        for _ in range(ROUNDS):
            lost = (
                inside @ (self.impedance * self._by_branch(branches, caps)) + self.impedance[branches] * caps
            )
            sizes = np.maximum(-least, most + np.column_stack([lost.real, lost.imag]))
            caps = np.minimum(caps, (sizes**2).sum(axis=1) / self.v_low[branches])
        return branches, caps

    def _by_branch(self, branches: np.ndarray, caps: np.ndarray) -> np.ndarray:
        most = self.thermal * self._uncapped
        np.maximum.at(most, branches, caps)
        return most

    def _losses(self, branches: np.ndarray, caps: np.ndarray) -> np.ndarray:
        """Active, reactive, and the squared voltage that they cost, of a chain's branches in its order."""
        impedance = self.impedance[branches]
        lost = impedance * caps
        dip = ((2 * impedance.cumsum() - impedance).conj() * lost).real
        return np.array([lost.real.sum(), lost.imag.sum(), dip.sum()])


def _until_barred(chain: Chain, barred: Collection[Arc]) -> Chain:
    count = next((number for number, arc in enumerate(chain.arcs) if arc in barred), len(chain.arcs))
    return chain if count == len(chain.arcs) else Chain(chain.arcs[:count], False)
