"""The sweep's time and figures, beside those of the first release."""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

import restoration_agent as ra
from benchmarks.common import markdown
from benchmarks.release import CHECKOUT, RELEASE, environment, released_tree

STUDY = '[grid]\nsimbench = "1-MV-rural--0-sw"\n[time]\nstart = "2016-01-20 16:00"\n'
LINES = "*"  # a pattern for their names
SAME = 0.001  # of a fault's energy not supplied


class Swept(NamedTuple):
    faults: pd.DataFrame
    seconds: float
    peak_mb: float
    others_peak_mb: float


def study_in(folder: Path) -> Path:
    (path := folder / "study.toml").write_text(STUDY)
    ra.load_study(path)  # fills the cache of SimBench grids
    return path


def _megabytes(processes: Sequence[psutil.Process]) -> float:
    """With their children. Pages that processes share count once, where the system can tell."""
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            for member in (process, *process.children(recursive=True)):
                memory = member.memory_full_info()
                total += getattr(memory, "pss", memory.rss)
    return total / 2**20


def swept(study: Path, *options: str, tree: Path = CHECKOUT, others: Sequence[psutil.Process] = ()) -> Swept:
    """The whole command, from the start of Python to the page."""
    out = Path(tempfile.mkdtemp(dir=study.parent))
    command = [
        sys.executable,
        "-m",
        "restoration_agent",
        "sweep",
        study,
        "--element",
        "line",
        "--name",
        LINES,
    ]
    began, peaks_mb = time.monotonic(), [(0.0, 0.0)]
    process = psutil.Popen(
        [*command, *options, "--quiet", "--out", out], stdout=subprocess.DEVNULL, env=environment(tree)
    )
    while process.poll() is None:
        peaks_mb.append((_megabytes([process]), _megabytes(others)))
        with contextlib.suppress(psutil.TimeoutExpired):
            process.wait(1)
    seconds = time.monotonic() - began
    faults = pd.read_csv(out / "sweep.csv", index_col=["index", "start"]).sort_index()
    return Swept(faults, seconds, *map(max, zip(*peaks_mb, strict=True)))


def run() -> str:
    with tempfile.TemporaryDirectory() as folder, released_tree() as tree:
        study = study_in(Path(folder))
        runs = {(RELEASE, 2): swept(study, "--workers", "2", tree=tree)}
        runs |= {("now", workers): swept(study, "--workers", str(workers)) for workers in (2, 1)}
    old, rows = runs[RELEASE, 2], []
    for (version, workers), (faults, seconds, peak_mb, _) in runs.items():
        change = (faults.ens_mwh - old.faults.ens_mwh) / old.faults.ens_mwh.clip(lower=1e-6)
        rows.append(
            (
                *(
                    version,
                    workers,
                    len(faults),
                    (faults.status == "failed").sum(),
                    (faults.violations > 0).sum(),
                ),
                *(f"{seconds:.1f} s", f"{seconds / old.seconds:.2f}", f"{peak_mb:.0f} MB"),
                *(f"{faults.ens_mwh.sum():.3f} MWh", f"{(change < -SAME).sum()} / {(change > SAME).sum()}"),
            )
        )
    header = ("version", "workers", "faults", "failed", "with a violation", "time", f"share of {RELEASE}")
    return markdown((*header, "peak memory", "not supplied", "faults better / worse by 0.1 %"), rows)
