"""What the simulators tell each other. It is all plain JSON, so that it can cross processes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypedDict

Element = Literal["switch", "load", "sgen"]
Action = Literal["open", "close", "setpoint"]
Status = Literal["pending", "done", "failed", "cancelled"]


@dataclass(frozen=True)
class Command:
    """One row of commands.csv. `index` is the pandapower index."""

    issued_s: int
    done_s: int
    element: Element
    index: int
    action: Action
    p_mw: float | None = None
    q_mvar: float | None = None
    status: Status = "done"


class CommandReport(TypedDict):
    """A command as the grid holds it. While it is pending, `done_s` is when it is nominally due."""

    id: int
    issued_s: int
    done_s: int
    element: Element
    index: int
    action: Action
    p_mw: float | None
    q_mvar: float | None
    status: Status


class FaultReport(TypedDict):
    element: str
    index: int
    at_s: int
    repair_s: int | None  # the repair crew's estimate


class Order(TypedDict, total=False):
    """To the grid: a command under an id of the sender's choice or, with `cancel`, the end of one."""

    id: int
    cancel: bool
    element: Element
    index: int
    action: Action
    p_mw: float | None
    q_mvar: float | None


class Happening(TypedDict, total=False):
    """An event sent to the grid, or an entry in its log. docs/simulators.md lists the kinds."""

    time_s: int
    kind: str
    element: str
    index: int
    repair_s: int | None
    extra_s: int


class DGReport(TypedDict):
    index: int
    failed: bool  # it tripped by itself or did not start, and is lost for the run
    energy_used_mwh: float
    setpoint: list[float] | None  # [p_mw, q_mvar] in force; None while it follows its own profile


class GridState(TypedDict):
    """The grid at one second. Lists run over the rows of the pandapower table; None stands for NaN."""

    time_s: int
    converged: bool
    switch_closed: list[bool]
    load_closed: list[bool]
    load_resupplied_s: list[int | None]  # when it last came back; None if it never did
    bus_energised: list[bool]
    bus_reenergised_s: list[int | None]  # when it last came back; None if it never did
    vm_pu: list[float | None]
    loading_percent: dict[str, list[float | None]]  # for line, trafo and trafo3w
    # For load, sgen, gen and storage: what flows, in pandapower's signs, scaling and cold load included,
    # at nominal voltage. Zero where the element is dead, off or tripped.
    p_mw: dict[str, list[float]]
    q_mvar: dict[str, list[float]]
    bus_p_mw: list[float]  # net demand that other simulators put on each bus
    bus_q_mvar: list[float]
    losses_mw: float | None
    faults: list[FaultReport]  # those not yet repaired
    locked: list[int]  # switch indices, the study's own included
    dgs: list[DGReport]
    commands: list[CommandReport]  # every command received so far
    log: list[Happening]  # all that could be seen so far: not a switch that will stick, say


def order_for(command: Command, number: int) -> Order:
    return Order(
        id=number,
        element=command.element,
        index=command.index,
        action=command.action,
        p_mw=command.p_mw,
        q_mvar=command.q_mvar,
    )
