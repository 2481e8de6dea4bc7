"""Hard faults at default settings, beside the first release in the same run."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import restoration_agent as ra
from benchmarks import growth
from benchmarks.common import markdown
from benchmarks.release import CHECKOUT, RELEASE, environment, released_tree
from restoration_agent.report.wording import number, percent
from testbed.published import SHARED_DIR
from testbed.real_grids import binding_keys

HARD_S = 5
# So many of a grid's line faults that take the release more than HARD_S. Of its lines in a seeded order,
# the first third may be looked at and tuned on; so may those in LOOKED_AT, and no other.
TUNED_ON = {"mv_oberrhein": 4, "1-MV-urban--2-sw": 2}
HELD_OUT = {"mv_oberrhein": 20, "1-MV-urban--2-sw": 6, "1-MV-rural--0-sw": 4}
LOOKED_AT = {
    "mv_oberrhein": [39, 28, 52, 122, 130],
    "1-MV-urban--2-sw": [30, 73, 84, 85, 87, 88, 89],
    "1-MV-rural--0-sw": [1, 2, 3, 4, 5, 6, 8, 9, 36, 37, 40, 44, 45, 46, 47],
}
FIRST_TUNED_ON = {"mv_oberrhein": [39], "1-MV-urban--2-sw": [30]}  # the hardest of those
AS_GIVEN = {"1-MV-rural--0-sw"}  # since its upper voltage limit binds then


def _rows(tree: Path, job: dict[str, Any]) -> list[dict[str, Any]]:
    command = [sys.executable, Path(__file__).with_name("hard_worker.py")]
    done = subprocess.run(
        command, input=json.dumps(job), env=environment(tree), text=True, stdout=subprocess.PIPE
    )
    done.check_returncode()
    return json.loads(done.stdout)


def _jobs(folder: Path) -> dict[str, dict[str, Any]]:
    jobs: dict[str, dict[str, Any]] = {}
    for name, count in HELD_OUT.items():
        keys = {"grid": {"simbench": name}} if name in AS_GIVEN else binding_keys(name)
        lines = ra.load_study(keys).net.line.query("in_service").index
        order = np.random.default_rng(1).permutation(lines).tolist()
        third = len(order) // 3 * (name in TUNED_ON)
        job = {"study": keys | {"fault": [{"id": order[0]}]}, "slower_than_s": HARD_S}
        unseen = [line for line in order[third:] if line not in LOOKED_AT[name]]
        jobs[name] = job | {"lines": unseen, "most": count}
        if third:
            seen = list(dict.fromkeys([*FIRST_TUNED_ON[name], *order[:third]]))
            jobs[f"{name}, tuned on"] = job | {"lines": seen, "most": TUNED_ON[name]}
    studies: dict[str, Any] = {"tpc83-substation": "tpc83-substation"}
    if (shared := SHARED_DIR / "studies/tpc83/substation.toml").exists():
        studies["tpc83/substation"] = str(shared)
    for name, (make, *sizes) in growth.CASES.items():
        if name.startswith("synthetic"):
            studies[name] = make(Path(tempfile.mkdtemp(dir=folder)), *sizes)
    return jobs | {
        n: {"study": s, "lines": [None], "most": 1, "slower_than_s": 0} for n, s in studies.items()
    }


def _summary(name: str, frame: pd.DataFrame) -> tuple[Any, ...]:
    change = frame.played / frame.played_then - 1
    return (
        name,
        len(frame),
        *(f"{np.exp(np.log(frame[key]).mean()):.1f} s" for key in ("seconds_then", "seconds")),
        f"{np.exp(np.log(frame.seconds / frame.seconds_then).mean()):.2f}",
        *(percent(frame[key].median()) for key in ("gap_then", "gap")),
        *(number(frame[key].sum()) for key in ("played_then", "played")),
        f"{(change > 0.01).sum()} ({change.max():+.1%})",
        frame.violations.sum(),
    )


def run() -> str:
    with released_tree() as tree, tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        jobs = _jobs(Path(folder))
        then = dict(zip(jobs, pool.map(lambda job: _rows(tree, job), jobs.values()), strict=True))
        again = [
            jobs[name] | {"lines": [row["line"] for row in then[name]], "slower_than_s": 0} for name in jobs
        ]
        now = dict(zip(jobs, pool.map(lambda job: _rows(CHECKOUT, job), again), strict=True))
    frames = {name: pd.DataFrame(now[name]).join(pd.DataFrame(then[name]), rsuffix="_then") for name in jobs}
    frames = {name: frame for name, frame in frames.items() if len(frame)}
    everything = pd.concat(frames, names=["study", "case"])
    everything.to_csv(Path("out", "benchmarks", "hard.csv"))
    drawn = everything.index.get_level_values("study").isin(HELD_OUT)
    rows = [_summary(name, frame) for name, frame in frames.items() if name not in HELD_OUT]
    rows.append(_summary("**all that were tuned on**", everything[~drawn]))
    rows += [_summary(name, frame) for name, frame in frames.items() if name in HELD_OUT]
    rows.append(_summary("**all that were not**", everything[drawn]))
    header = ("study", "faults", f"time, {RELEASE}", "time", "ratio", f"median gap, {RELEASE}", "median gap")
    header += (f"played out, {RELEASE}", "played out", "over 1 % worse (worst)", "violations")
    peak_mb, then_mb = everything.peak_mb.max(), everything.peak_mb_then.max()
    memory = f"Peak memory: {peak_mb:.0f} MB; at {RELEASE}, {then_mb:.0f} MB."
    return f"{markdown(header, rows)}\n\n{memory}"
