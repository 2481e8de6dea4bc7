"""The keys of a study file, their types and their defaults."""

from __future__ import annotations

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from restoration_agent.study.clock import parse_start
from restoration_agent.study.study import EventKind

FORMAT_VERSION = 1
YEAR_MINUTES = 366 * 24 * 60


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _id(value: Any) -> int | str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("must be a pandapower index (an integer) or a name (a string)")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _selectors(value: Any) -> Any:
    return [item if isinstance(item, dict) else {"id": item} for item in _listed(value)]


Id = Annotated[int | str, BeforeValidator(_id)]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=0)]
Seconds = Annotated[Count, Field(le=YEAR_MINUTES * 60)]
Minutes = Annotated[float, Field(ge=0, le=YEAR_MINUTES)]
Span = Annotated[float, Field(gt=0, le=YEAR_MINUTES)]
Hours = Annotated[float, Field(gt=0, le=YEAR_MINUTES / 60)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
FaultElement = Literal["line", "bus", "trafo", "trafo3w"]
Start = Annotated[dt.datetime | dt.time, BeforeValidator(parse_start)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Selector(Table):
    """Elements that match all of the keys given. `name` and `type` are patterns."""

    id: Annotated[list[Id], BeforeValidator(_listed)] | None = None
    name: str | None = None
    type: str | None = None

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if self.id is None and self.name is None and self.type is None:
            raise ValueError("needs id, name or type")
        return self


Selection = Annotated[list[Selector], BeforeValidator(_selectors)]


class GridTable(Table):
    file: str | None = None
    simbench: str | None = None
    pandapower: str | None = None
    params: dict[str, bool | int | float | str] = {}
    builtin: Literal["tpc83", "rbts2"] | None = None
    profiles: str | None = None
    load_scale: NonNegative = 1.0
    generation_scale: NonNegative = 1.0
    switches: Literal["as_given", "both_ends"] = "as_given"
    controllers: bool = False
    controller_delay_seconds: Annotated[Seconds, Field(ge=1)] = 60
    enforce_q_lims: bool | None = None


class CsvTable(Table):
    """How to read tables that leave it open."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None


class TimeTable(Table):
    start: Start | None = None
    duration_minutes: Span = 360
    slot_minutes: Span = 15


class LimitsTable(Table):
    vm_min_pu: Annotated[float, Field(ge=0, le=2)] | None = None
    vm_max_pu: Annotated[float, Field(gt=0, le=2)] | None = None
    max_loading_percent: Positive | None = None


class SwitchingTable(Table):
    max_steps: Annotated[Count, Field(ge=1, le=2000)] = 2
    remote_seconds: Annotated[Seconds, Field(ge=1)] = 30
    manual_seconds: Annotated[Seconds, Field(ge=1)] = 1800
    manual: Selection = []
    locked: Selection = []
    crews: Annotated[Count, Field(ge=1, le=1000)] = 1
    transfer: Literal["closed", "open"] = "closed"
    protection: Literal["ideal", "breaker"] = "ideal"
    reconnect_seconds: Seconds = 300
    scope: Literal["grid", "outage"] = "grid"
    fuses: Selection = []
    synchronising: Selection = []


class LoadTable(Selector):
    priority: NonNegative | None = None
    breaker: bool | None = None
    customers: Count | None = None


class BusLoadTable(Selector):
    priority: NonNegative | None = None
    breaker: bool | None = None


class UnitTable(Selector):
    """What DGs and storage have in common."""

    p_max_mw: Positive | None = None
    s_max_mva: Positive | None = None
    q_min_mvar: Annotated[float, Field(le=0)] | None = None
    q_max_mvar: NonNegative | None = None
    grid_forming: bool = False
    max_step_mw: Positive | None = None
    vm_pu: Annotated[float, Field(ge=0.5, le=1.5)] | None = None

    @model_validator(mode="after")
    def _only_forming_holds_an_island(self) -> Self:
        for key in ("max_step_mw", "vm_pu"):
            if getattr(self, key) is not None and not self.grid_forming:
                raise ValueError(f"has {key}, which is only for a unit with grid_forming = true")
        return self


class DGTable(UnitTable):
    element: Literal["sgen", "gen"] | None = None
    startup_minutes: Minutes = 30
    energy_mwh: Annotated[float, Field(ge=0, allow_inf_nan=True)] = float("inf")


class StorageTable(UnitTable):
    energy_mwh: Positive | None = None
    soc_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    efficiency: Annotated[float, Field(gt=0, le=1)] = 0.95
    startup_minutes: Minutes = 5


class CurtailTable(Selector):
    element: Literal["sgen", "gen"] | None = None


class TapTable(Selector):
    element: Literal["trafo", "trafo3w"] | None = None


class FaultTable(Table):
    element: FaultElement = "line"
    id: Id
    at_minutes: Minutes = 0
    repair_minutes: Span | None = None


class EventTable(Table):
    kind: EventKind
    id: Id
    at_minutes: Minutes = 0
    extra_seconds: Annotated[Seconds, Field(ge=1)] | None = None
    element: Literal["switch", "sgen", "gen", "storage"] | None = None

    @model_validator(mode="after")
    def _only_slow_takes_longer(self) -> Self:
        if self.kind == "slow" and self.extra_seconds is None:
            raise ValueError('kind "slow" needs extra_seconds')
        if self.kind != "slow" and self.extra_seconds is not None:
            raise ValueError('extra_seconds is only for kind "slow"')
        if self.element is not None and (self.element == "switch") == self.kind.startswith("dg_"):
            raise ValueError(f'has kind "{self.kind}", which cannot happen to a {self.element}')
        return self


class DisturbanceTable(Table):
    events: str | None = None
    profiles: str | None = None
    noise: Annotated[float, Field(ge=0, le=1)] = 0.0
    seed: Count = 0


class ColdLoadTable(Table):
    extra: Annotated[float, Field(ge=0, le=10)] = 0.0
    decay_minutes: Span = 30


class AgentTable(Table):
    latency_seconds: Seconds = 0
    command_delay_seconds: Seconds = 0
    margin: Annotated[float, Field(ge=0, le=1)] = 0.0


class ChannelTable(Table):
    delay_seconds: Seconds = 0
    jitter_seconds: Seconds = 0
    loss: Annotated[float, Field(ge=0, le=1)] = 0.0


class LinkTable(Table):
    seed: Count = 0
    commands: ChannelTable = ChannelTable()
    states: ChannelTable = ChannelTable()


class SolverTable(Table):
    method: Literal["default", "monolithic"] = "default"
    name: str = "scip_direct"
    time_limit_seconds: Positive = 60.0
    gap: Annotated[float, Field(ge=0, le=1)] = 0.01
    fuel_weight: NonNegative = 1.0
    fallback: bool = True
    warm_start: bool = True
    proof: bool = False


class RateTable(Selector):
    element: FaultElement = "line"
    failures_per_year: NonNegative | None = None
    repair_hours: Hours | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.failures_per_year is None and self.repair_hours is None:
            raise ValueError("needs failures_per_year or repair_hours")
        return self


class ReliabilityTable(Table):
    line_failures_per_km_year: NonNegative | None = None
    trafo_failures_per_year: NonNegative | None = None
    bus_failures_per_year: NonNegative | None = None
    customers_per_load: Count | None = None
    momentary_seconds: Seconds = 0
    line_repair_hours: Hours | None = None
    trafo_repair_hours: Hours | None = None
    bus_repair_hours: Hours | None = None
    rate: list[RateTable] = []


class StudyFile(Table):
    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    grid: GridTable = GridTable()
    csv: CsvTable = CsvTable()
    time: TimeTable = TimeTable()
    limits: LimitsTable = LimitsTable()
    switching: SwitchingTable = SwitchingTable()
    load: list[LoadTable] = []
    bus_load: list[BusLoadTable] = []
    dg: list[DGTable] = []
    storage: list[StorageTable] = []
    curtail: list[CurtailTable] = []
    tap: list[TapTable] = []
    fault: list[FaultTable] = []
    event: list[EventTable] = []
    disturbance: DisturbanceTable = DisturbanceTable()
    cold_load: ColdLoadTable = ColdLoadTable()
    agent: AgentTable = AgentTable()
    link: LinkTable = LinkTable()
    solver: SolverTable = SolverTable()
    reliability: ReliabilityTable = ReliabilityTable()
