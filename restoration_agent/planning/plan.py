"""What a planner is given and what it returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from restoration_agent.messages import Command, GridState

if TYPE_CHECKING:
    import numpy as np

    from restoration_agent.study.study import Powers, Study


@dataclass(frozen=True, eq=False)
class Situation:
    """All that the agent knows when it asks for a plan. Commands may be issued from `state["time_s"]` on."""

    study: Study  # without faults, events or actual profiles
    state: GridState
    forecast: Powers  # the study's, corrected by measurements and by other simulators' forecasts
    cause: str = "fault"
    bus_demand_mva: np.ndarray | None = None  # complex [slot, bus row]: other simulators' net demand
    stuck_switches: frozenset[int] = frozenset()
    under_way: tuple[Command, ...] = ()  # cancelled, unless the plan lists them unchanged
    return_to_normal: bool = False  # first undo the switching that a repair has made needless
    quick: bool = False  # a correction: skip the search for a proof


@dataclass(frozen=True)
class Plan:
    """Timed commands and the planner's figures for them. A planner that has no figure leaves it None."""

    made_s: int
    cause: str
    commands: tuple[Command, ...]
    status: str = "external"  # optimal, feasible, time_limit, solver_failure or external
    objective: float | None = None  # F^re on the time slots, in weighted MWh
    bound: float | None = None
    gap: float | None = None
    steps: int | None = None
    step_starts_s: tuple[int, ...] = ()
    solve_seconds: float = 0.0
    first_plan_seconds: float | None = None
    # The plan's own timeline, from `made_s` to the end of the run.
    ens_mwh: float | None = None
    weighted_ens_mwh: float | None = None
    unsupplied_mw: tuple[tuple[int, float], ...] = ()  # (from this second on, MW)
    switching_seconds: int | None = None
    losses_mwh: float | None = None
    obstacles: dict[int, str] = field(default_factory=dict)  # load index: why it stays dark


class Planner(Protocol):
    """What the agent needs of a planner."""

    def plan(self, situation: Situation) -> Plan | Sequence[Command]: ...
