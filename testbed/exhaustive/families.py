"""Seeded families of tiny grids, with ratings so tight that most cannot be restored in full."""

import math
from dataclasses import replace

import numpy as np

from testbed.exhaustive.flow import Flow
from testbed.exhaustive.grid import KV, SLOT_S, SLOTS, Generator, Grid, Line, Unit

DEAD = (3, 4, 5, 6)  # in the narrow family, where buses 1 and 2 are on healthy feeders
AMPLE_MVA = 8.0


def random_grid(seed):
    """The narrow family: one dead feeder, up to three ties, perhaps a DG; all times are whole slots."""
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
    lines.append(Line((0, 3), 0.05 + 0.05j, KV * math.sqrt(3), "remote", fault_s=0))
    dg = Unit(
        bus=int(random.choice([1, *DEAD])),
        p_max_mw=random.uniform(0.3, 1.2),
        q_max_mvar=float(random.choice([0, 0.3])),
        startup_s=SLOT_S * int(random.integers(1, 3)),
        energy_mwh=float(random.choice([math.inf, random.uniform(0.1, 0.5)])),
    )
    return Grid(
        tuple(lines),
        *_loads(random, (1, 2, *DEAD)),
        without_breaker=tuple(bus for bus in DEAD if random.random() < 0.3),
        unit=dg if random.random() < 0.6 else None,
        max_steps=int(random.integers(1, 4)),
        manual_s=SLOT_S * int(random.integers(1, 3)),
    )


def _loads(random, buses):
    return (
        {bus: random.uniform(0.3, 0.9) * complex(1, random.uniform(0.1, 0.5)) for bus in buses},
        {bus: random.uniform(0.6, 1.1, SLOTS).round(3).tolist() for bus in buses},
        {bus: int(random.choice([1, 1, 2, 10])) for bus in buses},
    )


class _Draft:
    """Feeders side by side, each tied to the next. The first is the one that fails."""

    def __init__(self, random, sizes, transformers, length):
        self.random, self.length, self.busbar = random, length, int(transformers > 0)
        self.lines = [
            Line((0, 1), complex(0.1, random.uniform(1.0, 1.4)), 0, transformer=True)
        ] * transformers
        self.feeders, self.heads, first = [], [], self.busbar + 1
        for size in sizes:
            buses = list(range(first, first := first + size))
            self.heads.append(len(self.lines))
            self.add(
                self.busbar, buses[0], ["remote"] if len(self.feeders) == 1 else ["remote", "none", "none"]
            )
            for number, bus in enumerate(buses[1:], 1):
                parent = self.pick(buses[max(number - 2, 0) : number])
                self.add(parent, bus, ["remote"] * 6 + ["manual", "manual", "none", "locked"])
            self.feeders.append(buses)
        self.buses = [bus for feeder in self.feeders for bus in feeder]
        self.tie(self.pick(self.feeders[0]), self.pick(self.feeders[1]))
        for one, other in zip(self.feeders[1:], self.feeders[2:], strict=False):
            self.tie(one[-1], self.pick(other))

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def chance(self, share):
        return self.random.random() < share

    def add(self, one, other, kinds, closed=True):
        ohm = self.length * complex(self.random.uniform(0.1, 0.9), self.random.uniform(0.1, 0.6))
        self.lines.append(Line((one, other), ohm, 0, self.pick(kinds), closed))

    def tie(self, one, other):
        if all({one, other} != set(line.ends) for line in self.lines):
            self.add(one, other, ["remote", "remote", "remote", "manual"], closed=False)

    def change(self, number, **changes):
        self.lines[number] = replace(self.lines[number], **changes)

    def fail(self, number, at_s):
        self.change(number, switch="remote", fault_s=at_s)

    def unit(self, buses):
        p_max_mw, q_max_mvar = self.random.uniform(0.3, 1.2), self.pick([0.0, 0.3])
        return Unit(
            self.pick(buses),
            p_max_mw,
            self.pick([0.0, -q_max_mvar]),
            q_max_mvar,
            p_max_mw * self.pick([1.02, 1.5]),
            self.pick([600, SLOT_S, SLOT_S, 2 * SLOT_S]),
            self.pick([math.inf, self.random.uniform(0.1, 0.5)]),
        )

    def generator(self, buses, low_mw, high_mw):
        factors = tuple(self.random.uniform(0.5, 1.0, SLOTS).round(3).tolist())
        return Generator(self.pick(buses), self.random.uniform(low_mw, high_mw), factors)

    def grid(self, **parts):
        return Grid(
            tuple(self.lines),
            *_loads(self.random, self.buses),
            max_steps=self.pick([1, 2, 2, 3]),
            manual_s=self.pick([600, SLOT_S, SLOT_S, 2 * SLOT_S]),
            remote_s=self.pick([10, 20, 30, 30, 45]),
            crews=self.pick([1, 1, 2]),
            **parts,
        )

    def rated(self, grid, room_mva, halved=()):
        """With ratings that hold before the fault. One of a `halved` pair cannot carry the load of both."""
        _, peaks_mva = _unfaulted(grid)
        lines, last = [], self.feeders[-1][0]
        for line, peak_mva in zip(grid.lines, peaks_mva, strict=True):
            if line.ends in halved:
                mva = peak_mva * self.random.uniform(1.1, 1.8)
            elif not line.closed:
                mva = self.random.uniform(0.8, 3)
            elif line.ends[0] == self.busbar and line.ends[1] != last:
                mva = 1.02 * peak_mva + self.random.uniform(0, room_mva)
            else:
                mva = 1.02 * peak_mva + self.pick([self.random.uniform(0.3, 2), AMPLE_MVA])
            lines.append(replace(line, mva=float(mva)))
        return replace(grid, lines=tuple(lines))


