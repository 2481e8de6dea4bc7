"""A study as the rest of the package sees it: validated, ids resolved, times in seconds from the start."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    from pandapower import pandapowerNet

GENERATOR_TABLES = ("sgen", "gen", "storage")
POWER_TABLES = ("load", *GENERATOR_TABLES)
RATED_TABLES = ("line", "trafo", "trafo3w")

EventKind = Literal["stuck", "slow", "lock", "unlock", "open", "close", "dg_fails_to_start", "dg_trip"]


@dataclass(frozen=True)
class Powers:
    """For each of POWER_TABLES, an array [slot, row of the table] of what belongs in its column.

    Signs are pandapower's, and its `scaling` applies on top. The reactive power of a `gen` is zero.
    """

    p_mw: dict[str, np.ndarray]
    q_mvar: dict[str, np.ndarray]


Factors = dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]  # by table and profile: on P and on Q, by slot


@dataclass(frozen=True, eq=False)
class Continuation:
    """What it takes to carry a study on beyond its duration: the profiles by name, as far as they reach."""

    first_slot: int
    last_slot: int  # no profile is kept beyond it
    own: Powers  # one row: the grid's values, which the factors multiply
    bounds: tuple[Powers, Powers]  # one row each: what the power flow options keep them within
    forecast: Factors
    actual: Factors
    noise: float
    seed: int
    clock_changes: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Limits:
    """One value for each row of the bus table, of each of RATED_TABLES, and of the switch table.

    A switch's loading is in percent of its `in_ka`. Whatever has no rating has the limit infinity.
    """

    vm_min_pu: np.ndarray
    vm_max_pu: np.ndarray
    max_loading_percent: dict[str, np.ndarray]


@dataclass(frozen=True)
class Switching:
    max_steps: int = 2
    remote_seconds: int = 30
    manual_seconds: int = 1800
    manual: frozenset[int] = frozenset()
    locked: frozenset[int] = frozenset()
    crews: int = 1
    transfer: Literal["closed", "open"] = "closed"
    protection: Literal["ideal", "breaker"] = "ideal"
    reconnect_seconds: int = 300
    scope: Literal["grid", "outage"] = "grid"
    fuses: frozenset[int] = frozenset()
    synchronising: frozenset[int] = frozenset()  # may join an island to another live part

    def is_manual(self, element: str, index: int) -> bool:
        return element == "switch" and index in self.manual

    def seconds_for(self, element: str, index: int) -> int:
        """How long a command takes. A set-point takes no time."""
        if element in GENERATOR_TABLES:
            return 0
        return self.manual_seconds if self.is_manual(element, index) else self.remote_seconds


@dataclass(frozen=True)
class DG:
    """A dispatchable sgen or gen.

    It follows the grid's own value and profile, and a gen holds its voltage, until its first set-point or
    trip. From then on it gives P and Q.
    """

    index: int
    p_max_mw: float
    s_max_mva: float
    q_min_mvar: float
    q_max_mvar: float
    startup_s: int
    energy_mwh: float = math.inf
    element: Literal["sgen", "gen"] = "sgen"
    grid_forming: bool = False
    max_step_mw: float = math.inf  # the largest step of load that it takes while forming
    vm_pu: float = 1.0  # held while forming
    standby: bool = False  # out of service in the given grid: no power of its own, and holds no voltage


@dataclass(frozen=True)
class Storage:
    """A dispatchable storage. It follows its own profile, within its charge, until a set-point or trip.

    Signs are pandapower's, also for the limits of Q: positive is drawn from the grid.
    """

    index: int
    p_max_mw: float  # for charging and for discharging
    s_max_mva: float
    q_min_mvar: float
    q_max_mvar: float
    energy_mwh: float
    initial_mwh: float
    efficiency: float = 0.95  # each way
    startup_s: int = 300
    grid_forming: bool = False
    max_step_mw: float = math.inf
    vm_pu: float = 1.0
    element: Literal["storage"] = "storage"


@dataclass(frozen=True)
class Tap:
    """A tap changer that the agent may move. Parallel transformers move together; the first names them."""

    element: Literal["trafo", "trafo3w"]
    indices: tuple[int, ...]
    tap_min: int
    tap_max: int


@dataclass(frozen=True)
class TapController:
    """Moves its taps once `bus` has been outside the band for `delay_s`. A continuous one has no band."""

    element: Literal["trafo", "trafo3w"]
    indices: tuple[int, ...]
    bus: int
    vm_lower_pu: float
    vm_upper_pu: float
    continuous: bool
    tap_min: float
    tap_max: float
    delay_s: int = 60
    tolerance_pu: float = 1e-3  # a continuous one rests within this share of its voltage


@dataclass(frozen=True)
class Fault:
    element: Literal["line", "bus", "trafo", "trafo3w"]
    index: int
    at_s: int = 0
    repair_s: int | None = None  # from the start of the run


@dataclass(frozen=True)
class Event:
    """A surprise at a switch or, for the `dg_` kinds, at a DG or a dispatchable storage."""

    kind: EventKind
    index: int
    at_s: int = 0
    extra_s: int = 0  # how much longer a slow switch takes
    element: str = ""  # by default a switch or, for the `dg_` kinds, an sgen

    def __post_init__(self) -> None:
        object.__setattr__(self, "element", self.element or element_of(self.kind))


def element_of(kind: str) -> str:
    return "sgen" if kind.startswith("dg_") else "switch"


@dataclass(frozen=True)
class ColdLoad:
    """Extra demand after re-supply, as a share of the normal demand."""

    extra: float = 0.0
    decay_s: int = 1800

    def factor(self, slot_start_s: Any, resupplied_s: Any) -> np.ndarray:
        """Whole in the slot of the re-supply, then decaying slot by slot. NaN: never interrupted."""
        age_s = np.maximum(np.asarray(slot_start_s, float) - resupplied_s, 0.0)
        return 1.0 + self.extra * np.nan_to_num(np.exp(-age_s / self.decay_s))


@dataclass(frozen=True)
class AgentSettings:
    latency_seconds: int = 0  # from seeing a cause to having a plan
    command_delay_seconds: int = 0  # from issuing a command to its arrival in the field
    margin: float = 0.0  # plans keep this share of each limit free


@dataclass(frozen=True)
class Channel:
    """One direction of the link between the agent and the field."""

    delay_seconds: int = 0
    jitter_seconds: int = 0
    loss: float = 0.0  # the share of messages that never arrive


@dataclass(frozen=True)
class Link:
    seed: int = 0
    commands: Channel = Channel()
    states: Channel = Channel()


@dataclass(frozen=True)
class SolverSettings:
    method: Literal["default", "monolithic"] = "default"
    name: str = "scip_direct"  # the Pyomo solver of the monolithic method
    time_limit_seconds: float = 60.0
    gap: float = 0.01
    fuel_weight: float = 1.0  # MWh of losses that a MWh of fuel must save; 0 is the paper's pure losses
    fallback: bool = True  # the default method stands behind the monolithic one
    warm_start: bool = True  # the monolithic method starts from the default method's schedule
    proof: bool = False  # spend the whole time limit on the proof


@dataclass(frozen=True)
class Reliability:
    """What the sweep needs for SAIDI and SAIFI."""

    failures_per_year: dict[tuple[str, int], float] = field(default_factory=dict)  # by (table, index)
    customers: np.ndarray | None = None  # for each row of the load table
    momentary_seconds: int = 0  # an interruption counts only if it is longer
    repair_hours: dict[tuple[str, int], float] = field(default_factory=dict)  # by (table, index)


@dataclass(frozen=True, eq=False)
class Study:
    """Everything a run needs. It holds no open file, so it can be sent to another machine."""

    name: str
    net: pandapowerNet  # the normal state; never changed, so copy it to simulate
    start: datetime
    duration_s: int
    slot_s: int
    forecast: Powers
    actual: Powers
    limits: Limits
    load_priority: np.ndarray  # for each row of the load table
    load_has_breaker: np.ndarray
    switching: Switching = Switching()
    dgs: tuple[DG, ...] = ()
    faults: tuple[Fault, ...] = ()  # in order of time
    events: tuple[Event, ...] = ()
    cold_load: ColdLoad = ColdLoad()
    agent: AgentSettings = AgentSettings()
    solver: SolverSettings = SolverSettings()
    reliability: Reliability = Reliability()
    notes: tuple[str, ...] = ()  # what was assumed or changed while reading
    clock_changes: tuple[tuple[int, int], ...] = ()  # (second of the run, seconds that the clock jumps)
    storages: tuple[Storage, ...] = ()
    curtailable: tuple[tuple[str, int], ...] = ()  # ("sgen" or "gen", index)
    taps: tuple[Tap, ...] = ()
    tap_controllers: tuple[TapController, ...] = ()
    # For each row of the bus table: of the demand that other simulators put there. By default 1 and False.
    bus_priority: np.ndarray = field(default_factory=lambda: np.zeros(0))
    bus_has_breaker: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    link: Link = Link()
    warnings: tuple[str, ...] = ()  # what may make a result mislead, with the remedy: shown with every result
    continuation: Continuation | None = None

    def __post_init__(self) -> None:
        for name, default in (("bus_priority", 1.0), ("bus_has_breaker", False)):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.net.bus), default))

    @property
    def slots(self) -> int:
        return math.ceil(self.duration_s / self.slot_s)

    def clock(self, time_s: float) -> datetime:
        """What the wall clock shows."""
        jumps_s = sum(jump_s for at_s, jump_s in self.clock_changes if at_s <= time_s)
        return self.start + timedelta(seconds=float(time_s) + jumps_s)

    def load_demand_mw(self, powers: Powers) -> np.ndarray:
        """[slot, load]: what counts as not supplied while the load is off."""
        load = self.net.load
        counted = load.in_service.to_numpy(bool) & self.net.bus.in_service.loc[load.bus].to_numpy(bool)
        return np.maximum(powers.p_mw["load"] * load.scaling.to_numpy(float), 0) * counted

    def as_known_in_advance(self) -> Study:
        """The study without its future: what the agent may know."""
        more = self.continuation and replace(
            self.continuation, actual=self.continuation.forecast, noise=0.0, seed=0
        )
        return replace(self, faults=(), events=(), actual=self.forecast, continuation=more)
