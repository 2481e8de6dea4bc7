"""pandapower's tap controllers, read as data, and where they have settled when the run begins."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl, run_control

from restoration_agent.errors import InputError
from restoration_agent.study.grids.inspection import BUS_COLUMNS
from restoration_agent.study.grids.objects import Stored
from restoration_agent.study.grids.read import quietly
from restoration_agent.study.schema import GridTable
from restoration_agent.study.select import label, labels
from restoration_agent.study.study import Tap, TapController
from restoration_agent.study.taps import parallel_groups, why_fixed
from restoration_agent.study.unfaulted import SETTINGS

TAP_KINDS = ("DiscreteTapControl", "ContinuousTapControl")
# What the attributes have been called since pandapower 2.0, the newest name first.
SPELLINGS = {
    "index": ("element_index", "tid", "transformer_index"),
    "table": ("element", "trafotable", "trafotype"),
    "lower": ("vm_lower_pu", "u_lower"),
    "upper": ("vm_upper_pu", "u_upper"),
    "set": ("vm_set_pu", "_vm_set_pu", "u_set"),
}
TABLES = {"trafo": "trafo", "2W": "trafo", "trafo3w": "trafo3w", "3W": "trafo3w"}


def resolve_controllers(
    net: pp.pandapowerNet, stored: Mapping[int, Stored], grid: GridTable, notes: list[str], warned: list[str]
) -> tuple[TapController, ...]:
    tapping = {number: item for number, item in stored.items() if item.kind in TAP_KINDS}
    if others := sorted({item.kind for item in stored.values()} - set(TAP_KINDS)):
        notes.append(f"Only tap controllers can act. These controllers are not run: {', '.join(others)}.")
    if not grid.controllers:
        if tapping:
            warned.append(
                "The grid's tap controllers are not run, so taps stay where they are. "
                "For them to act, add controllers = true to [grid]."
            )
        return ()
    if not tapping:
        notes.append("[grid] controllers = true changes nothing: the grid has no tap controller in service.")
    found: dict[tuple[str, int], TapController] = {}
    for number, item in tapping.items():
        for each in _read(net, number, item, grid.controller_delay_seconds):
            unit = each.element, each.indices[0]
            if why := _why_idle(net, each) or ("has an earlier controller" if unit in found else ""):
                notes.append(f"Controller {number} does not act, since {label(net, *unit)} {why}.")
            else:
                found[unit] = each
        if item.attributes.get("check_tap_bounds") is False:
            notes.append(f"Controller {number} keeps to its tap's range, although check_tap_bounds is off.")
    return _joined(net, found)


def _read(net: pp.pandapowerNet, number: int, item: Stored, delay_s: int) -> list[TapController]:
    """One for each of its transformers."""

    def value(name: str) -> Any:
        return next(
            (item.attributes[key] for key in SPELLINGS[name] if item.attributes.get(key) is not None), None
        )

    continuous = item.kind == "ContinuousTapControl"
    try:
        table: Any = TABLES[value("table") or "trafo"]
        indices = np.atleast_1d(np.asarray(value("index"), int))
        lower, upper, tolerance = (
            np.broadcast_to(np.asarray(given, float), indices.shape)
            for given in (
                value("set" if continuous else "lower"),
                value("set" if continuous else "upper"),
                item.attributes.get("tol", 1e-3),
            )
        )
        bus_column = f"{item.attributes.get('side', 'lv')}_bus"
        readable = bus_column in BUS_COLUMNS[table] and (lower > 0).all() and (lower <= upper).all()
    except (KeyError, TypeError, ValueError):
        readable = False
    if not readable:
        raise InputError(
            f"controller {number} ({item.kind}) lacks a transformer, a side, or a lower voltage "
            "below its upper one; correct it, or set it out of service"
        )
    for index in set(indices.tolist()) - set(net[table].index):
        raise InputError(
            f"controller {number} is on {table} {index}, which does not exist; set it out of service"
        )
    rows = net[table].loc[indices, [bus_column, "tap_min", "tap_max"]].astype(float)
    return [
        TapController(
            element=table,
            indices=(int(index),),
            bus=int(row[bus_column]),
            vm_lower_pu=float(lower[n]),
            vm_upper_pu=float(upper[n]),
            continuous=continuous,
            tap_min=float(row.tap_min),
            tap_max=float(row.tap_max),
            delay_s=delay_s,
            tolerance_pu=float(tolerance[n]),
        )
        for n, (index, row) in enumerate(rows.iterrows())
    ]


def _why_idle(net: pp.pandapowerNet, controller: TapController) -> str:
    held = controller.bus in set(net.ext_grid.bus[net.ext_grid.in_service])
    return (
        why_fixed(net, controller.element, controller.indices[0])
        or held * "would regulate an external grid's bus"
    )


def _joined(
    net: pp.pandapowerNet, found: Mapping[tuple[str, int], TapController]
) -> tuple[TapController, ...]:
    """Like controllers on parallel transformers are one."""
    alike: dict[tuple[tuple[int, ...], TapController], list[int]] = {}
    for table in ("trafo", "trafo3w") if found else ():
        for group in parallel_groups(net, table):
            for index in group:
                if (table, index) in found:
                    alike.setdefault((group, replace(found[table, index], indices=())), []).append(index)
    return tuple(replace(controller, indices=tuple(indices)) for (_, controller), indices in alike.items())


def settle(net: pp.pandapowerNet, at_start: pp.pandapowerNet, controllers: Sequence[TapController]) -> None:
    """Sets the net's taps to where pandapower's `run_control` takes them in `at_start`, which it changes."""
    with quietly(), np.errstate(all="ignore"):
        for each in controllers:
            frame = at_start[each.element]
            frame["tap_step_degree"] = frame.tap_step_degree.astype(float)
            for index in each.indices:
                side = next(c[:2] for c in BUS_COLUMNS[each.element] if frame.at[index, c] == each.bus)
                common = {"side": side, "element": each.element, "tol": each.tolerance_pu}
                if each.continuous:
                    ContinuousTapControl(at_start, index, each.vm_lower_pu, **common)
                else:
                    DiscreteTapControl(at_start, index, each.vm_lower_pu, each.vm_upper_pu, **common)
        try:
            # A discrete controller makes one step a round, and may have to follow another one back.
            rounds = 2 * int(max(each.tap_max - each.tap_min for each in controllers))
            run_control(at_start, max_iter=min(max(rounds, 30), 200), **SETTINGS)
        except (pp.ControllerNotConverged, pp.LoadflowNotConverged, pp.NetCalculationNotConverged):
            restless = [c for c in at_start.controller.object if not c.is_converged(at_start)]
            first = (restless or list(at_start.controller.object))[0]
            raise InputError(
                f"the tap controller of {label(net, first.element, first.element_index)} does not "
                "settle in the unfaulted grid; make its band wider than one tap step, "
                "or set [grid] controllers = false"
            ) from None
    for table in {each.element for each in controllers}:
        net[table]["tap_pos"] = at_start[table].tap_pos.astype(float)


def without_agent_s_taps(
    net: pp.pandapowerNet, controllers: Sequence[TapController], taps: Sequence[Tap], notes: list[str]
) -> tuple[TapController, ...]:
    """A tap obeys one master. Where that is the agent, the controller has only set its first position."""
    taken = {(tap.element, index) for tap in taps for index in tap.indices}
    kept = []
    for each in controllers:
        if (each.element, each.indices[0]) in taken:
            notes.append(
                f"The agent has the tap of {labels(net, each.element, pd.Index(each.indices))}: "
                "its controller only sets the position at the start."
            )
        else:
            kept.append(each)
    return tuple(kept)
