"""The finished cases, one JSON line each, on the disk as soon as they are known."""

from __future__ import annotations

import contextlib
import json
import os
import sys
from pathlib import Path

import numpy as np

from restoration_agent.jobs.sweep.cases import Outcome
from restoration_agent.jobs.sweep.causes import Cause
from restoration_agent.study.files import blamed_on

NAME = "sweep-journal.jsonl"


def compact(outcome: Outcome) -> Outcome:
    """As it is kept in memory: `loads` is an array of row, seconds off and MWh; a failed case has none."""
    loads = np.array(outcome["loads"] if outcome["status"] != "failed" else [], float).reshape(-1, 3)
    causes = [
        (Cause(sys.intern(kind), sys.intern(what), tuple(buses)), np.array(energies, float))
        for kind, what, buses, *energies in outcome.get("causes", ())
    ]
    return outcome | {"loads": loads, "causes": causes}


def read_journal(folder: Path) -> dict[str, Outcome]:
    """By key. A line that a kill cut short is skipped, and a case that failed is not finished."""
    outcomes, path = {}, folder / NAME
    with blamed_on(path), contextlib.suppress(FileNotFoundError), path.open("rb") as lines:
        for line in lines:
            with contextlib.suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                if entry["outcome"]["status"] != "failed":
                    outcomes[entry["key"]] = compact(entry["outcome"])
    return outcomes


def add_to_journal(folder: Path, key: str, outcome: Outcome) -> None:
    with blamed_on(folder / NAME):
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / NAME).open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            torn = file.read(1) not in (b"", b"\n")
            file.write(b"\n" * torn + json.dumps({"key": key, "outcome": outcome}).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
