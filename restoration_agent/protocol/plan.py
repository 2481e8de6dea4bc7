"""What a planner is given and what it returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

from restoration_agent.errors import InputError
from restoration_agent.protocol.commands import checked_command
from restoration_agent.protocol.messages import Command, GridState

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
    # Indices of what must be left alone, besides locked switches: stuck, or operated by someone else.
    barred_switches: frozenset[int] = frozenset()
    barred_loads: frozenset[int] = frozenset()
    under_way: tuple[Command, ...] = ()  # cancelled, unless the plan lists them unchanged
    return_to_normal: bool = False  # first undo the switching that a repair has made needless
    quick: bool = False  # a correction: skip the search for a proof
    bus_generation_mva: np.ndarray | None = None  # like bus_demand_mva; their load is the sum of the two
    barred_buses: frozenset[int] = frozenset()  # the breakers of other simulators' demand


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
    # By load index: why it stays dark. The text before the first ";" is alike for all loads with that cause.
    obstacles: dict[int, str] = field(default_factory=dict)
    method: str | None = None  # what found it: default, monolithic, or none if there was nothing to search
    ended_by: str | None = None  # gap, stalled, time_limit or solver_failure
    notes: tuple[str, ...] = ()  # what the user must be told
    purposes: dict[int, str] = field(default_factory=dict)  # by an operation's done_s: what it makes room for
    bus_obstacles: dict[int, str] = field(default_factory=dict)  # as obstacles, for other simulators' demand
    progress: tuple[tuple[float, float], ...] = ()  # (seconds of solving, objective) of each better schedule
    curtailed_mwh: float | None = None


class Planner(Protocol):
    """What the agent needs of a planner."""

    def plan(self, situation: Situation) -> Plan | Sequence[Command]: ...


def checked_plan(answer: Plan | Sequence[Command], situation: Situation) -> Plan:
    plan = (
        answer
        if isinstance(answer, Plan)
        else Plan(situation.state["time_s"], situation.cause, tuple(answer))
    )
    try:
        return replace(
            plan, commands=tuple(checked_command(command, situation.study) for command in plan.commands)
        )
    except InputError as error:
        raise InputError(f"the planner gave a bad command: {error}") from None
