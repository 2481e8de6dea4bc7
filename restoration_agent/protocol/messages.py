"""What the simulators tell each other. It is all plain JSON, so that it can cross processes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from typing_extensions import TypedDict  # pydantic checks no other before Python 3.12

Element = Literal["switch", "load", "sgen", "gen", "storage", "bus", "trafo", "trafo3w"]
Action = Literal["open", "close", "setpoint", "release", "form", "stop", "tap_up", "tap_down"]
Status = Literal["pending", "done", "failed", "cancelled"]

AGENT = "agent"  # the sender of the agent's orders
FROM_OUTSIDE = -1  # the id of a set-point that another simulator writes to a unit's own attributes


@dataclass(frozen=True)
class Command:
    """One row of commands.csv. `index` is the pandapower index.

    The element "bus" is the breaker of the demand that other simulators put on that bus.
    """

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
    sender: str  # ids count for each sender
    after: list[int]  # the orders that it still waits for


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
    sender: str  # so that it outlasts a link; by default the simulator that hands the order in
    sent_s: int  # when it was first sent: a later order for the same element overtakes it
    after: list[int]  # an interlock: it does not end before these orders of its sender are done
    waived: list[int]  # those of `after` that it need no longer wait for; repeats add to both lists


class Happening(TypedDict, total=False):
    """An event sent to the grid, or an entry in its log. docs/simulators.md lists the kinds."""

    time_s: int
    kind: str
    element: str
    index: int
    repair_s: int | None
    extra_s: int
    sender: str  # in the log: who gave the command, if not the agent
    p_mw: float | None  # in the log: of a set-point
    q_mvar: float | None
    reason: str  # in the log: why a grid-forming unit tripped


class DGReport(TypedDict):
    index: int
    failed: bool  # it tripped by itself or did not start, and is lost for the run
    energy_used_mwh: float
    setpoint: list[float] | None  # [p_mw, q_mvar] in force; None while it follows its own profile
    element: str  # sgen or gen
    forming: bool  # it holds the voltage of an island


class StorageReport(TypedDict):
    index: int
    failed: bool
    energy_mwh: float  # its charge
    setpoint: list[float] | None  # in pandapower's sign: positive charges
    forming: bool


class Curtailment(TypedDict):
    element: str
    index: int
    p_mw: float  # the upper limit in force


class Override(TypedDict):
    """What other simulators have made of an element. A power is unscaled; None leaves it to the profile."""

    element: str
    index: int
    p_mw: float | None
    q_mvar: float | None
    in_service: bool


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
    loading_percent: dict[str, list[float | None]]  # for line, trafo, trafo3w and switch
    # For load, sgen, gen and storage: what flows, in pandapower's signs, scaling and cold load included,
    # at nominal voltage. Zero where the element is dead, off or tripped.
    p_mw: dict[str, list[float]]
    q_mvar: dict[str, list[float]]
    bus_p_mw: list[float]  # other simulators' demand less their generation, also while dark
    bus_q_mvar: list[float]
    losses_mw: float | None
    faults: list[FaultReport]  # those not yet repaired
    locked: list[int]  # switch indices, the study's own included
    dgs: list[DGReport]
    commands: list[CommandReport]  # every command received so far
    log: list[Happening]  # all that could be seen so far: not a switch that will stick, say
    # Other simulators' demand, as asked for, and their generation, as offered: also while dark or tripped.
    bus_load_closed: list[bool]
    bus_resupplied_s: list[int | None]
    bus_load_p_mw: list[float]
    bus_load_q_mvar: list[float]
    bus_gen_p_mw: list[float]
    bus_gen_q_mvar: list[float]
    bus_gen_connected: list[bool]  # live, and not waiting to reconnect
    overrides: list[Override]  # only the elements that others have set, disabled or enabled
    load_demand_mw: list[float]  # what counts as not supplied while the load is off, overrides included
    locked_loads: list[int]  # breakers that an event has locked, by load index
    locked_buses: list[int]
    tap_pos: dict[str, list[float | None]]  # for trafo and trafo3w
    tap_controller_due_s: list[int | None]  # for each of the study's: when it will act, if its clock runs
    curtailed: list[Curtailment]
    curtailed_mw: float  # what connected generators would feed but for their limits
    storages: list[StorageReport]


def order_for(command: Command, number: int) -> Order:
    return Order(
        id=number,
        element=command.element,
        index=command.index,
        action=command.action,
        p_mw=command.p_mw,
        q_mvar=command.q_mvar,
    )
