"""Seeded random small grids, and their optimum by exhaustive search.

It follows the rules in docs/formulation.md and shares no code with the package.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandapower as pp

KV, SLOTS, SLOT_S, VM_MIN_PU, VM_MAX_PU = 10.0, 4, 900, 0.95, 1.05
DEAD = (3, 4, 5, 6)  # bus 0 is the source; buses 1 and 2 are on healthy feeders
POWER_STEPS = 40


@dataclass(frozen=True)
class Line:
    ends: tuple[int, int]
    ohm: complex
    mva: float
    switch: str  # none, remote or manual
    closed: bool = True


@dataclass(frozen=True)
class Grid:
    lines: tuple[Line, ...]  # without the faulted line from bus 0 to bus 3
    load_mva: dict[int, complex]
    factors: dict[int, list[float]]
    priority: dict[int, int]
    without_breaker: list[int]
    dg: dict | None
    max_steps: int
    manual_slots: int


def random_grid(seed):
    random = np.random.default_rng(seed)

    def line(one, other, mva, kinds, closed=True):
        ohm = complex(random.uniform(0.1, 0.9), random.uniform(0.1, 0.6))
        return Line((int(one), int(other)), ohm, mva, str(random.choice(kinds)), closed)

    lines = [line(0, bus, random.uniform(1.2, 3.2), ["remote"]) for bus in (1, 2)]
    for bus in DEAD[1:]:
        parent = random.integers(max(3, bus - 2), bus)
        lines.append(line(parent, bus, 6.0, ["remote", "remote", "manual", "none"]))
    ties = [(1, random.choice(DEAD)), (2, random.choice(DEAD)), (3, 6)][: random.integers(1, 4)]
    for ends in ties:
        lines.append(line(*ends, random.uniform(0.8, 3), ["remote", "remote", "manual"], closed=False))
    dg = {
        "bus": int(random.choice([1, *DEAD])),
        "p_max_mw": random.uniform(0.3, 1.2),
        "q_max_mvar": float(random.choice([0, 0.3])),
        "startup_slots": int(random.integers(1, 3)),
        "energy_mwh": float(random.choice([math.inf, random.uniform(0.1, 0.5)])),
    }
    buses = (1, 2, *DEAD)
    return Grid(
        tuple(lines),
        {bus: random.uniform(0.3, 0.9) * complex(1, random.uniform(0.1, 0.5)) for bus in buses},
        {bus: random.uniform(0.6, 1.1, SLOTS).round(3).tolist() for bus in buses},
        {bus: int(random.choice([1, 1, 2, 10])) for bus in buses},
        [bus for bus in DEAD if random.random() < 0.3],
        dg if random.random() < 0.6 else None,
        int(random.integers(1, 4)),
        int(random.integers(1, 3)),
    )


def as_study(grid, folder):
    """As keyword arguments for `load_study`."""
    net = pp.create_empty_network()
    pp.create_buses(net, 7, KV)
    pp.create_ext_grid(net, 0)
    manual = []
    for line in grid.lines:
        rating_ka = line.mva / KV / math.sqrt(3)
        index = pp.create_line_from_parameters(net, *line.ends, 1, line.ohm.real, line.ohm.imag, 0, rating_ka)
        if line.switch != "none":
            switch = pp.create_switch(net, line.ends[0], index, "l", closed=line.closed)
            manual += [switch] * (line.switch == "manual")
    faulted = pp.create_line_from_parameters(net, 0, 3, 1, 0.05, 0.05, 0, 1.0)
    pp.create_switches(net, [0, 3], [faulted] * 2, "l")
    for bus, power in grid.load_mva.items():
        pp.create_load(net, bus, power.real, power.imag, index=bus, profile=f"p{bus}")
    rows = [["time", *(f"p{bus}" for bus in grid.factors)]]
    rows += [[f"00:{15 * slot:02}", *(f[slot] for f in grid.factors.values())] for slot in range(SLOTS)]
    (folder / "profiles.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    keys = {
        "grid": {"profiles": folder / "profiles.csv"},
        "time": {"duration_minutes": 15 * SLOTS},
        "limits": {"vm_min_pu": VM_MIN_PU, "vm_max_pu": VM_MAX_PU},
        "switching": {
            "max_steps": grid.max_steps,
            "manual": manual,
            "manual_seconds": SLOT_S * grid.manual_slots,
        },
        "load": [
            {"id": bus, "priority": priority, "breaker": bus not in grid.without_breaker}
            for bus, priority in grid.priority.items()
        ],
        "fault": [{"id": faulted}],
    }
    if dg := grid.dg:
        ratings = {name: dg[name] for name in ("p_max_mw", "q_max_mvar", "energy_mwh")}
        ratings |= {"s_max_mva": 2.0, "q_min_mvar": 0.0, "startup_minutes": 15 * dg["startup_slots"]}
        keys["dg"] = [{"id": pp.create_sgen(net, dg["bus"], 0.0), **ratings}]
    return {"source": keys, "net": net}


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
    dg, configurations, hours = grid.dg, list(_configurations(grid)), SLOT_S / 3600
    slack = 2e-3 if generous else -5e-4

    @cache
    def least_fuel_mwh(number, loads, slot, ready):
        drawn = {bus: grid.load_mva[bus] * grid.factors[bus][slot] for bus in (1, 2, *loads)}
        if _within_limits(configurations[number][1], drawn, slack):
            return 0.0
        if not ready:
            return math.inf
        p_mw = np.linspace(0, dg["p_max_mw"], POWER_STEPS + 1)
        drawn[dg["bus"]] = drawn.get(dg["bus"], 0) - p_mw[:, None] - 1j * np.linspace(0, dg["q_max_mvar"], 7)
        safe = np.broadcast_to(_within_limits(configurations[number][1], drawn, slack), (len(p_mw), 7))
        return hours * p_mw[max(safe.any(axis=1).argmax() - generous, 0)] if safe.any() else math.inf

    def successors(slot, number, steps, since, loads, dg_since):
        before, _, was_live = configurations[number]
        for new, (closed, _, live) in enumerate(configurations):
            moves = zip(grid.lines, before, closed, strict=True)
            by_hand = sum(line.switch == "manual" and one != other for line, one, other in moves)
            in_time = since + by_hand * grid.manual_slots <= slot
            if new == number or (steps < grid.max_steps and live >= was_live and in_time):
                timing = (steps, since) if new == number else (steps + 1, slot)
                energised = min(dg_since, slot) if dg and dg["bus"] in live else dg_since
                forced = loads | (live & set(grid.without_breaker))
                free = [bus for bus in DEAD if bus in live - forced]
                for size in range(len(free) + 1):
                    for chosen in itertools.combinations(free, size):
                        yield new, *timing, forced | set(chosen), energised

    start = [closed for closed, _, _ in configurations].index(tuple(line.closed for line in grid.lines))
    dg_since = -math.inf if dg and dg["bus"] not in DEAD else math.inf
    tank_mwh = dg["energy_mwh"] * (1 + slack) if dg else 0.0
    reached = {(start, 0, 0, frozenset(), dg_since): {(0.0, 0.0)}}  # by state: pairs of cost and fuel
    for slot in range(SLOTS):
        weighted_mwh = {
            b: grid.priority[b] * grid.load_mva[b].real * grid.factors[b][slot] * hours for b in DEAD
        }
        following = {}
        for state, pairs in reached.items():
            for after in successors(slot, *state):
                number, _, _, loads, since = after
                fuel = least_fuel_mwh(number, loads, slot, bool(dg) and since + dg["startup_slots"] <= slot)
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
