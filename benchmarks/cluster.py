"""How the sweep's time and memory grow with its cases, on a Dask cluster on this machine."""

from __future__ import annotations

import tempfile
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.common import markdown
from benchmarks.release import environment
from benchmarks.sweep import study_in, swept
from testbed.dask_cluster import local_cluster

STARTS = (1, 2, 10)  # each is 99 cases
WORKERS = 2
# A minute apart, so that no case repeats and all are about equally hard.
EVENING = [f"{datetime(2016, 1, 20, 16) + timedelta(minutes=n):%Y-%m-%d %H:%M}" for n in range(max(STARTS))]


def run() -> str:
    preload = "--preload", "restoration_agent.jobs.sweep.outage"
    with (
        tempfile.TemporaryDirectory() as folder,
        local_cluster(WORKERS, *preload, env=environment()) as (address, cluster),
    ):
        study, rows = study_in(Path(folder)), []
        for count in STARTS:
            starts = [word for when in EVENING[:count] for word in ("--start", when)]
            faults, seconds, client_mb, cluster_mb = swept(
                study, "--scheduler", address, *starts, others=cluster
            )
            times = (f"{seconds:.0f} s", f"{seconds / len(faults):.3f} s")
            failed = (faults.status == "failed").sum()
            rows.append((len(faults), failed, *times, f"{client_mb:.0f} MB", f"{cluster_mb:.0f} MB"))
    return markdown(("cases", "failed", "time", "per case", "peak memory: client", "cluster"), rows)
