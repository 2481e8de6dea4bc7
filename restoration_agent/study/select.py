"""Find a grid's elements by index, name, name pattern or type."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from restoration_agent.errors import InputError
from restoration_agent.study.files import visible
from restoration_agent.study.schema import Selector
from restoration_agent.study.validate import suggestion

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class Untyped(str):
    """An id from a table's cell, where nothing tells an index from a name."""


def texts(table: pd.DataFrame, column: str) -> list[str]:
    """A column as trimmed text; empty where it has no value."""
    if column not in table:
        return [""] * len(table)
    return ["" if pd.isna(value) is True else cell_text(value) for value in table[column]]


def cell_text(value: object) -> str:
    # Spreadsheets turn the name 12 into 12.0.
    return str(int(value)) if isinstance(value, float) and value.is_integer() else visible(str(value)).strip()


def parse_index(cell: object) -> int | None:
    """29, 29.0, "29" or "29.0", as pandas and spreadsheets save an index. None for anything else."""
    match = re.fullmatch(r"([0-9]{1,18})(\.0+)?", cell_text(cell))
    return int(match[1]) if match else None


def label(net: pandapowerNet, table: str, index: int) -> str:
    """How messages refer to an element."""
    name = texts(net[table].loc[[index]], "name")[0]
    return f"{table} {index} ({name!r})" if name else f"{table} {index}"


def names(net: pandapowerNet, table: str) -> pd.Series:
    """By index: the grid's own name, with the index where that alone would not tell it apart."""
    given = pd.Series(texts(net[table], "name"), net[table].index, object)
    unclear = given.duplicated(keep=False) | (given == "")
    return given.where(~unclear, [f"{name} [{i}]" if name else f"{table} {i}" for i, name in given.items()])


def labels(net: pandapowerNet, table: str, indices: pd.Index) -> str:
    more = f" and {len(indices) - 3} more" if len(indices) > 3 else ""
    return ", ".join(label(net, table, index) for index in indices[:3]) + more


def find(net: pandapowerNet, table: str, identifier: int | str, where: str) -> int:
    """The index of the one element with this index or name."""
    frame = net[table]
    if isinstance(identifier, Untyped):
        identifier = _typed(frame, table, identifier, where)
    if isinstance(identifier, int) and identifier in frame.index:
        return identifier
    known, wanted = texts(frame, "name"), cell_text(identifier)
    if isinstance(identifier, int):
        hint = f'; for the one named {wanted}, write "{wanted}"' if wanted in known else ""
        raise InputError(f"{where}: the grid has no {table} with index {identifier}{hint}")
    found = [int(index) for index, name in zip(frame.index, known, strict=True) if name and name == wanted]
    if len(found) > 1:
        shown = ", ".join(map(str, found[:10]))
        raise InputError(f"{where}: the {table} name {wanted!r} is ambiguous; use one of the indices {shown}")
    if not found:
        is_index = wanted.isdecimal() and int(wanted) in frame.index
        hint = f"; for the index, write {wanted} without quotes" if is_index else suggestion(wanted, known)
        if "*" in wanted:
            hint = "; a pattern goes under the key name, not id"
        raise InputError(f"{where}: the grid has no {table} named {wanted!r}{hint}")
    return found[0]


def _typed(frame: pd.DataFrame, table: str, text: str, where: str) -> int | str:
    if (number := parse_index(text)) is not None and "." in text and text not in texts(frame, "name"):
        text = str(number)
    if not text.isdecimal() or int(text) not in frame.index:
        return text.strip("'")
    if any(
        name == text and index != int(text)
        for index, name in zip(frame.index, texts(frame, "name"), strict=True)
    ):
        raise InputError(
            f"{where}: {text} is the index of one {table} and the name of another; "
            f"write '{text}' for the name"
        )
    return int(text)


def select(net: pandapowerNet, table: str, selector: Selector, where: str) -> np.ndarray:
    """A mask over the rows of the table. Matching nothing is an error, since it is nearly always a typo."""
    frame = net[table]
    chosen = np.ones(len(frame), bool)
    if selector.id is not None:
        chosen &= frame.index.isin([find(net, table, identifier, where) for identifier in selector.id])
    for column, pattern in (("name", selector.name), ("type", selector.type)):
        if pattern is None:
            continue
        values = texts(frame, column)
        matches = np.array([_like(value, visible(pattern)) for value in values], bool)
        if not matches.any():
            examples = ", ".join(map(repr, sorted(set(values) - {""})[:8])) or "none"
            hint = suggestion(pattern, values) or f"; the grid has {examples}"
            raise InputError(f"{where}: no {table} has a {column} like {pattern!r}{hint}")
        chosen &= matches
    if not chosen.any():
        raise InputError(f"{where}: no {table} matches all of the keys given")
    return chosen


def _like(value: str, pattern: str) -> bool:
    return value == pattern or fnmatchcase(value, pattern)


def find_among(
    net: pandapowerNet, tables: Sequence[str], identifier: int | str, where: str
) -> tuple[str, int]:
    """Like `find`, in the first of the tables that has this index or name."""
    wanted = cell_text(identifier)
    index = parse_index(identifier) if isinstance(identifier, int | Untyped) else None
    for table in tables:
        named = not isinstance(identifier, int) and wanted.strip("'") in texts(net[table], "name")
        if named or index in net[table].index:
            return table, find(net, table, identifier, where)
    filled = [table for table in tables if len(net[table])] or tables[:1]
    if len(filled) > 1 and not isinstance(identifier, int):
        hint = suggestion(wanted, [name for table in filled for name in texts(net[table], "name")])
        if hint:
            raise InputError(f"{where}: the grid has no {' or '.join(filled)} named {wanted!r}{hint}")
    return filled[0], find(net, filled[0], identifier, where)


def select_among(
    net: pandapowerNet, tables: Sequence[str], selector: Selector, where: str
) -> list[tuple[str, int]]:
    """Like `select`, over several tables. A pattern matches in all; an id in the first that has it."""
    ids = None if selector.id is None else [find_among(net, tables, each, where) for each in selector.id]
    found, refusals = [], []
    for table in [table for table in tables if len(net[table])] or tables[:1]:
        own = None if ids is None else [index for kind, index in ids if kind == table]
        if own is None or own:
            try:
                mask = select(net, table, selector.model_copy(update={"id": own}), where)
                found += [(table, int(index)) for index in net[table].index[mask]]
            except InputError as error:
                refusals.append(error)
    if not found:
        raise refusals[0] if refusals else InputError(f"{where}: the list of ids is empty")
    return found
