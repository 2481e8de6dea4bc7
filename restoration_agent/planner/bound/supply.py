"""How high the voltage can be at each switch, given the power that passes it.

Without this, a link that is used for half of the time takes the higher voltages of its parent's mixture,
although it is the one that pulls them down.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.bound.ranges import Ranges
from restoration_agent.planner.bound.unfolding import GRID, Copy
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.programs.linear import LinearProgram, Sum


class Supply(NamedTuple):
    """v <= no_load - 2 (r P + x Q), for all that is drawn at a point."""

    no_load: float
    impedance: complex

    def beside(self, drawn: complex) -> Supply:
        """For what is drawn in addition to at least this."""
        return Supply(self.no_load - 2 * (self.impedance.conjugate() * drawn).real, self.impedance)

    def hold(
        self, program: LinearProgram, v: Sum, p: Sum, q: Sum, share: Sum, most: complex, v_high: float
    ) -> None:
        """As a row for that share of the time, unless `v_high` is the lower even with the `most` drawn."""
        if self.beside(most).no_load < v_high:
            program.at_most(
                v + 2 * self.impedance.real * p + 2 * self.impedance.imag * q, self.no_load * share
            )


def supplies(ranges: Ranges, copies: Sequence[Copy]) -> dict[tuple[int, int], Supply]:
    """By parent and copy. Losses only lower a voltage and add to a flow, so they are left out."""
    backbone = ranges.backbone
    least = [ranges.least_into(copy) for copy in copies]
    children: dict[int, list[int]] = {number: [] for number in range(GRID, len(copies))}
    for number, copy in enumerate(copies):
        for parent in copy.parents:
            children[parent].append(number)
    found: dict[tuple[int, int], Supply] = {}

    def pass_through(parent: int, region: int, entries: dict[int, Supply]) -> None:
        forest = backbone.outwards(backbone.pieces[region], entries)
        exits = {child: int(backbone.point[copies[child].arc.parent_node]) for child in children[parent]}
        beyond = {point: ranges.least_live[point] for point in backbone.pieces[region].points}
        for child, point in exits.items():
            beyond[point] = beyond.get(point, 0) + least[child]
        for _, near, far in reversed(forest):
            beyond[near] += beyond[far]
        at = dict(entries)
        for branch, near, far in forest:
            sections = backbone.sections[branch]
            ratio = sections[0].ratio_squared
            scale = 1 / ratio[0] if near == backbone.start[branch] else ratio[1]
            if (
                near in at
                and not backbone.meshed[branch]
                and all(s.passive and not s.impedance_error for s in sections)
            ):
                above = at[near].beside(beyond[near] - beyond[far])
                series = [s.impedance * (1 if near == backbone.start[branch] else scale) for s in sections]
                at[far] = either(
                    [Supply(above.no_load * scale, above.impedance * scale + z) for z in series], beyond[far]
                )
            else:
                at[far] = Supply(ranges.v_high[far], 0j)
        for child, point in exits.items():
            known = at[point].beside(beyond[point] - least[child]) if point in at else None
            found[parent, child] = known or Supply(ranges.v_high[point], 0j)

    pass_through(GRID, HEALTHY, {point: Supply(ranges.v_high[point], 0j) for point in backbone.sources})
    # In a ring, a parent that comes later is first taken at its limit, and then as the first pass left it.
    for number, copy in 2 * list(enumerate(copies)):
        far = int(backbone.point[copy.arc.child_node])
        ways = [found.get((parent, number), Supply(ranges.v_high[far], 0j)) for parent in copy.parents]
        pass_through(number, copy.arc.child, {far: either(ways, least[number])})
    return found


def either(ways: Sequence[Supply], least: complex) -> Supply:
    """One that holds whichever of these does, if at least so much is drawn."""
    impedances = np.array([way.impedance for way in ways])
    lowest = complex(impedances.real.min(), impedances.imag.min())
    return Supply(max(Supply(v, z - lowest).beside(least).no_load for v, z in ways), lowest)
