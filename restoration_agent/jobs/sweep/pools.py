"""Where the cases are solved. Both ways hand out only a few at a time, so memory stays flat."""

from __future__ import annotations

import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

import loky

from restoration_agent.errors import InputError
from restoration_agent.jobs.sweep.cases import Case, Outcome, failure, solve_case

CONNECT_SECONDS = 15
ORPHAN_SECONDS = 5  # an idle worker ends by itself, so none outlives a sweep that was killed


def on_local_cores(cases: Sequence[Case], workers: int | None) -> Generator[tuple[Case, Outcome], None, None]:
    """Each worker is a pool of its own, so that a crash costs only the case that it was solving."""

    def new_pool() -> Any:
        # loky replaces a worker that has grown, which is what keeps memory flat, and no news to a user.
        warnings.filterwarnings("ignore", "A worker was restarted", module="loky")
        return loky.ProcessPoolExecutor(1, timeout=ORPHAN_SECONDS, env={"OMP_NUM_THREADS": "1"})

    waiting, running = list(reversed(cases)), dict[Any, tuple[Case, Any]]()
    idle = [new_pool() for _ in range(min(workers or loky.cpu_count(), len(cases)))]
    try:
        while waiting or running:
            while waiting and idle:
                case, pool = waiting.pop(), idle.pop()
                running[pool.submit(solve_case, case.packed, *case.faults[0])] = case, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (case, pool), crash = running.pop(future), future.exception()
                idle.append(new_pool() if crash else pool)
                yield case, failure(crash) if crash else future.result()
    finally:
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)
        for pool in idle:
            pool.shutdown()


def on_cluster(cases: Sequence[Case], address: str) -> Generator[tuple[Case, Outcome], None, None]:
    """The scheduler gives a lost worker's cases to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'restoration-agent[dask]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    waiting, running, finished = (
        list(reversed(cases)),
        dict[Any, Case](),
        distributed.as_completed(loop=client.loop),
    )
    with client:
        while waiting or running:
            while waiting and len(running) < 2 * max(sum(client.nthreads().values()), 1):
                case = waiting.pop()
                future = client.submit(solve_case, case.packed, *case.faults[0], pure=False)
                running[future] = case
                finished.add(future)
            future = next(finished)
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(error)
            yield running.pop(future), outcome
