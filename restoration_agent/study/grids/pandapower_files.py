"""pandapower's JSON and Excel files, of every release since 1.2, read so that no code runs."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import PPJSONDecoder, from_dict_of_dfs

from restoration_agent.errors import InputError
from restoration_agent.study.files import check_size, is_workbook, read_text
from restoration_agent.study.grids.objects import STORED, TABLES, Stored, in_force
from restoration_agent.study.grids.plain_json import plain
from restoration_agent.study.transport import empty_net

NET = ("pandapower.auxiliary", "pandapowerNet")
# A power flow needs none of these, and old ones can stop pandapower's conversion.
UNUSED = ("measurement", "piecewise_linear_cost", "polynomial_cost", "line_geodata", "bus_geodata")
DECODED_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")


def read_json(path: Path) -> pp.pandapowerNet:
    try:
        data = json.loads(read_text(path))
        if isinstance(data, dict) and (data.get("_module"), data.get("_class")) == NET:
            data = data.get("_object")
        data = json.loads(data) if isinstance(data, str) else data
    except json.JSONDecodeError as error:
        raise InputError(f"not whole JSON; is it cut short? ({error.msg}, line {error.lineno})") from None
    if not isinstance(data, dict) or "bus" not in data or "_module" in data:
        raise InputError("not a pandapower grid")
    if isinstance(parameters := data.pop("parameters", None), dict):  # 1.4 and 1.5
        data |= parameters.get("parameter", {})
    _check_version(data.get("format_version", data.get("version")))
    net = empty_net()
    for name, value in data.items():
        if not name.startswith(("_", "res_")) and name != "dtypes":
            is_table = isinstance(net.get(name), pd.DataFrame) or name in ("bus_geodata", *TABLES)
            net[name] = _decoded(plain(value, name), name, is_table)
    return _converted(net, {table: net.pop(table, None) for table in (*TABLES, *UNUSED)})


def _decoded(value: Any, name: str, is_table: bool) -> Any:
    if is_table and isinstance(value, dict) and str(value.get("_object")).endswith('"data": []}'):
        return None  # most tables are empty, and decoding them takes most of the time
    try:
        value = json.loads(json.dumps(value), cls=PPJSONDecoder)
        if is_table and isinstance(value, dict):  # up to 1.5: {column: {index: value}}
            value = pd.DataFrame(value)
            value.index = value.index.astype(np.int64)
    except (ValueError, TypeError, LookupError, AttributeError):
        raise InputError(f"the grid's {name} table is damaged") from None
    return value


def read_excel(path: Path) -> pp.pandapowerNet:
    check_size(path)
    if not is_workbook(path):
        raise InputError("not an Excel workbook; save it as .xlsx")
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets or "parameters" not in sheets:
        raise InputError("not a pandapower workbook: it needs the sheets 'bus' and 'parameters'")
    if "f_hz" in sheets["parameters"].index:  # up to 2.1, they stand in a column
        sheets["parameters"] = sheets["parameters"].T.reset_index(drop=True)
    if "format_version" in sheets["parameters"]:
        _check_version(sheets["parameters"].format_version.iloc[0])
    apart = {table: sheets.pop(table, None) for table in (*TABLES, *UNUSED)}
    for table in TABLES:
        if (frame := apart[table]) is not None and "object" in frame:
            frame["object"] = [_cell(cell, table) for cell in frame["object"]]
    sheets = {name: sheet for name, sheet in sheets.items() if not name.startswith("res_")}
    for name, sheet in sheets.items():
        for column in sheet.columns.intersection(DECODED_COLUMNS):
            cells = (_cell(cell, name) for cell in sheet[column])
            sheet[column] = [None if cell is None and column == "geo" else json.dumps(cell) for cell in cells]
    return _converted(from_dict_of_dfs(sheets, empty_net()), apart)


def _cell(cell: Any, table: str) -> Any:
    try:
        return plain(json.loads(cell), table) if isinstance(cell, str) else None
    except json.JSONDecodeError:  # older workbooks hold only an object's description
        return (
            json.dumps([f"{cell.partition(' ')[0]} (saved without its settings)", {}])
            if table in TABLES
            else None
        )


def _release(version: Any) -> list[int]:
    return [int(part) for part in str(version).split(".")[:3] if part.isdecimal()]


def _check_version(version: Any) -> None:
    if _release(version) > _release(pp.__format_version__):
        raise InputError(
            f"its format {version} is newer than the installed pandapower {pp.__version__} reads; "
            "upgrade pandapower"
        )


def _converted(net: pp.pandapowerNet, apart: dict[str, Any]) -> pp.pandapowerNet:
    """To today's format. The tables kept `apart` are those that pandapower's conversion must not see."""
    empty = empty_net()
    for name, table in empty.items():
        if isinstance(table, pd.DataFrame):
            given = net.get(name)
            if given is None or (isinstance(given, pd.DataFrame) and not len(given)):
                net[name] = table.copy()
            elif not isinstance(given, pd.DataFrame):
                raise InputError(f"the grid's {name} table is damaged")
    if "p_kw" in net.load or _release(net.version) < [2]:
        for name in ("sgen", "gen"):
            net[name] = net[name].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
    net.std_types = {kind: {} for kind in empty.std_types} | (net.get("std_types") or {})
    pp.convert_format(net, drop_invalid_geodata=True)
    net.sn_mva = 1.0 if net.sn_mva is True else net.sn_mva  # as a column of mixed values is read
    _place_buses(net, apart["bus_geodata"])
    if stored := {table: _stored(apart[table]) for table in TABLES if isinstance(apart[table], pd.DataFrame)}:
        net[STORED] = stored
    return net


def _stored(frame: pd.DataFrame) -> dict[int, Stored]:
    found = {}
    for index, cell in in_force(frame).items():
        try:
            kind, attributes = json.loads(cell)
            found[int(index)] = Stored(str(kind), dict(attributes))
        except (TypeError, ValueError):
            found[int(index)] = Stored("one that cannot be read", {})
    return found


def _place_buses(net: pp.pandapowerNet, geodata: Any) -> None:
    """Before 3.0, coordinates had a table of their own. They only serve the diagram."""
    with contextlib.suppress(TypeError, KeyError, ValueError):
        places = geodata[["x", "y"]].astype(float).dropna()
        points = {
            bus: json.dumps({"coordinates": [x, y], "type": "Point"}) for bus, x, y in places.itertuples()
        }
        if points:
            net.bus["geo"] = [points.get(bus) for bus in net.bus.index]
