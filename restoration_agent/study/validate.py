"""Check data against the schema, and word what is wrong as one message."""

from __future__ import annotations

import datetime as dt
import difflib
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from restoration_agent.errors import InputError
from restoration_agent.study.schema import FORMAT_VERSION, StudyFile

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[int | str, ...]


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint to end a message with; empty where nothing is close."""
    by_case = {name.casefold(): name for name in known}
    folded = word.strip().casefold()
    close = difflib.get_close_matches(folded, by_case, n=1, cutoff=0.7)
    close = close or [name for name in by_case if len(folded) > 2 and name.startswith(folded)]
    return f"; did you mean {by_case[close[0]]!r}?" if close else ""


def validate_study(data: Mapping[str, Any]) -> StudyFile:
    version = data.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version {version} is newer than this program reads ({FORMAT_VERSION}); "
            "upgrade restoration-agent"
        )
    return validate(StudyFile, data)


def validate(model: type[Model], data: Mapping[str, Any]) -> Model:
    try:
        return model.model_validate(_plain(data))
    except ValidationError as error:
        # A mistyped key also shows as a missing one: the typo is the cause.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise InputError(_word(model, first)) from None


def _plain(value: Any) -> Any:
    """What Python callers pass, as TOML would have given it."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    return value


def _word(model: type[BaseModel], details: ErrorDetails) -> str:
    location, kind, value = details["loc"], details["type"], details["input"]
    key, parent = str(location[-1]) if location else "", _place(model, location[:-1])
    within = f" in {parent}" if parent else ""
    if kind == "extra_forbidden":
        return f"unknown key {key!r}{within}{_hint(model, location)}"
    if kind == "missing":
        return f"the key {key!r} is missing{within}"
    if kind == "list_type" and isinstance(value, dict):
        return f"write [[{'.'.join(map(str, location))}]], with double brackets"
    if kind == "model_type":
        return f"{_place(model, location)} must be a table of keys, not {_short(value)}"
    problem = details["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not isinstance(value, dict):
        problem += f", not {_short(value)}"
    return f"{_place(model, location)} {problem}".strip()


def _short(value: Any) -> str:
    text = str(value) if isinstance(value, dt.date | dt.time) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _place(model: type[BaseModel], location: Location) -> str:
    words = [f"no. {part + 1}" if isinstance(part, int) else part for part in location]
    if len(words) > 1 and words[-2:] == ["id", "no. 1"]:
        words.pop()
    if words and model is StudyFile and words[0] != "format_version":
        repeated = isinstance(StudyFile.model_fields[words[0]].default, list)
        words[0] = f"[[{words[0]}]]" if repeated else f"[{words[0]}]"
    return " ".join(words)


def _hint(model: type[BaseModel], location: Location) -> str:
    key, table = str(location[-1]), model
    for part in location[:-1]:
        if isinstance(part, str):
            table = _table_of(table, part) or table
    homes = [
        name for name in model.model_fields if key in getattr(_table_of(model, name), "model_fields", ())
    ]
    if len(homes) == 1:
        return f"; it belongs in {_place(model, (homes[0],))}"
    return suggestion(key, table.model_fields) or f"; the keys here are {', '.join(table.model_fields)}"


def _table_of(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    annotation = model.model_fields[key].annotation
    for option in (*get_args(annotation), annotation):
        if isinstance(option, type) and issubclass(option, BaseModel):
            return option
    return None