def _unfaulted(grid):
    """The mean voltages and the largest currents."""
    flow, generator = (
        Flow(replace(grid, lines=tuple(replace(line, mva=1) for line in grid.lines))),
        grid.generator,
    )
    drawn = np.zeros((1, SLOTS, grid.buses), complex)
    for bus, power in grid.load_mva.items():
        drawn[0, :, bus] = power * np.array(grid.factors[bus])
    if generator:
        drawn[0, :, generator.bus] -= generator.p_mw * np.array(generator.factors)
    normal = flow.topology(grid.lines_where(lambda line: line.closed), 0, False)
    (readings,), _ = flow.solve([normal], drawn, [bool(generator and generator.vm_pu)])
    return readings[:, grid.buses : 2 * grid.buses].mean(axis=0), readings[:, 2 * grid.buses :].max(axis=0)


def wide_grid(seed):
    """Transfers over several tiers, generators, parallel branches, relief, cold load and second faults."""
    random = np.random.default_rng([1, seed])
    relief, transformers = random.random() < 0.2, int(random.choice([0, 0, 0, 1, 2]))
    shapes = [(2, 2, 1), (3, 2, 1), (3, 2, 1), (2, 2, 2), (2, 2, 2, 1), (2, 3), (2, 3, 1)]
    sizes = shapes[0 if relief else random.integers(len(shapes))]
    draft = _Draft(random, sizes, transformers, length=float(random.choice([0.5, 1, 1, 2])))
    dark, near = draft.feeders[:2]
    if len(near) == 3:  # another way through the same feeder
        draft.tie(*draft.pick([(near[0], near[2]), (near[1], near[2])]))
        draft.tie(draft.busbar, near[2]) if len(sizes) == 2 else None
    if len(sizes) < 4 and draft.chance(0.35):
        draft.tie(dark[-1], draft.pick(draft.feeders[-1]))
    fault_s, pair = draft.pick([0, 0, 0, 0, 120, 300, 450, 1200]), 0
    if (relief and transformers < 2) or draft.chance(0.15):
        pair, head = len(draft.lines), draft.lines[draft.heads[1]]
        draft.lines.append(replace(head, ohm=head.ohm * random.uniform(0.8, 1.25)))
    if relief:
        draft.fail(pair, fault_s)
    if not relief or draft.chance(0.4):
        draft.fail(draft.heads[0], fault_s)
    if not relief and fault_s < SLOT_S and draft.chance(0.12):
        others = [n for n, line in enumerate(draft.lines) if not line.transformer and line.fault_s is None]
        number = draft.pick([n for n in others if draft.lines[n].closed])
        draft.fail(number, draft.pick([1, 2]) * SLOT_S + draft.pick([7, 247, 457]))
    extra = draft.pick(["gen", "pv", "cold", "cold", "", "", ""])
    grid = draft.grid(
        without_breaker=tuple(bus for bus in ([] if relief else draft.buses) if draft.chance(0.25)),
        unit=draft.unit([*dark, near[-1]]) if draft.chance(0.35) else None,
        generator=draft.generator([*dark, near[-1]], 0.2, 1.5) if extra in ("gen", "pv") else None,
        cold_extra=round(random.uniform(0.2, 0.8), 2) if extra == "cold" else 0.0,
    )
    if extra == "gen":
        vm_pu = float(_unfaulted(grid)[0][grid.generator.bus] + random.uniform(-0.002, 0.004))
        grid = replace(grid, generator=replace(grid.generator, vm_pu=vm_pu))
    return draft.rated(grid, room_mva=1.2, halved=[draft.lines[pair].ends] if relief else [])


