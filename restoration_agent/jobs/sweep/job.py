"""The sweep itself."""

from __future__ import annotations

import contextlib
import itertools
import logging
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from restoration_agent.errors import InputError, SimulationError
from restoration_agent.jobs.sweep.cases import ELEMENTS, Case, Outcome, Task, tasks_of
from restoration_agent.jobs.sweep.cluster import on_cluster
from restoration_agent.jobs.sweep.comparison import Earlier
from restoration_agent.jobs.sweep.journal import add_to_journal, compact, read_journal
from restoration_agent.jobs.sweep.result import SweepResult
from restoration_agent.jobs.sweep.starts import Drawn
from restoration_agent.jobs.sweep.workers import on_local_cores
from restoration_agent.report.output import PathLike, check_writable
from restoration_agent.report.terminal import printable
from restoration_agent.report.wording import count, duration, number
from restoration_agent.study.load import StudySource, load_study
from restoration_agent.study.study import Study

log = logging.getLogger("restoration_agent")


def sweep(
    study: StudySource | Sequence[StudySource] | Drawn,
    out: PathLike | None = None,
    *,
    elements: Collection[str] | None = None,
    name: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    samples: int | None = None,
    seed: int = 0,
    before: SweepResult | PathLike | None = None,
) -> SweepResult:
    """Runs every single fault in closed loop. A list of studies stands for one grid at several start times.

    `samples` draws that many start times from the profiles instead. `before` is an earlier sweep, or its
    folder, to set beside this one. With `out`, it resumes from the cases finished there, unless `fresh`.
    """
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("workers must be at least 1, and cannot be combined with a scheduler")
    folder = None if out is None else check_writable(out)
    earlier = None if before is None else Earlier.of(before)
    studies = _studies(study, samples, seed)
    coming, kinds = iter(studies), [elements] if isinstance(elements, str) else elements or ELEMENTS
    first = next(coming)
    if earlier is not None:
        earlier.require_same_grid(first)
    batches = (tasks_of(each, kinds, name) for each in itertools.chain([first], coming))
    progress = _Progress(folder, fresh, batches, len(studies) if isinstance(studies, Drawn) else None)
    tasks = progress.tasks()
    solving = on_local_cores(tasks, workers) if scheduler is None else on_cluster(tasks, scheduler)
    with contextlib.closing(solving):
        try:
            for case, outcome in solving:
                progress.add(case, outcome)
        except SimulationError as error:
            kept = "" if folder is None else f"; they are kept in {folder}, and the same command resumes"
            raise SimulationError(f"{error} after {count(progress.done, 'case')}{kept}") from error
    drawn = studies if isinstance(studies, Drawn) else None
    result = SweepResult(first, progress.by_start, progress.outcomes, drawn, earlier)
    if folder is not None:
        result.write(folder)
    return result


def _studies(study: Any, samples: int | None, seed: int) -> list[Study] | Drawn:
    if isinstance(study, Drawn):
        return study
    if samples is not None:
        return Drawn(study, samples, seed)
    studies = [load_study(source) for source in (study if isinstance(study, list | tuple) else [study])]
    if not studies:
        raise InputError("the list of studies is empty")
    if not all(each.net.load.index.equals(studies[0].net.load.index) for each in studies):
        raise InputError(
            "a list of studies stands for one grid at several start times, but their loads differ"
        )
    return studies


class _Progress:
    """Which cases there are and which are finished. Drawn starts are read only when their turn comes."""

    def __init__(
        self, folder: Path | None, fresh: bool, batches: Iterator[dict[Case, Task]], drawn: int | None
    ) -> None:
        self._folder, self.by_start = folder, list[list[Case]]()
        self.outcomes = {} if folder is None or fresh else read_journal(folder)
        known = (
            [next(batches)] if drawn else list({next(iter(batch)).key: batch for batch in batches}.values())
        )
        self._batches: Iterable[dict[Case, Task]] = itertools.chain(known, batches)
        cases = [case for batch in known for case in batch]
        self._total, faults = (
            len(cases) * (drawn or 1),
            sum(len(case.faults) for case in cases) * (drawn or 1),
        )
        self.done, self._solved, self._began = (
            sum(case.key in self.outcomes for case in cases),
            0,
            time.monotonic(),
        )
        self._counted = len(known)
        earlier = f"{self.done} finished earlier" + " at the first start" * bool(drawn)
        log.info("%s in %s; %s", count(faults, "fault"), count(self._total, "case"), earlier)

    def tasks(self) -> Iterator[tuple[Case, Task]]:
        for batch in self._batches:
            self.by_start.append(list(batch))
            todo = [(case, task) for case, task in batch.items() if case.key not in self.outcomes]
            self.done += (len(batch) - len(todo)) * (len(self.by_start) > self._counted)
            yield from todo

    def add(self, case: Case, outcome: Outcome) -> None:
        if self._folder is not None:
            add_to_journal(self._folder, case.key, outcome)
        self.outcomes[case.key] = compact(outcome)
        self.done, self._solved = self.done + 1, self._solved + 1
        news = outcome.get("error") or f"{number(outcome['weighted_ens_mwh'])} weighted MWh"
        left = duration((time.monotonic() - self._began) / self._solved * (self._total - self.done))
        what = printable("{} {} ({!r})".format(*case.faults[0]))
        log.info("[%d/%d, %s left] %s: %s", self.done, self._total, left, what, news)
