"""Whole commands, from the start of Python to the last file written."""

from __future__ import annotations

import statistics
import subprocess
import sys
import tempfile
import timeit
from functools import partial

from benchmarks.common import markdown

REPEATS = 5


def run() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for arguments in ("--help", "check tpc83-feeder", "run tpc83-feeder"):
            command = [sys.executable, "-m", "restoration_agent", *arguments.split()]
            call = partial(subprocess.run, command, cwd=folder, capture_output=True, check=True)
            seconds = statistics.median(timeit.repeat(call, number=1, repeat=REPEATS))
            rows.append((f"`restoration-agent {arguments}`", f"{seconds:.2f} s"))
    return markdown(("command", f"median of {REPEATS}"), rows)
