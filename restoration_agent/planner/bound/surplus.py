"""Keeps a surplus of generation from vanishing as losses, ever more tightly as the branching goes on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from restoration_agent.planner.bound.effort import MeteredProgram
from restoration_agent.planner.bound.loss_caps import LossCaps
from restoration_agent.planner.problem.area import HEALTHY, Arc
from restoration_agent.planner.programs.linear import Sum

LARGE_SHARE = 0.05  # of all generation: a region with less loosens the caps too little to be branched on
CAPPING = 4e-6  # the effort for each arc


class Surplus:
    """`currents` are the squared ones of the hubs' branches, and `losses` are by chain."""

    def __init__(
        self,
        program: MeteredProgram,
        caps: LossCaps,
        use: dict[Arc, Sum],
        possible: set[Arc],
        currents: Sequence[tuple[int, Sum]],
        losses: dict[int, list[Sum]],
    ) -> None:
        self.program, self.caps, self.use, self.possible = program, caps, use, possible
        self.currents, self.losses, self.area = currents, losses, caps.backbone.area
        self._hubs, self._generating = self._outwards_from_the_outage(), self._with_large_generators()
        self._narrowed: tuple[set[Arc], set[Arc]] | None = None
        self._cap_by_use()
        self.narrow({})

    def _cap_by_use(self) -> None:
        """A chain that stops short supplies only itself, and one that is not in use loses nothing."""
        _, through = self.caps.without(*self._settled({}))
        for number, losses in self.losses.items():
            chain = self.caps.chains[number]
            to_the_hub = self.use[chain.arcs[-1]] * chain.to_a_hub
            short_of_it = self.use[chain.arcs[0]] - to_the_hub
            for lost, alone, full in zip(losses, self.caps.alone(chain), through[number], strict=True):
                self.program.at_most(lost, alone * short_of_it + full * to_the_hub)

    def _outwards_from_the_outage(self) -> list[int]:
        area, problem = self.area, self.area.problem
        dark = area.region_of_unit[problem.waiting & ~problem.supplied]
        order = list(dict.fromkeys(dark[dark >= 0].tolist()))
        seen = {HEALTHY, *order}
        for region in order:
            for arc in area.arcs_into[region]:
                if arc.parent not in seen:
                    seen.add(arc.parent)
                    order.append(arc.parent)
        return [region for region in order if region in self.caps.hubs]

    def _with_large_generators(self) -> list[int]:
        """The regions that may be left dead, the largest first."""
        region, least_mw = self.caps.backbone.region, self.caps.ranges.least[0]
        fed_mw = np.bincount(region[region >= 0], -least_mw[region >= 0], self.area.count)
        large = np.flatnonzero(fed_mw > LARGE_SHARE * fed_mw.sum()).tolist()
        return sorted(set(large) - self.area.kept, key=lambda region: -fed_mw[region])

    def _settled(self, fixed: dict[Arc, int]) -> tuple[set[Arc], set[Arc]]:
        """The arcs that cannot be in use then, and those that must be."""
        area, used, size = self.area, {arc for arc, use in fixed.items() if use}, -1
        barred = {arc for arc in area.arcs if arc not in self.possible or not fixed.get(arc, 1)}
        while len(used) + len(barred) > size:
            size = len(used) + len(barred)
            for arcs in (chain.arcs for chain in self.caps.chains):
                used.update(arcs[: max((n for n, arc in enumerate(arcs) if arc in used), default=0)])
                barred.update(arcs[next((n for n, arc in enumerate(arcs) if arc in barred), len(arcs)) :])
            for region in self.caps.live:
                if len(ways := [arc for arc in area.arcs_into[region] if arc not in barred]) == 1:
                    used.update(ways)
            for arc in used:
                barred.update(other for other in area.arcs_into[arc.child] if other != arc)
                barred.update(back for back in area.arcs_from[arc.child] if back.switch == arc.switch)
        return barred, used - barred

    def narrow(self, fixed: dict[Arc, int]) -> None:
        """Caps all losses for the states in which these arcs are used, or not, until the next call."""
        if (settled := self._settled(fixed)) == self._narrowed:
            return
        self._narrowed, (by_branch, by_chain) = settled, self.caps.without(*settled)
        highs = {current.column: by_branch[branch] for branch, current in self.currents}
        for number, losses in self.losses.items():
            highs |= {lost.column: most for lost, most in zip(losses, by_chain[number], strict=True)}
        self.program.bound(list(highs), 0, list(highs.values()))
        self.program.effort.spent += CAPPING * len(self.area.arcs)

    def _most_used(self, arcs: list[Arc], values: np.ndarray) -> Arc:
        return max(arcs, key=lambda arc: self.use[arc].at(values))

    def _way_to(self, region: int, values: np.ndarray) -> list[int]:
        """Along the arcs that are used most."""
        way: list[int] = []
        while region >= 0 and region not in way and (arcs := self.area.arcs_into[region]):
            way.append(region)
            region = self._most_used(arcs, values).parent
        return way

    def undecided(self, fixed: dict[Arc, int], values: np.ndarray, load_region: int) -> Arc | None:
        """An arc whose fixing would tighten the caps, whole or not: first on the way to that region."""
        barred, _ = self._settled(fixed)
        for region in self._generating:
            arcs = [arc for arc in self.area.arcs_into[region] if arc not in barred]
            if arcs and not any(fixed.get(arc) for arc in arcs):
                return self._most_used(arcs, values)
        open_to = [c.arcs[-1] for c in self.caps.chains if c.to_a_hub and barred.isdisjoint(c.arcs)]
        for hub in (*self._way_to(load_region, values), *self._hubs):
            if len(arcs := [arc for arc in open_to if arc.child == hub]) > 1:
                return self._most_used(arcs, values)
        return None
