"""The sweep's speed on one and two workers, and its memory as the cases go by."""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

import restoration_agent as ra
from benchmarks.common import markdown

AS_PUBLISHED = '[grid]\nsimbench = "1-MV-rural--0-sw"\n[time]\nstart = "2016-01-20 16:00"\n'


def _swept(study: str | Path, options: str, out: Path) -> tuple[Any, ...]:
    command = [sys.executable, "-m", "restoration_agent", "sweep", study, "--element", "line", "--quiet"]
    began, memory_mb = time.monotonic(), [0.0]
    process = psutil.Popen([*command, *options.split(), "--out", out], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            memory_mb.append(sum(member.memory_info().rss for member in family) / 2**20)
        time.sleep(0.25)
    seconds, summary = time.monotonic() - began, json.loads((out / "sweep.json").read_text())
    peaks = (f"{max(part):.0f} MB" for part in (memory_mb[: len(memory_mb) // 4], memory_mb))
    counts = (summary[key] for key in ("faults", "failed_cases", "cases_with_violations"))
    return f"`{options}`", *counts, f"{seconds:.0f} s", *peaks


def run() -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (plain := folder / "plain.toml").write_text(AS_PUBLISHED)
        ra.load_study(plain)  # fills the cache of SimBench grids
        runs = [("as published", plain, f"--workers {workers}") for workers in (1, 2)]
        runs.append(("2.5 times", "simbench-rural", "--workers 2 --time-limit 10"))
        rows = [(load, *_swept(*how, folder / str(n))) for n, (load, *how) in enumerate(runs)]
    header = ("load", "options", "faults", "failed", "with a violation", "time")
    return markdown((*header, "peak memory in the first quarter", "in all"), rows)
