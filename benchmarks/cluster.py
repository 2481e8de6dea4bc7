"""How the sweep's time and memory grow with its cases, on a Dask cluster on this machine."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from threading import Thread

import psutil

from benchmarks.common import markdown
from benchmarks.release import environment
from benchmarks.sweep import study_in, swept

STARTS = (1, 2, 10)  # each is 99 cases
WORKERS = 2
# A minute apart, so that no case repeats and all are about equally hard.
EVENING = [f"{datetime(2016, 1, 20, 16) + timedelta(minutes=n):%Y-%m-%d %H:%M}" for n in range(max(STARTS))]


def run() -> str:
    def start(role: str, sign: str, *arguments: str) -> str:
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{role}",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0", *arguments]
        cluster.append(
            psutil.Popen(command, cwd=folder, env=environment(), stderr=subprocess.PIPE, text=True)
        )
        line = next(line for line in cluster[-1].stderr if sign in line)
        Thread(target=cluster[-1].stderr.read, daemon=True).start()  # else its log fills the pipe
        return line

    cluster: list[psutil.Popen] = []
    with tempfile.TemporaryDirectory() as folder:
        study, rows = study_in(Path(folder)), []
        try:
            address = start("scheduler", "Scheduler at", "--port", "0").split()[-1]
            for _ in range(WORKERS):
                options = (
                    "--nthreads",
                    "1",
                    "--no-nanny",
                    "--preload",
                    "restoration_agent.jobs.sweep.outage",
                )
                start("worker", "Registered to", address, *options)
            for count in STARTS:
                starts = [word for when in EVENING[:count] for word in ("--start", when)]
                faults, seconds, client_mb, cluster_mb = swept(
                    study, "--scheduler", address, *starts, others=cluster
                )
                times = (f"{seconds:.0f} s", f"{seconds / len(faults):.3f} s")
                failed = (faults.status == "failed").sum()
                rows.append((len(faults), failed, *times, f"{client_mb:.0f} MB", f"{cluster_mb:.0f} MB"))
        finally:
            for member in cluster:
                member.kill()
                member.wait()
    return markdown(("cases", "failed", "time", "per case", "peak memory: client", "cluster"), rows)
