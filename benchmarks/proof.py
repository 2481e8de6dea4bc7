"""How far the gap closes on the paper's substation fault when the proof is asked for."""

from __future__ import annotations

import restoration_agent as ra
from benchmarks.common import alone, markdown
from benchmarks.methods import HEADER, measured, row

STUDY, SECONDS = "tpc83-substation", 120


def run() -> str:
    study = ra.load_study(STUDY, proof=True, time_limit_seconds=SECONDS)
    return markdown(HEADER, [row(f"{STUDY}, `--proof --time-limit {SECONDS}`", alone(measured, study))])
