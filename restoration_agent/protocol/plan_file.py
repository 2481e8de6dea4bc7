"""plan.json and commands.csv: writing them, and reading them back for a replay."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import TypeAdapter

from restoration_agent.errors import InputError
from restoration_agent.protocol.checks import blamed, checked
from restoration_agent.protocol.commands import check_element, checked_command, takes_s
from restoration_agent.protocol.messages import Command
from restoration_agent.protocol.plan import Plan
from restoration_agent.study.files import blamed_on, check_size, is_workbook, read_text
from restoration_agent.study.select import Untyped, cell_text, find, parse_index
from restoration_agent.study.study import Study
from restoration_agent.study.tables import Row, Table, key, read_table

FORMAT_VERSION = 2  # 2 added elements, actions and figures, so a file of version 1 reads as it is
COLUMNS = [field.name for field in fields(Command)]
_PLAN, _COMMAND = TypeAdapter(Plan), TypeAdapter(Command)


def commands_frame(commands: Sequence[Command]) -> pd.DataFrame:
    frame = pd.DataFrame(map(asdict, commands), columns=COLUMNS)
    return frame.astype({"issued_s": int, "done_s": int, "index": int, "p_mw": float, "q_mvar": float})


def plan_to_data(plan: Plan) -> dict[str, Any]:
    return json.loads(json.dumps(asdict(plan), default=lambda value: value.item()))


def plan_from_data(data: Any) -> Plan:
    return _PLAN.validate_python(data)


def plans_to_data(commands: Sequence[Command], plans: Sequence[Plan], study: Study) -> dict[str, Any]:
    """`commands` are those issued, or to be issued: a later plan may overtake part of an earlier one."""
    return {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "commands": list(map(asdict, commands)),
        "plans": list(map(plan_to_data, plans)),
    }


def plans_from_data(data: Any, study: Study) -> tuple[list[Command], list[Plan]]:
    version = data.get("format_version") if isinstance(data, dict) else None
    if not isinstance(version, int) or not isinstance(data.get("commands"), list):
        raise InputError("not a plan: it needs the keys format_version and commands")
    if version > FORMAT_VERSION:
        raise InputError(
            f"format_version {version} is newer than this program reads ({FORMAT_VERSION}); "
            "upgrade restoration-agent"
        )
    commands = [_command(entry, study, f"command no. {n}") for n, entry in enumerate(data["commands"], 1)]
    return commands, checked(TypeAdapter(list[Plan]), data.get("plans", []), "plans")


def _command(entry: Any, study: Study, where: str) -> Command:
    with blamed(where):
        command = checked_command(_COMMAND.validate_python(entry), study)
    if not 0 <= command.issued_s < study.duration_s:
        raise InputError(
            f"{where}: it is issued at {command.issued_s} s, outside the run of {study.duration_s} s"
        )
    return command


def read_plan(path: Path, study: Study) -> tuple[list[Command], list[Plan]]:
    """A plan.json, or a table of commands, which has no plans."""
    with blamed_on(path):
        check_size(path)
        if not is_workbook(path) and (text := read_text(path)).lstrip().startswith(("{", "[")):
            try:
                return plans_from_data(json.loads(text), study)
            except (json.JSONDecodeError, RecursionError) as error:
                raise InputError(f"not whole JSON; is it cut short? ({error})") from None
        table = read_table(path, ("action",))
        for needed in (("element",), ("index", "id", "name"), ("issued_s", "done_s")):
            if table.find(*needed) is None:
                raise InputError(f"there is no column {' or '.join(map(repr, needed))}")
        return [_from_row(table, row, study) for row in table.rows], []


def _from_row(table: Table, row: Row, study: Study) -> Command:
    (line, cells), entry = row, dict[str, Any]()
    for name in COLUMNS:
        if (column := table.find(name)) is not None and cells[column] != "" and name != "index":
            is_text = name in ("element", "action", "status")
            entry[name] = key(cells[column]) if is_text else table.number(row, column)
    element, action = entry.get("element", ""), entry.get("action", "")
    with blamed(f"line {line}"):
        check_element(element)
    column = table.find("index", "id", "name") or 0
    text, title = cell_text(cells[column]), key(table.header[column])
    whole = parse_index(text) if title == "index" else None
    identifier = text if title == "name" else Untyped(text) if whole is None else whole
    entry["index"] = find(study.net, element, identifier, f"line {line}")
    if "done_s" in entry:
        ahead_s = takes_s(study, element, entry["index"], action) + study.agent.command_delay_seconds
        entry.setdefault("issued_s", max(entry["done_s"] - ahead_s, 0))
    # A row without done_s claims no time, so none that is too early.
    return _command({"done_s": 2 * study.duration_s, **entry}, study, f"line {line}")
