"""What the benchmarks share: where the data are, worker processes, and tables."""

from __future__ import annotations

import math
import resource
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import loky

from restoration_agent import Plan

ONE_THREAD = {"OMP_NUM_THREADS": "1"}


def in_parallel(function: Callable[..., Any], jobs: Iterable[tuple]) -> list[Any]:
    """On all cores, in the order of the jobs."""
    pool = loky.get_reusable_executor(env=ONE_THREAD, timeout=30)
    return [future.result() for future in [pool.submit(function, *job) for job in jobs]]


def alone(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """In a process of its own, with its peak memory added as `peak_mb`."""
    with loky.ProcessPoolExecutor(1, env=ONE_THREAD) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function: Callable[..., dict[str, Any]], arguments: tuple) -> dict[str, Any]:
    return function(*arguments) | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def seconds_to(plan: Plan, objective: float) -> float:
    """How long the planner took to come within 1 % of an objective."""
    return next((seconds for seconds, value in plan.progress if value <= 1.01 * objective), math.nan)


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
