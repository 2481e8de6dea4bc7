"""A study as plain JSON data, for other processes and machines. Unlike pandapower's JSON it keeps every
digit, so that all processes compute the same; unlike a pickle it can run no code."""

from __future__ import annotations

import base64
import copy
import datetime as dt
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from restoration_agent.study import study as parts

CLASSES = {name: kind for name, kind in vars(parts).items() if isinstance(kind, type) and is_dataclass(kind)}
SCALARS = (bool, int, float, str)


def empty_net() -> pp.pandapowerNet:
    """A copy takes a twentieth of the time that pandapower needs to make one."""
    return copy.deepcopy(_first_empty_net())


@cache
def _first_empty_net() -> pp.pandapowerNet:
    return pp.create_empty_network()


def net_to_data(net: pp.pandapowerNet) -> dict[str, Any]:
    tables = {
        name: {
            "index": frame.index.tolist(),
            "columns": {
                str(column): [str(frame[column].dtype), [_cell(cell) for cell in frame[column].tolist()]]
                for column in frame
            },
        }
        for name, frame in net.items()
        if isinstance(frame, pd.DataFrame) and len(frame) and not name.startswith(("_", "res_"))
    }
    options = {key: _cell(value) for key, value in net.get("user_pf_options", {}).items()}
    return {
        "name": str(net.name),
        "f_hz": float(net.f_hz),
        "sn_mva": float(net.sn_mva),
        "tables": tables,
        "options": options,
    }


def _cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, SCALARS) else None if pd.isna(value) is True else str(value)


def net_from_data(data: Mapping[str, Any]) -> pp.pandapowerNet:
    net = empty_net()
    net.update({key: data[key] for key in ("name", "f_hz", "sn_mva")})
    for name, table in data["tables"].items():
        index = pd.Index(table["index"])
        columns = {
            key: pd.Series(cells, index, dtype=kind) for key, (kind, cells) in table["columns"].items()
        }
        net[name] = pd.DataFrame(columns, index)
    net.user_pf_options = dict(data.get("options", {}))
    return net


def to_data(value: Any) -> Any:
    """For a Study or any part of one."""
    if isinstance(value, pp.pandapowerNet):
        return {"is": "net", "data": net_to_data(value)}
    if is_dataclass(value):
        data = {field.name: to_data(getattr(value, field.name)) for field in fields(value)}
        return {"is": type(value).__name__, "data": data}
    if isinstance(value, np.ndarray):
        packed = base64.b64encode(value.tobytes()).decode()  # a month of profiles is slow as digits
        return {"is": "array", "data": [value.dtype.str, list(value.shape), packed]}
    if isinstance(value, dt.datetime):
        return {"is": "datetime", "data": value.isoformat()}
    if isinstance(value, dict):
        return {"is": "dict", "data": [[to_data(key), to_data(item)] for key, item in value.items()]}
    if isinstance(value, frozenset):
        return {"is": "frozenset", "data": sorted(value)}
    if isinstance(value, tuple | list):
        return [to_data(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_data(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(from_data, value))
    if not isinstance(value, dict):
        return value
    kind, data = value["is"], value["data"]
    if kind == "net":
        return net_from_data(data)
    if kind == "array":
        return np.frombuffer(base64.b64decode(data[2]), data[0]).reshape(data[1]).copy()
    if kind == "datetime":
        return dt.datetime.fromisoformat(data)
    if kind in ("dict", "frozenset"):
        return dict(from_data(data)) if kind == "dict" else frozenset(data)
    return CLASSES[kind](**{name: from_data(item) for name, item in data.items()})
