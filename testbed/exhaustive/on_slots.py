"""The optimum of a narrow grid on slots alone: the paper's problem, as docs/formulation.md states it."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np

from testbed.exhaustive.families import DEAD
from testbed.exhaustive.grid import KV, SLOT_S, SLOTS, VM_MIN_PU

POWER_STEPS = 40


def _tree(grid, closed):
    """The live lines as (parent, child, line), from the source outwards; None if they form a loop."""
    reached, tree, left = [0], [], [line for line, on in zip(grid.lines, closed, strict=True) if on]
    for bus in reached:
        for line in [line for line in left if bus in line.ends]:
            left.remove(line)
            if (child := sum(line.ends) - bus) in reached:
                return None
            reached.append(child)
            tree.append((bus, child, line))
    return tuple(tree)


def _configurations(grid):
    """Only switches in or around the dead area move, and of those none between two dead buses."""
    movable = [line.switch != "none" and max(line.ends) in DEAD for line in grid.lines]
    choices = [(True, False) if may else (True,) for may in movable]
    for closed in itertools.product(*choices):
        if (tree := _tree(grid, closed)) is not None:
            live = {0, *(child for _, child, _ in tree)}
            pairs = zip(grid.lines, closed, strict=True)
            if all(on == line.closed for line, on in pairs if live.isdisjoint(line.ends)):
                yield closed, tree, frozenset(live)


def _within_limits(tree, drawn, slack):
    """A backward and forward sweep, for arrays of operating points. `slack` widens the limits."""
    voltage = {0: 1.0, **{child: 1.0 + 0j for _, child, _ in tree}}
    for _ in range(12):
        current = {bus: np.conj(drawn.get(bus, 0) / voltage[bus]) for bus in voltage}
        for parent, child, _ in reversed(tree):
            current[parent] = current[parent] + current[child]
        for parent, child, line in tree:
            voltage[child] = voltage[parent] - line.ohm / KV**2 * current[child]
    safe = np.True_
    for _, child, line in tree:
        safe = safe & (abs(current[child]) <= line.mva * (1 + slack))
        safe = safe & (abs(abs(voltage[child]) - 1) <= (1 - VM_MIN_PU) * (1 + slack))
    return safe


def optimum(grid, generous):
    """The least F^re. Set-points are tried on a raster, so it is found twice, and the truth lies between:
    generously, with limits and fuel a little wider, and strictly."""
    grid = replace(grid, lines=tuple(line for line in grid.lines if line.fault_s is None))
    dg, configurations, hours = grid.unit, list(_configurations(grid)), SLOT_S / 3600
    slack = 2e-3 if generous else -5e-4

    @cache
    def least_fuel_mwh(number, loads, slot, ready):
        drawn = {bus: grid.load_mva[bus] * grid.factors[bus][slot] for bus in (1, 2, *loads)}
        if _within_limits(configurations[number][1], drawn, slack):
            return 0.0
        if not ready:
            return math.inf
        p_mw = np.linspace(0, dg.p_max_mw, POWER_STEPS + 1)
        drawn[dg.bus] = drawn.get(dg.bus, 0) - p_mw[:, None] - 1j * np.linspace(0, dg.q_max_mvar, 7)
        safe = np.broadcast_to(_within_limits(configurations[number][1], drawn, slack), (len(p_mw), 7))
        return hours * p_mw[max(safe.any(axis=1).argmax() - generous, 0)] if safe.any() else math.inf

    def successors(slot, number, steps, since, loads, dg_since):
        before, _, was_live = configurations[number]
        for new, (closed, _, live) in enumerate(configurations):
            moves = zip(grid.lines, before, closed, strict=True)
            by_hand = sum(line.switch == "manual" and one != other for line, one, other in moves)
            in_time = since + by_hand * grid.manual_s // SLOT_S <= slot
            if new == number or (steps < grid.max_steps and live >= was_live and in_time):
                timing = (steps, since) if new == number else (steps + 1, slot)
                energised = min(dg_since, slot) if dg and dg.bus in live else dg_since
                forced = loads | (live & set(grid.without_breaker))
                free = [bus for bus in DEAD if bus in live - forced]
                for size in range(len(free) + 1):
                    for chosen in itertools.combinations(free, size):
                        yield new, *timing, forced | set(chosen), energised

    start = [closed for closed, _, _ in configurations].index(tuple(line.closed for line in grid.lines))
    dg_since = -math.inf if dg and dg.bus not in DEAD else math.inf
    tank_mwh = dg.energy_mwh * (1 + slack) if dg else 0.0
    reached = {(start, 0, 0, frozenset(), dg_since): {(0.0, 0.0)}}  # by state: pairs of cost and fuel
    for slot in range(SLOTS):
        weighted_mwh = {
            b: grid.priority[b] * grid.load_mva[b].real * grid.factors[b][slot] * hours for b in DEAD
        }
        following = {}
        for state, pairs in reached.items():
            for after in successors(slot, *state):
                number, _, _, loads, since = after
                fuel = least_fuel_mwh(
                    number, loads, slot, bool(dg) and since + dg.startup_s // SLOT_S <= slot
                )
                if fuel < math.inf:
                    cost = sum(weighted_mwh[bus] for bus in DEAD if bus not in loads)
                    kept = {(c + cost, f + fuel) for c, f in pairs if f + fuel <= tank_mwh}
                    following.setdefault(after, set()).update(kept)
        reached = {state: _undominated(pairs) for state, pairs in following.items() if pairs}
    return min(cost for pairs in reached.values() for cost, _ in pairs)


def _undominated(pairs):
    kept = []
    for cost, fuel in sorted(pairs):
        if not kept or fuel < kept[-1][1]:
            kept.append((cost, fuel))
    return kept
