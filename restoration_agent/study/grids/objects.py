"""pandapower's controllers and characteristics as plain data. None of their code is run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from restoration_agent.errors import InputError
from restoration_agent.study.select import label

if TYPE_CHECKING:
    from pandapower import pandapowerNet

STORED = "stored_objects"  # the entry of a net from a file: {table: {index: Stored}}
TABLES = ("controller", "characteristic")


class Stored(NamedTuple):
    kind: str  # the name of its class, with the module unless that is pandapower's
    attributes: dict[str, Any]


def kind_of(module: str, name: str) -> str:
    return name if module.partition(".")[0] == "pandapower" else f"{module}.{name}"


def in_force(frame: pd.DataFrame) -> pd.Series:
    """The objects of a table, without those that are out of service."""
    column = next((name for name in ("object", "controller") if name in frame), None)
    if column is None:
        return pd.Series([], dtype=object)
    return frame[column][frame.in_service.astype(bool)] if "in_service" in frame else frame[column]


def take_objects(net: pandapowerNet, table: str) -> dict[int, Stored]:
    """Empties the table."""
    found = dict(net.get(STORED, {}).get(table, {}))
    if isinstance(net.get(table), pd.DataFrame):
        for index, item in in_force(net[table]).items():
            kind = kind_of(type(item).__module__, type(item).__name__)
            found[index] = Stored(kind, dict(getattr(item, "__dict__", {})))
        net[table] = net[table].iloc[:0]
    return found


def fix_characteristics(net: pandapowerNet) -> list[str]:
    """Grids from pandapower 2 give a transformer's impedance over its tap by objects."""
    curves, notes = take_objects(net, "characteristic"), []
    for table in ("trafo", "trafo3w"):
        frame = net[table]
        if "tap_dependent_impedance" not in frame:
            continue
        # With this column, pandapower takes the table that replaced the objects.
        dependent = frame.pop("tap_dependent_impedance").isin([True]) & ("tap_dependency_table" not in frame)
        for index in frame.index[dependent]:
            for column in frame.columns[frame.columns.str.endswith("_percent_characteristic")]:
                if pd.notna(curve := frame.at[index, column]):
                    value = _value(curves.get(curve), frame.at[index, "tap_pos"], label(net, table, index))
                    frame.at[index, column.removesuffix("_characteristic")] = value
            notes.append(
                f"The impedance of {label(net, table, index)} stays that of its tap position in the grid."
            )
    return notes


def _value(curve: Stored | None, position: float, owner: str) -> float:
    from scipy.interpolate import interp1d

    try:
        assert curve is not None
        x, y = (np.asarray(curve.attributes[key], float) for key in ("x_vals", "y_vals"))
        if curve.kind == "Characteristic" or len(x) < 3:
            return float(np.interp(position, x, y))
        return float(interp1d(x, y, "quadratic", fill_value="extrapolate")(position))
    except (AssertionError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{owner} has a tap_dependent_impedance whose characteristic cannot be read; set it to False"
        ) from None
