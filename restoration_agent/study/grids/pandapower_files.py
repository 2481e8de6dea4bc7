"""pandapower's JSON and Excel files, read so that no code runs.

pandapower's decoder imports whatever module a file names and calls the class that it names, and it opens
a path given in place of a table. So the file is first reduced to tables and plain values.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from restoration_agent.errors import InputError
from restoration_agent.study.files import check_size, read_text

NET = ("pandapower.auxiliary", "pandapowerNet")
FRAME_KEYS = ("orient", "dtype", "is_multiindex", "is_multicolumn", "index_name", "index_names")
PLAIN_MODULES = ("numpy", "builtins")
PLAIN_CLASSES = ("int", "uint", "float", "bool", "str", "array", "tuple", "set", "frozenset")
# Objects are at home in these tables, and a plain power flow uses none of them.
OBJECT_TABLES = ("controller", "characteristic", "output_writer", "protection", "_spline", "_geodata")
DECODED_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")


def read_json(path: Path) -> pp.pandapowerNet:
    try:
        data = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"not whole JSON; is it cut short? ({error.msg}, line {error.lineno})") from None
    if isinstance(data, dict) and (data.get("_module"), data.get("_class")) == NET:
        data = data.get("_object")
        data = json.loads(data) if isinstance(data, str) else data
    if not isinstance(data, dict) or "bus" not in data or "_module" in data:
        raise InputError("not a pandapower grid")
    _check_version(data.get("format_version", data.get("version")))
    tables = {name: _plain(value, name) for name, value in data.items() if not name.startswith("_")}
    text = json.dumps({"_module": NET[0], "_class": NET[1], "_object": tables})
    return pp.from_json_string(text, convert=True)


def read_excel(path: Path) -> pp.pandapowerNet:
    check_size(path)
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets or "parameters" not in sheets:
        raise InputError("not a pandapower workbook: it needs the sheets 'bus' and 'parameters'")
    if "format_version" in sheets["parameters"]:
        _check_version(sheets["parameters"].format_version.iloc[0])
    for name, sheet in sheets.items():
        for column in sheet.columns.intersection(DECODED_COLUMNS):
            empty = None if column == "geo" else "null"
            sheet[column] = [
                json.dumps(_plain(json.loads(cell), name)) if isinstance(cell, str) else empty
                for cell in sheet[column]
            ]
    return pp.convert_format(from_dict_of_dfs(sheets))


def _check_version(version: Any) -> None:
    def release(text: Any) -> list[int]:
        return [int(part) for part in str(text).split(".")[:3] if part.isdecimal()]

    if release(version) > release(pp.__format_version__):
        raise InputError(
            f"its format {version} is newer than the installed pandapower {pp.__version__} reads; "
            "upgrade pandapower"
        )


def _plain(value: Any, table: str) -> Any:
    if isinstance(value, list):
        return [_plain(item, table) if isinstance(item, list | dict | str) else item for item in value]
    if isinstance(value, str) and "_module" in value and "_class" in value and table != "name":
        return _foreign("a serialised object", table)
    if not isinstance(value, dict):
        return value
    if "_module" not in value or "_class" not in value:
        return {name: _plain(item, table) for name, item in value.items()}
    module, kind = str(value["_module"]), str(value["_class"])
    if module.partition(".")[0] == "pandas" and kind in ("DataFrame", "Series"):
        try:
            content = json.dumps(_plain(json.loads(value["_object"]), table))
        except (KeyError, TypeError, json.JSONDecodeError):
            raise InputError(f"the table {table!r} is not stored in the file as JSON") from None
        options = {name: _plain(value[name], table) for name in FRAME_KEYS if name in value}
        if kind == "Series":
            options = {"typ": "series", **{k: v for k, v in options.items() if k != "is_multicolumn"}}
        return {"_module": "pandas", "_class": kind, "_object": content, **options}
    if module in PLAIN_MODULES and kind.rstrip("0123456789_") in PLAIN_CLASSES:
        content = _plain(value.get("_object"), table)
        return content in (True, "true", "True") if kind.startswith("bool") else content
    return _foreign(f"an object {module}.{kind}", table)


def _foreign(what: str, table: str) -> None:
    if not table.endswith(OBJECT_TABLES):
        raise InputError(f"{table!r} holds {what}, which is not opened, since that could run code")
