"""A tiny grid with its study's settings. Bus 0 is the source, and a load has the index of its bus."""

import math
from dataclasses import dataclass

KV, SLOTS, SLOT_S, VM_MIN_PU, VM_MAX_PU = 10.0, 4, 900, 0.95, 1.05
RECONNECT_S, COLD_DECAY_S, TAP_STEP = 300, 1800, 0.02


@dataclass(frozen=True)
class Line:
    ends: tuple[int, int]
    ohm: complex
    mva: float
    switch: str = "none"  # or remote, manual, locked
    closed: bool = True
    fault_s: int | None = None  # such a line has a switch at both ends
    transformer: bool = False  # from bus 0; its ohms are those of the lower voltage


@dataclass(frozen=True)
class Unit:
    """A DG or a battery, which feeds nothing until it is told to."""

    bus: int
    p_max_mw: float
    q_min_mvar: float = 0.0
    q_max_mvar: float = 0.0
    s_max_mva: float = 2.0
    startup_s: int = SLOT_S
    energy_mwh: float = math.inf
    charge: float | None = None  # a battery's share of `energy_mwh` at the start
    efficiency: float = 1.0
    forming: bool = False
    max_step_mw: float = math.inf

    @property
    def element(self):
        return "sgen" if self.charge is None else "storage"

    @property
    def initial_mwh(self):
        return self.energy_mwh * (1 if self.charge is None else self.charge)

    def drain_mw(self, p_mw):
        """How fast feeding `p_mw` empties it."""
        return p_mw / self.efficiency if p_mw > 0 else p_mw * self.efficiency


@dataclass(frozen=True)
class Generator:
    """One that follows its profile: a `gen` if it holds a voltage, else an `sgen`."""

    bus: int
    p_mw: float
    factors: tuple[float, ...] = (1.0,) * SLOTS
    vm_pu: float | None = None
    curtailable: bool = False


@dataclass(frozen=True)
class Grid:
    lines: tuple[Line, ...]
    load_mva: dict[int, complex]
    factors: dict[int, list[float]]
    priority: dict[int, int]
    without_breaker: tuple[int, ...] = ()
    unit: Unit | None = None
    max_steps: int = 2
    manual_s: int = SLOT_S
    remote_s: int = 30
    crews: int = 1
    generator: Generator | None = None
    cold_extra: float = 0.0
    tap_range: int = 0  # steps that the agent may move the transformers either way

    @property
    def buses(self):
        return 1 + max(max(line.ends) for line in self.lines)

    @property
    def faults_s(self):
        return sorted({line.fault_s for line in self.lines} - {None})

    @property
    def switches(self):
        """For each switch of the study, the number of its line and its bus."""
        return [
            (number, bus)
            for number, line in enumerate(self.lines)
            for bus in line.ends[: 2 if line.fault_s is not None else int(line.switch != "none")]
        ]

    def lines_where(self, condition):
        """Sets of lines, buses and loads are the bits of an integer."""
        return as_bits(number for number, line in enumerate(self.lines) if condition(line))

    def cold_factor(self, slot, resupplied_s):
        return 1 + self.cold_extra * math.exp(-max(slot * SLOT_S - resupplied_s, 0) / COLD_DECAY_S)


def as_bits(numbers):
    return sum(1 << int(number) for number in set(numbers))


def members(bits):
    return [number for number in range(bits.bit_length()) if bits >> number & 1]
