"""Chains of plain regions, and the hubs between them: a grid has few of either, however many switches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.problem.area import HEALTHY, Arc


class Chain(NamedTuple):
    """In one direction of supply. It starts at a hub."""

    arcs: list[Arc]
    to_a_hub: bool  # by its last arc; else it ends in its last region

    @property
    def inner(self) -> list[Arc]:
        """Those into its own regions."""
        return self.arcs[: len(self.arcs) - self.to_a_hub]


def hubs_of(backbone: Backbone) -> set[int]:
    """The regions in which the grid forks, or that hold more than plain lines and what they supply."""
    area, network = backbone.area, backbone.network
    borders = np.append(network.switches.start[area.borders], network.switches.end[area.borders])
    twins = network.branches.start[[branch for twins in area.twins for branch in twins[:2]]]
    nodes = np.concatenate([borders, network.units.node[network.units.holders], twins])
    special = backbone.region[backbone.point[nodes]]
    forks = {region for region in range(area.count) if not _is_plain(backbone, region)}
    return {HEALTHY, *forks, *special[special >= 0].tolist()}


def chains_of(backbone: Backbone, hubs: set[int]) -> list[Chain]:
    area, chains = backbone.area, []
    for first in (arc for hub in sorted(hubs) for arc in area.arcs_from[hub]):
        arcs = [first]
        for arc in arcs:
            if arc.child not in hubs:
                arcs += [onward for onward in area.arcs_from[arc.child] if onward.switch != arc.switch]
        chains.append(Chain(arcs, arcs[-1].child in hubs))
    return chains


def _is_plain(backbone: Backbone, region: int) -> bool:
    """It is one path of lines, with a switch at one end or at both."""
    area, piece = backbone.area, backbone.pieces[region]
    ends = {arc.switch: int(backbone.point[arc.parent_node]) for arc in area.arcs_from[region]}
    ends |= {arc.switch: int(backbone.point[arc.child_node]) for arc in area.arcs_into[region]}
    if not 0 < len(ends) <= 2 or len(piece.branches) != len(piece.points) - 1:
        return False
    for branch in piece.branches:
        section, *others = backbone.sections[branch]
        if others or section.by_power or section.ratio_squared != (1, 1):
            return False
        if not (section.exact and section.passive):
            return False
    at, *last = ends.values()
    for _, near, far in (path := backbone.outwards(piece, [at])):
        if near != at:
            return False
        at = far
    return len(path) == len(piece.branches) and last in ([], [at])
