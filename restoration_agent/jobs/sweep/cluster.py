"""Cases on a Dask cluster. Only a few are handed out at a time, so memory stays flat."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

from restoration_agent.errors import InputError, SimulationError
from restoration_agent.jobs.sweep.cases import Case, Outcome, Task
from restoration_agent.jobs.sweep.outage import failure, solve_case

log = logging.getLogger("restoration_agent")

CONNECT_SECONDS = 15
POLL_SECONDS = 0.01  # Dask's own ways of waiting do not all return when the scheduler is gone
CENSUS_SECONDS = 2.0  # between two counts of the workers, which also show that the scheduler answers
ANSWER_SECONDS = 60


def on_cluster(
    tasks: Iterator[tuple[Case, Task]], address: str
) -> Generator[tuple[Case, Outcome], None, None]:
    """The scheduler gives a lost worker's cases to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'restoration-agent[dask]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    running: dict[Any, Case] = {}
    threads, census_due = 1, 0.0
    try:
        while True:
            if time.monotonic() >= census_due:
                with _scheduler(client, address):
                    counts = client.sync(client.scheduler.ncores, callback_timeout=ANSWER_SECONDS)
                if threads and not counts:
                    log.warning("The Dask scheduler at %s has no worker; waiting for one.", address)
                threads, census_due = sum(counts.values()), time.monotonic() + CENSUS_SECONDS
            while len(running) < 2 * max(threads, 1) and (job := next(tasks, None)):
                with _scheduler(client, address):
                    running[client.submit(_solve, *job[1], pure=False)] = job[0]
            if not running:
                return
            time.sleep(POLL_SECONDS)
            for future in [future for future in running if future.done()]:
                with _scheduler(client, address):
                    outcome = failure(future.exception()) if future.status == "error" else future.result()
                yield running.pop(future), outcome
    finally:
        _close(client)


def _close(client: Any) -> None:
    """A client that is trying to reconnect logs tracebacks as it closes; they would bury our one message."""
    theirs, silence = logging.getLogger("distributed.client"), logging.Filter("no logger has this name")
    theirs.addFilter(silence)
    with contextlib.suppress(Exception):
        client.close()
    theirs.removeFilter(silence)


def _solve(*task: Any) -> Outcome:
    return solve_case(Task(*task))


@contextlib.contextmanager
def _scheduler(client: Any, address: str) -> Iterator[None]:
    try:
        if client.status != "running":
            raise ConnectionError("the connection has closed")
        yield
    except (Exception, CancelledError) as error:
        raise SimulationError(f"the Dask scheduler at {address} was lost ({type(error).__name__})") from error
