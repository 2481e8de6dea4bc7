"""The door: each message from another simulator is checked here, against one schema and against the grid.

`where` names the sender and the attribute. None is no message; a list may stand for one message or several.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from restoration_agent.errors import InputError
from restoration_agent.protocol.commands import checked_command, either, unit_of
from restoration_agent.protocol.messages import Command, GridState, Happening, Order
from restoration_agent.protocol.plan import Plan
from restoration_agent.study.study import POWER_TABLES, RATED_TABLES, Study

T = TypeVar("T")

FAULTS, BREAKERS = ("line", "bus", "trafo", "trafo3w"), ("switch", "load", "bus")
UNITS = ("sgen", "gen", "storage")
EVENTS = {
    "fault": FAULTS,
    "repair": FAULTS,
    "stuck": ("switch",),
    "slow": ("switch",),
    "lock": BREAKERS,
    "unlock": BREAKERS,
    "open": BREAKERS,
    "close": BREAKERS,
    "dg_fails_to_start": UNITS,
    "dg_trip": UNITS,
}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) and not np.ndim(value) else value


def _numeric(value: Any) -> Any:
    """pydantic would read True, and "1", as 1."""
    if isinstance(value := _plain(value), bool | str):
        raise ValueError("must be a number")
    return value


def _nan_as_none(value: Any) -> Any:
    return None if isinstance(value := _plain(value), float) and math.isnan(value) else value


Whole = Annotated[int, BeforeValidator(_numeric)]
Count = Annotated[Whole, Field(ge=0)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_numeric)]
OrNone = Annotated[T | None, BeforeValidator(_nan_as_none)]  # an empty cell of a table arrives as NaN


class _Order(BaseModel):
    """A sender's own further keys are passed over."""

    id: Count
    cancel: OrNone[bool] = None
    element: OrNone[str] = None
    index: OrNone[Whole] = None
    action: OrNone[str] = None
    p_mw: OrNone[Number] = None
    q_mvar: OrNone[Number] = None
    sender: str | None = None
    sent_s: Count | None = None
    after: list[Count] | None = None
    waived: list[Count] | None = None


class _Event(BaseModel):
    kind: str
    element: str
    index: Whole
    repair_s: OrNone[Count] = None
    extra_s: OrNone[Count] = None


class _State(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    state: GridState


_ORDER, _EVENT, _STATE, _PLAN = (
    TypeAdapter(_Order),
    TypeAdapter(_Event),
    TypeAdapter(_State),
    TypeAdapter(Plan),
)
_NUMBER: TypeAdapter[float | None] = TypeAdapter(OrNone[Number])
_LENGTHS = {"switch_": "switch", "load_": "load", "bus_": "bus", "vm_": "bus"}  # by the start of a key


def first_problem(error: ValidationError) -> str:
    first = error.errors()[0]
    message = first["msg"].replace("Input should", "must").removeprefix("Value error, ")
    if first["type"] == "missing":
        message = "is missing"
    elif first["type"] in ("model_type", "dict_type", "dataclass_type"):
        message = "must be a dictionary"
    if first["type"] != "missing":
        message += f", not {first['input']!r:.60}"
    return ": ".join(filter(None, (" ".join(map(str, first["loc"])), message)))


@contextmanager
def blamed(where: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise InputError(f"{where}: {first_problem(error)}") from None
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def checked(adapter: TypeAdapter[T], value: Any, where: str) -> T:
    with blamed(where):
        return adapter.validate_python(value)


def _each(value: Any) -> list[Any]:
    return [
        one
        for one in (value if isinstance(value, list | tuple) else [value])
        if _nan_as_none(one) is not None
    ]


def checked_number(value: Any, where: str) -> float | None:
    """NaN, which a controller echoes from a dead bus, is no new value, as None is."""
    return checked(_NUMBER, value, where)


def checked_position(value: Any, where: str) -> bool | None:
    if (value := _nan_as_none(value)) is None:
        return None
    if not isinstance(value, int | float) or value not in (0, 1):
        raise InputError(f"{where}: must be true or false, or 1 or 0, not {value!r:.60}")
    return bool(value)


def checked_orders(value: Any, study: Study, where: str) -> list[Order]:
    with blamed(where):
        return [_order(_ORDER.validate_python(one), study) for one in _each(value)]


def _order(given: _Order, study: Study) -> Order:
    order: Any = given.model_dump(exclude_none=True)
    if given.cancel:
        return cast(Order, {key: order[key] for key in ("id", "cancel", "sender") if key in order})
    for key in ("element", "index", "action"):
        if key not in order:
            raise InputError(f"{key}: is missing")
    command = Command(0, 0, order["element"], order["index"], order["action"], given.p_mw, given.q_mvar)
    command = checked_command(command, study)
    return order | {"p_mw": command.p_mw, "q_mvar": command.q_mvar}


def checked_events(value: Any, study: Study, where: str) -> list[Happening]:
    with blamed(where):
        return [_event(_EVENT.validate_python(one), study) for one in _each(value)]


def _event(given: _Event, study: Study) -> Happening:
    kind, element, index = given.kind, given.element, given.index
    if kind not in EVENTS:
        raise InputError(f"the kind of an event must be {either(EVENTS)}, not {kind!r}")
    if element not in EVENTS[kind]:
        raise InputError(f"the element of a {kind} event must be {either(EVENTS[kind])}, not {element!r}")
    if index not in study.net[element].index:
        raise InputError(f"the grid has no {element} with index {index}")
    if element in UNITS and not unit_of(study, element, index):
        raise InputError(
            f"{kind}: {element} {index} is not dispatchable; it needs a [[dg]] or [[storage]] table"
        )
    if kind == "slow" and given.extra_s is None:
        raise InputError("a slow event needs extra_s")
    return cast(Happening, given.model_dump(exclude_none=True))


def checked_states(value: Any, study: Study, where: str) -> list[GridState]:
    with blamed(where):
        return [_state(one, study) for one in _each(value)]


def _state(given: Any, study: Study) -> GridState:
    state: Any = _STATE.validate_python({"state": given}).state
    sizes = {table: len(study.net[table].index) for table in (*POWER_TABLES, *RATED_TABLES, "switch", "bus")}
    lists = [
        (key, state[key], sizes[table])
        for key in state
        for start, table in _LENGTHS.items()
        if key.startswith(start)
    ]
    for key, tables in (
        ("loading_percent", (*RATED_TABLES, "switch")),
        ("p_mw", POWER_TABLES),
        ("q_mvar", POWER_TABLES),
        ("tap_pos", ("trafo", "trafo3w")),
    ):
        lists += [(f"{key} {table}", state[key].get(table), sizes[table]) for table in tables]
    lists += [("dgs", state["dgs"], len(study.dgs)), ("storages", state["storages"], len(study.storages))]
    for key, values, size in lists:
        if values is None or len(values) != size:
            raise InputError(f"state {key}: must have {size} values; is it from a grid with another study?")
    for key in ("faults", "overrides", "curtailed"):
        for one in state[key]:
            if one["element"] not in sizes or one["index"] not in study.net[one["element"]].index:
                raise InputError(f"state {key}: the grid has no {one['element']} with index {one['index']}")
    return state


def checked_plans(value: Any, where: str) -> list[Plan]:
    return [checked(_PLAN, one, where) for one in _each(value)]