def device_grid(seed):
    """One or two of curtailment, a battery, a tap changer and an island."""
    random = np.random.default_rng([2, seed])
    devices = set(
        random.choice(["curtail", "storage", "tap", "island"], random.integers(1, 3), replace=False)
    )
    sizes = [(2, 1), (3, 1), (3, 1), (2, 2, 1)][random.integers(3 if len(devices) > 1 else 4)]
    transformers = int(random.integers(1, 3)) if "tap" in devices else 0
    draft = _Draft(random, sizes, transformers, length=2.5 if "tap" in devices else 1)
    dark, unit, generator = draft.feeders[0], None, None
    draft.fail(draft.heads[0], draft.pick([0, 0, 0, 300]))
    draft.change(draft.heads[0], ohm=0.1 + 0.1j)
    tie = next(number for number, line in enumerate(draft.lines) if not line.closed)
    if "storage" in devices:
        unit = replace(
            draft.unit(dark if "island" in devices else [*dark, draft.feeders[1][0]]),
            startup_s=draft.pick([300, SLOT_S]),
            energy_mwh=random.uniform(0.2, 0.7),
            charge=draft.pick([0.1, 0.5, 1.0]),
            efficiency=draft.pick([0.85, 0.95]),
        )
    if "island" in devices:
        p_max_mw = random.uniform(0.6, 1.8)
        unit = replace(
            unit or replace(draft.unit(dark), energy_mwh=draft.pick([math.inf, random.uniform(0.3, 0.9)])),
            p_max_mw=p_max_mw,
            s_max_mva=1.1 * p_max_mw,
            q_min_mvar=-0.6 * p_max_mw,
            q_max_mvar=0.6 * p_max_mw,
            forming=True,
            max_step_mw=draft.pick([p_max_mw, random.uniform(0.5, 0.9) * p_max_mw]),
        )
        draft.change(tie, switch=draft.pick(["remote", "manual", "manual", "locked"]))
    if "curtail" in devices:
        generator = replace(draft.generator(dark, 2, 6), curtailable=True)
    grid = draft.grid(
        without_breaker=tuple(bus for bus in dark if draft.chance(0.25)),
        unit=unit,
        generator=generator,
        tap_range=draft.pick([1, 2]) if "tap" in devices else 0,
    )
    return draft.rated(grid, room_mva=4 if "tap" in devices else 1.2)


# By name: what makes a grid from a seed, and the scope that it is planned in.
FAMILIES = {"narrow": (random_grid, "outage"), "wide": (wide_grid, "grid"), "devices": (device_grid, "grid")}
