"""Cases on this machine's cores. Each worker has one at a time, so a crash costs only that case."""

from __future__ import annotations

import contextlib
import gc
import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Generator, Iterator
from importlib import import_module
from multiprocessing.connection import wait
from typing import Any

import loky
from loky.backend import get_context

from restoration_agent.jobs.sweep.cases import Case, Outcome, Task
from restoration_agent.jobs.sweep.outage import failure, solve_case

CASES_PER_WORKER = 250  # then a new one takes over, so that nothing a solver leaks adds up


def on_local_cores(
    tasks: Iterator[tuple[Case, Task]], workers: int | None
) -> Generator[tuple[Case, Outcome], None, None]:
    most, started, busy = workers or loky.cpu_count(), list[_Worker](), dict[Any, tuple[_Worker, Case]]()
    idle: list[_Worker] = []
    try:
        while True:
            while len(busy) < most and (job := next(tasks, None)):
                if not idle:
                    started.append(_Worker(started))
                    idle.append(started[-1])
                worker = idle.pop()
                worker.give(job[1])
                busy[worker.pipe] = worker, job[0]
            if not busy:
                return
            for pipe in wait(list(busy)):
                worker, case = busy.pop(pipe)
                outcome = worker.take()
                if worker.cases_left:
                    idle.append(worker)
                else:
                    started.remove(worker)
                    worker.stop()
                yield case, outcome
    finally:
        for worker in started:
            worker.stop()


def _may_fork() -> bool:
    """A fork saves each worker the seconds of importing, and is safe in a process with one thread."""
    with contextlib.suppress(OSError):
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return False


class _Worker:
    def __init__(self, others: list[_Worker]) -> None:
        self.cases_left = CASES_PER_WORKER
        self.pipe, far_end = multiprocessing.Pipe()
        if _may_fork():
            import_module("restoration_agent.planner.planner")  # once, for all workers
            inherited = [worker.pipe for worker in (self, *others)]
            self._process: Any = multiprocessing.get_context("fork").Process(
                target=_serve, args=(far_end, inherited)
            )
        else:  # unlike Python's own "spawn", loky does not run the user's script again
            self._process = get_context("loky").Process(
                target=_serve, args=(far_end, []), env={"OMP_NUM_THREADS": "1"}
            )
        self._process.start()
        far_end.close()

    def give(self, task: Task) -> None:
        with contextlib.suppress(OSError):  # a worker that has died is noticed in `take`
            self.pipe.send(task)

    def take(self) -> Outcome:
        try:
            self.cases_left -= 1
            return self.pipe.recv()
        except (EOFError, OSError):
            self.cases_left = 0
            self._process.join()
            return failure(ChildProcessError(f"the worker died with status {self._process.exitcode}"))

    def stop(self) -> None:
        self.pipe.close()
        self._process.terminate()
        self._process.join()


def _serve(pipe: Any, inherited: list[Any]) -> None:
    """It ends when the pipe closes, so none outlives a sweep that was killed."""
    for other in inherited:
        other.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    logging.getLogger("restoration_agent").setLevel(logging.ERROR)
    gc.freeze()  # the libraries are here to stay; searching them for garbage costs time and shared pages
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(solve_case(pipe.recv()))
