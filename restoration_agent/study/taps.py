"""Resolve the tap changers that the agent may move."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from restoration_agent.errors import InputError
from restoration_agent.study.grids.inspection import BUS_COLUMNS
from restoration_agent.study.grids.switches import busbars
from restoration_agent.study.schema import StudyFile
from restoration_agent.study.select import label, labels, select_among
from restoration_agent.study.study import Tap

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def resolve_taps(net: pandapowerNet, spec: StudyFile, notes: list[str]) -> tuple[Tap, ...]:
    """A pattern passes over transformers without a tap changer; the id of one is refused."""
    groups: dict[tuple[str, tuple[int, ...]], Tap] = {}
    asked = set()
    for number, table in enumerate(spec.tap, 1):
        where = f"[[tap]] no. {number}"
        chosen = select_among(net, [table.element] if table.element else ["trafo", "trafo3w"], table, where)
        unfit = {unit: why for unit in chosen if (why := why_fixed(net, *unit))}
        if unfit and (table.id is not None or len(unfit) == len(chosen)):
            unit, why = next(iter(unfit.items()))
            raise InputError(f"{where}: {label(net, *unit)} {why}")
        asked |= set(chosen)
        for element in dict.fromkeys(element for element, _ in chosen):
            for group in parallel_groups(net, element):
                if any((element, index) in chosen and (element, index) not in unfit for index in group):
                    groups[element, group] = _tap(net, element, group, where, notes)
    for element, group in groups:
        if any((element, index) not in asked for index in group):
            notes.append(
                f"{labels(net, element, pd.Index(group))} are in parallel, so their taps move together."
            )
    return tuple(groups[key] for key in sorted(groups))


def why_fixed(net: pandapowerNet, element: str, index: int) -> str:
    """Why moving this transformer's tap would not change a voltage; empty if it would."""
    row = net[element].loc[index]
    if not row.in_service:
        return "is out of service"
    for column in ("tap_side", "tap_min", "tap_max", "tap_neutral", "tap_pos"):
        if pd.isna(row.get(column)):
            return f"has no tap changer: the grid gives no {column}"
    if row.tap_min >= row.tap_max:
        return "has no tap changer: its tap_min is not below its tap_max"
    tabular = row.get("tap_dependency_table")
    if pd.notna(tabular) and tabular:
        return ""
    if pd.isna(row.tap_step_percent) or row.tap_step_percent == 0:
        return "has no tap changer: the grid gives no tap_step_percent"
    if pd.isna(row.get("tap_changer_type")):
        return 'has no tap_changer_type, so pandapower ignores its tap; set it to "Ratio" in the grid'
    return "only shifts the phase" if row.tap_changer_type == "Ideal" else ""


def parallel_groups(net: pandapowerNet, element: str) -> list[tuple[int, ...]]:
    """Transformers in service whose ends are the same buses, or ones joined by closed bus switches."""
    switch, frame, busbar = net.switch, net[element], busbars(net)
    apart = set(switch.element[(switch.et == ("t" if element == "trafo" else "t3")) & ~switch.closed])
    groups: dict[Any, list[int]] = {}
    for index, *ends in frame.loc[frame.in_service, list(BUS_COLUMNS[element])].itertuples():
        key = index if index in apart else tuple(busbar[bus] for bus in ends)
        groups.setdefault(key, []).append(int(index))
    return [tuple(group) for group in groups.values()]


def _tap(net: pandapowerNet, element: Any, group: tuple[int, ...], where: str, notes: list[str]) -> Tap:
    """The range is that of the first transformer, cut to the steps that all of them can make."""
    rows = net[element].loc[list(group)]
    for index, row in rows.iterrows():
        name = label(net, element, index)
        if why := why_fixed(net, element, index):
            raise InputError(f"{where}: parallel transformers move together, but {name} {why}")
        if not row.tap_min <= row.tap_pos <= row.tap_max:
            raise InputError(
                f"{where}: {name} has tap_pos {row.tap_pos:g}, "
                f"outside its range {row.tap_min:g}..{row.tap_max:g}"
            )
    directions = np.where(rows.tap_side == "hv", -1, 1) * np.sign(
        rows.tap_step_percent.fillna(1).to_numpy(float)
    )
    if len(set(directions)) > 1:
        raise InputError(
            f"{where}: {labels(net, element, rows.index)} are in parallel, "
            "but their taps work in opposite directions"
        )
    # A continuous controller leaves a tap between two steps, and the agent moves it by whole ones.
    positions = rows.tap_pos.round()
    if (positions != rows.tap_pos).any():
        net[element].loc[list(group), "tap_pos"] = positions
        notes.append(f"The tap of {labels(net, element, rows.index)} starts at the nearest whole step.")
    first = positions.iloc[0]
    down, up = (positions - rows.tap_min).min(), (rows.tap_max - positions).min()
    return Tap(element, group, int(first - int(down)), int(first + int(up)))
