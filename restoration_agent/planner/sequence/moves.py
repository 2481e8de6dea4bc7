"""Ways to get closer to a target configuration: energise a subtree, or move a live one to another feed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from restoration_agent.planner.network.topology import abnormal_loops, blocks, loop_partners
from restoration_agent.planner.problem.grid import NO_FORMER, Grid
from restoration_agent.planner.problem.state import Gear, Operation, State
from restoration_agent.planner.sequence.switching import SwitchingSequence

MAX_CLOSING_ANGLE_DEG = 15.0  # half the smallest shift between vector groups
ANY_ZONE_MW = 1e-9  # so that a zone without load is energised too, in the end


@dataclass(eq=False)
class _Branch:
    """Dead zones that no switch in use can part, below the switch `via`."""

    via: int
    zones: list[int]
    children: list[_Branch] = field(default_factory=list)
    borders: list[int] = field(default_factory=list)  # closed switches that must open before it is live


@dataclass(frozen=True, eq=False)
class Energising:
    """Work on dead equipment, then one closing that brings `zones` to life."""

    opens: tuple[int, ...]
    closes: tuple[int, ...]
    zones: tuple[int, ...]

    def loads(self, grid: Grid, state: State) -> np.ndarray:
        """Those with a breaker that come back with it, unless that is opened."""
        return np.isin(grid.network.zone_of_unit, self.zones) & state.connected & grid.loads.has_breaker

    def done(self, sequence: SwitchingSequence, shed: np.ndarray, not_before_s: int) -> SwitchingSequence:
        preparations = [Operation(unit, False, Gear.BREAKER) for unit in np.flatnonzero(shed).tolist()]
        preparations += [Operation(switch, False) for switch in self.opens]
        preparations += [Operation(switch, True) for switch in self.closes[1:]]
        for operation in sorted(preparations, key=lambda op: op.is_manual(sequence.grid)):
            sequence = sequence.then(operation)
        return sequence.then(Operation(self.closes[0], True), not_before_s)


class Frontier:
    """The dead part of a target configuration, as trees that hang on live zones."""

    def __init__(self, grid: Grid, state: State, target: np.ndarray) -> None:
        self.grid, self.state, self.target = grid, state, target
        network = grid.network
        self.sides = network.switch_zones.tolist()
        dead = ~state.live[network.switch_zones]
        joined = state.closed & dead.all(axis=1)
        self.block = blocks(network, joined & (~grid.operable | grid.on_normal_loops(joined & target)))
        self.barred = set(self.block[grid.faulted].tolist())
        self.zones_of: dict[int, list[int]] = {}
        self.switches_of: dict[int, list[int]] = {}
        for zone in np.flatnonzero(~state.live).tolist():
            self.zones_of.setdefault(self.block[zone], []).append(zone)
        for switch in np.flatnonzero(dead.any(axis=1) & grid.operable).tolist():
            for block in set(self.block[self.sides[switch]].tolist()):
                self.switches_of.setdefault(block, []).append(switch)
        entries = np.flatnonzero(target & ~state.closed & grid.operable & (dead.sum(axis=1) == 1)).tolist()
        self.trees = [tree for switch in entries if (tree := self._tree(switch))]

    def _tree(self, entry: int) -> list[_Branch]:
        """Parents come before their children."""
        (root,) = (self.block[zone] for zone in self.sides[entry] if not self.state.live[zone])
        if root in self.barred:
            return []
        tree, seen = [_Branch(entry, self.zones_of[root])], {root}
        for branch in tree:
            here = self.block[branch.zones[0]]
            for switch in self.switches_of[here]:
                other = int(self.block[self.sides[switch]].sum() - here)
                if switch == branch.via:
                    continue
                if self.target[switch] and other in self.zones_of and other not in seen | self.barred:
                    seen.add(other)
                    branch.children.append(_Branch(switch, self.zones_of[other]))
                    tree.append(branch.children[-1])
                elif self.state.closed[switch] and not (other == here and self.target[switch]):
                    branch.borders.append(switch)
        return tree

    def options(self, gain_mw: np.ndarray, shed: np.ndarray, reclosing: float) -> Iterator[Energising]:
        """For each tree: all of it, then ever smaller parts that regain more weighted load per second.

        `gain_mw` and `shed` count by zone. Cutting a subtree off costs its opening and `reclosing` closings.
        """
        for tree in self.trees:
            price, last = 0.0, None
            while True:
                kept = self._best_part(tree, gain_mw, shed, price, reclosing)
                option = self._energising(kept)
                if last is not None and len(option.zones) >= len(last.zones):
                    break
                yield option
                seconds = self.grid.switch_seconds[[*option.opens, *option.closes]].sum()
                seconds += shed[list(option.zones)].sum() * self.grid.switching.remote_seconds
                price, last = gain_mw[list(option.zones)].sum() / max(seconds, 1), option

    def smallest(self) -> Iterator[Energising]:
        """For each tree, as little of it as remote switches can part off."""
        for tree in self.trees:
            kept = tree[:1]
            for branch in kept:
                kept += [c for c in branch.children if self._takes_a_crew(c)]
            yield self._energising(kept)

    def growing(self, gain_mw: np.ndarray, load_mw: np.ndarray) -> Iterator[list[Energising]]:
        """For each tree: ever larger parts, depth first, so that each takes few switches to part off."""
        for tree in self.trees:
            gain, load = dict[_Branch, float](), dict[_Branch, float]()
            for branch in reversed(tree):
                gain[branch] = gain_mw[branch.zones].sum() + sum(gain[child] for child in branch.children)
                load[branch] = load_mw[branch.zones].sum() + sum(load[child] for child in branch.children)
            kept, stack, parts = [], tree[:1], []
            while stack:
                kept.append(stack.pop())
                # What a crew would have to part off comes first, since it cannot be left out.
                stack += sorted(
                    kept[-1].children, key=lambda child: gain[child] / (load[child] + ANY_ZONE_MW)
                )
                stack.sort(key=self._takes_a_crew)
                if not (stack and self._takes_a_crew(stack[-1])) and gain_mw[kept[-1].zones].any():
                    parts.append(self._energising(kept))
            yield parts

    def _takes_a_crew(self, branch: _Branch) -> bool:
        return bool(self.state.closed[branch.via] and self.grid.manual[branch.via])

    def _best_part(
        self, tree: list[_Branch], gain_mw: np.ndarray, shed: np.ndarray, price: float, reclosing: float
    ) -> list[_Branch]:
        seconds, closed = self.grid.switch_seconds, self.state.closed
        worth: dict[_Branch, float] = {}
        keep = set()
        for branch in reversed(tree):
            work_s = (
                seconds[branch.borders].sum() + shed[branch.zones].sum() * self.grid.switching.remote_seconds
            )
            work_s += seconds[branch.via] * (not closed[branch.via])
            with_it = gain_mw[branch.zones].sum() + ANY_ZONE_MW - price * work_s
            with_it += sum(worth[child] for child in branch.children)
            without = 0.0
            if closed[branch.via]:
                uncut = self.grid.manual[branch.via] or math.isinf(reclosing)
                without = -math.inf if uncut else -price * seconds[branch.via] * (1 + reclosing)
            worth[branch] = max(with_it, without)
            if with_it >= without:
                keep.add(branch)
        kept = tree[:1]
        for branch in kept:
            kept += [child for child in branch.children if child in keep]
        return kept

    def _energising(self, kept: list[_Branch]) -> Energising:
        closed, inside = self.state.closed, set(kept)
        opens = {switch for branch in kept for switch in branch.borders}
        opens.update(c.via for branch in kept for c in branch.children if c not in inside and closed[c.via])
        closes = tuple(branch.via for branch in kept if not closed[branch.via])
        return Energising(
            tuple(sorted(opens)), closes, tuple(zone for branch in kept for zone in branch.zones)
        )


def transfers(
    sequence: SwitchingSequence, target: np.ndarray, not_before_s: int
) -> Iterator[SwitchingSequence]:
    """Each way to close one of the target's switches between live zones and open one that it lacks.

    On a loop of the normal state, either comes alone.
    """
    grid, state = sequence.grid, sequence.last
    live = state.live[grid.network.switch_zones].all(axis=1)
    looped = grid.on_normal_loops(state.closed)
    for switch in np.flatnonzero(looped & ~target & live & grid.operable).tolist():
        yield sequence.then(Operation(switch, False), not_before_s)
    for switch in np.flatnonzero(target & ~state.closed & live & grid.operable).tolist():
        alone = sequence.then(Operation(switch, True), not_before_s)
        if not abnormal_loops(grid.network, alone.last.closed).any():
            yield alone
            continue
        for partner in loop_partners(grid.network, state.closed, switch):
            if not target[partner] and (moved := transfer(sequence, switch, partner, not_before_s)):
                yield moved


def transfer(
    sequence: SwitchingSequence, close: int, release: int, not_before_s: int = 0
) -> SwitchingSequence | None:
    """Load moves from the switch `release` to `close`, in the order that the study asks for.

    An island is let go first, unless the switch can synchronise it.
    """
    grid, state = sequence.grid, sequence.last
    if not grid.operable[[close, release]].all():
        return None
    former = grid.former_of_zone(state.closed)[grid.network.switch_zones[close]]
    to_the_grid = (former == NO_FORMER).any() and not grid.forming[close]
    if grid.synchronising[close] and grid.forming[release] and to_the_grid:
        return sequence.then(Operation(close, True, Gear.SYNCHRONISER), not_before_s)
    if grid.switching.transfer == "open" or grid.forming[close] or (former != NO_FORMER).any():
        return sequence.then_pair(Operation(release, False), Operation(close, True), not_before_s)
    circuit, switches = grid.circuit(state.closed), grid.network.switches
    one, other = circuit.no_load_voltage(np.array([switches.start[close], switches.end[close]]))
    if abs(np.angle(one / other, deg=True)) > MAX_CLOSING_ANGLE_DEG:
        return None
    return sequence.then_pair(Operation(close, True), Operation(release, False), not_before_s)


def disconnections(
    sequence: SwitchingSequence, target: np.ndarray, not_before_s: int
) -> Iterator[SwitchingSequence]:
    """Each opening that the target has, and that puts out only what it leaves dead."""
    grid, state = sequence.grid, sequence.last
    stays_live, sides = grid.network.live_zones(target), grid.network.switch_zones
    if (state.live & ~stays_live).any():
        for switch in np.flatnonzero(
            state.closed & ~target & grid.operable & state.live[sides[:, 0]]
        ).tolist():
            move = sequence.then(Operation(switch, False), not_before_s)
            if (lost := state.live & ~move.last.live).any() and not (lost & stays_live).any():
                yield move


def tap_moves(
    sequence: SwitchingSequence, tap_steps: np.ndarray, not_before_s: int
) -> Iterator[SwitchingSequence]:
    """One step of each of the agent's taps towards these steps, which are by unit."""
    grid, state = sequence.grid, sequence.last
    for unit in grid.device_units[grid.stepped].tolist():
        if abs(lacking := tap_steps[unit] - state.tap_steps[unit]) > 0.5:
            yield sequence.then(Operation(unit, lacking > 0, Gear.TAP), not_before_s)
