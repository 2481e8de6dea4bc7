"""The sweep itself."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Collection, Sequence
from typing import Any

from restoration_agent.errors import InputError
from restoration_agent.jobs.sweep.cases import ELEMENTS, cases_of
from restoration_agent.jobs.sweep.journal import add_to_journal, read_journal
from restoration_agent.jobs.sweep.pools import on_cluster, on_local_cores
from restoration_agent.jobs.sweep.result import SweepResult
from restoration_agent.report.output import PathLike, check_writable
from restoration_agent.report.terminal import printable
from restoration_agent.report.wording import count, duration, number
from restoration_agent.study.load import StudySource, load_study
from restoration_agent.study.select import label

log = logging.getLogger("restoration_agent")


def sweep(
    study: StudySource | Sequence[StudySource],
    out: PathLike | None = None,
    *,
    elements: Collection[str] | None = None,
    name: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
) -> SweepResult:
    """Runs every single fault in closed loop. A list of studies stands for one grid at several start times.

    With `out`, it resumes from the cases that are finished there, unless `fresh` is set.
    """
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("workers must be at least 1, and cannot be combined with a scheduler")
    folder = None if out is None else check_writable(out)
    sources: Sequence[Any] = study if isinstance(study, list | tuple) else [study]
    kinds = [elements] if isinstance(elements, str) else elements or ELEMENTS
    cases = cases_of([load_study(source) for source in sources], kinds, name)
    outcomes = {} if folder is None or fresh else read_journal(folder)
    todo, began = [case for case in cases if case.key not in outcomes], time.monotonic()
    faults, done = sum(len(case.faults) for case in cases), len(cases) - len(todo)
    log.info("%s in %s; %d finished earlier", count(faults, "fault"), count(len(cases), "case"), done)
    solving = on_local_cores(todo, workers) if scheduler is None else on_cluster(todo, scheduler)
    with contextlib.closing(solving):
        for solved, (case, outcome) in enumerate(solving, 1):
            outcomes[case.key] = outcome
            if folder is not None:
                add_to_journal(folder, case.key, outcome)
            news = outcome.get("error") or f"{number(outcome['weighted_ens_mwh'])} weighted MWh"
            left = duration((time.monotonic() - began) / solved * (len(todo) - solved))
            what = printable(label(case.study.net, *case.faults[0]))
            log.info("[%d/%d, %s left] %s: %s", done + solved, len(cases), left, what, news)
    result = SweepResult(cases, outcomes)
    if folder is not None:
        result.write(folder)
    return result
