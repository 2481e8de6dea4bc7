"""pandapower's JSON, reduced to tables and plain values.

pandapower's decoder imports whatever module a file names and calls the class that it names, and it opens a
path given in place of a table. What passes through here can make it do neither.
"""

from __future__ import annotations

import json
from typing import Any

from restoration_agent.errors import InputError
from restoration_agent.study.grids.objects import TABLES, kind_of

FRAME_KEYS = ("orient", "dtype", "is_multiindex", "is_multicolumn", "index_name", "index_names")
PLAIN_MODULES = ("numpy", "builtins")
PLAIN_CLASSES = ("int", "uint", "float", "bool", "str", "array", "ndarray", "tuple", "set", "frozenset")
# A power flow uses no object of these libraries, and none in these tables: they are passed over.
KNOWN_LIBRARIES = ("pandapower", "pandas", "numpy", "networkx", "shapely", "geopandas", "geojson", "builtins")
OBJECT_TABLES = (*TABLES, "output_writer", "protection", "_spline", "_geodata")


def plain(value: Any, table: str) -> Any:
    """A controller or characteristic becomes the text of [kind, attributes]."""
    if isinstance(value, list):
        return [plain(item, table) if isinstance(item, list | dict | str) else item for item in value]
    if isinstance(value, str) and "_module" in value and "_class" in value and table != "name":
        return _passed_over("", "a serialised object", table)
    if not isinstance(value, dict):
        return value
    if "_module" not in value or "_class" not in value:
        return {name: plain(item, table) for name, item in value.items()}
    module, kind = str(value["_module"]), str(value["_class"])
    library = module.partition(".")[0]
    if library == "pandas" and kind in ("DataFrame", "Series"):
        return _frame(value, kind, table)
    is_index = library == "pandas" and kind.endswith("Index")
    if is_index or (module in PLAIN_MODULES and kind.rstrip("0123456789_") in PLAIN_CLASSES):
        content = plain(value.get("_object"), table)
        return content in (True, "true", "True") if kind.startswith("bool") else content
    if table in TABLES:
        return json.dumps([kind_of(module, kind), _attributes(value, table)])
    if kind == "GeoDataFrame" and table == "bus_geodata":
        return _points(value)
    return _passed_over(library, f"an object {module}.{kind}", table)


def _frame(value: dict[str, Any], kind: str, table: str) -> dict[str, Any]:
    try:
        content = json.dumps(plain(json.loads(value["_object"]), table))
    except (KeyError, TypeError, json.JSONDecodeError):
        raise InputError(f"the table {table!r} is not stored in the file as JSON") from None
    options = {name: plain(value[name], table) for name in FRAME_KEYS if name in value}
    if kind == "Series":
        options = {"typ": "series", **{k: v for k, v in options.items() if k != "is_multicolumn"}}
    return {"_module": "pandas", "_class": kind, "_object": content, **options}


def _attributes(value: dict[str, Any], table: str) -> dict[str, Any]:
    """Only numbers, texts and lists of them: a time series' data source can be huge, and is not needed."""
    try:
        content = value.get("_object", value.get("_state", value))
        content = json.loads(content) if isinstance(content, str) else content
        return {
            name: plain(item, table)
            for name, item in content.items()
            if name not in ("_module", "_class") and (not isinstance(item, dict) or _is_plain(item))
        }
    except (AttributeError, json.JSONDecodeError):
        return {}


def _is_plain(item: dict[str, Any]) -> bool:
    return item.get("_module") in PLAIN_MODULES or str(item.get("_class")).endswith("Index")


def _points(value: dict[str, Any]) -> dict[str, dict[str, float]] | None:
    try:
        places = {
            str(f["id"]): f["geometry"]["coordinates"] for f in json.loads(value["_object"])["features"]
        }
        return {axis: {bus: float(place[n]) for bus, place in places.items()} for n, axis in enumerate("xy")}
    except (LookupError, TypeError, ValueError):
        return None


def _passed_over(library: str, what: str, table: str) -> None:
    if library not in KNOWN_LIBRARIES and not table.endswith(OBJECT_TABLES):
        raise InputError(
            f"{table!r} holds {what}, which is not opened, since that could run code; "
            "take it out of the net, and save that again"
        )
