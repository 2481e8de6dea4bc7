"""What a planner is given and what it returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

from restoration_agent.errors import InputError
from restoration_agent.protocol.messages import Command, GridState

if TYPE_CHECKING:
    import numpy as np

    from restoration_agent.study.study import Powers, Study

ACTIONS = {"switch": ("open", "close"), "load": ("open", "close"), "sgen": ("setpoint",)}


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


def checked_command(command: Command, study: Study) -> Command:
    """With plain Python numbers. Raises InputError if the grid has no such element, or it no such action."""
    element, action, index = command.element, command.action, int(command.index)
    if element not in ACTIONS:
        raise InputError(f"the element must be switch, load or sgen, not {element!r}")
    if action not in ACTIONS[element]:
        raise InputError(
            f"the action for a {element} must be {' or '.join(ACTIONS[element])}, not {action!r}"
        )
    if index not in study.net[element].index:
        raise InputError(f"the grid has no {element} with index {index}")
    p_mw = q_mvar = None
    if action == "setpoint":
        if all(dg.index != index for dg in study.dgs):
            raise InputError(f"sgen {index} is not dispatchable; it needs a [[dg]] table")
        p_mw, q_mvar = float(math.nan if command.p_mw is None else command.p_mw), float(command.q_mvar or 0)
        if not math.isfinite(p_mw + q_mvar):
            raise InputError(f"the set-point of sgen {index} needs numbers for p_mw and q_mvar")
    return Command(
        int(command.issued_s), int(command.done_s), element, index, action, p_mw, q_mvar, command.status
    )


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
