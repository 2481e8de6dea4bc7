"""What a reader of the indices must know: where they are optimistic, and what they assume."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from restoration_agent.jobs.sweep.cases import Case, Outcome
from restoration_agent.report.wording import count, duration
from restoration_agent.study.study import Study

MOST_PLAN_NOTES = 3


def optimism(
    study: Study, by_start: Sequence[Sequence[Case]], outcomes: Mapping[str, Outcome], rated: bool
) -> Iterator[str]:
    given, cases = study.reliability, [case for cases in by_start for case in cases]
    if study.switching.protection == "ideal":
        yield (
            "Protection is ideal, so no load between a fault and its source is interrupted. "
            'Set [switching] protection = "breaker".'
        )
    counted = [case for case in cases if case.per_year or not rated]
    if cut := _faults(
        c for c in counted if c.repair_hours is None and outcomes[c.key].get("loads_dark_at_end")
    ):
        kinds = sorted({f"{element.removesuffix('3w')}_repair_hours" for element, _ in cut})
        yield (
            f"The run ends after {duration(study.duration_s)} and cuts off the outages of "
            f"{count(len(cut), 'fault')}. Set [reliability] {', '.join(kinds)}."
        )
    if not rated:
        return
    swept = {fault[:2]: fault.per_year for case in by_start[0] for fault in case.faults}
    if left_out := [fault for fault, rate in given.failures_per_year.items() if rate and fault not in swept]:
        yield f"Not swept, although they have a failure rate: {_by_kind(left_out)}."
    if unrated := [fault for fault, rate in swept.items() if rate is None]:
        yield f"Without a failure rate, and so not in the indices: {_by_kind(unrated)}."
    if failed := _faults(case for case in counted if outcomes[case.key]["status"] == "failed"):
        yield f"The runs of {count(len(failed), 'fault')} failed, and count as no outage."
    idle = ~study.load_demand_mw(study.actual).any(axis=0) & study.net.load.in_service.to_numpy(bool)
    if given.customers is not None and (idle := idle & (given.customers > 0)).any():
        yield f"With no demand, and so never counted as interrupted: {count(int(idle.sum()), 'load')}."


def assumptions(
    study: Study,
    by_start: Sequence[Sequence[Case]],
    outcomes: Mapping[str, Outcome],
    rated: bool,
    drawn: bool,
) -> Iterator[str]:
    results = [outcomes[case.key] for cases in by_start for case in cases]
    if not rated:
        yield "There are no indices, since no fault has a rate. Set [reliability] line_failures_per_km_year."
    elif study.reliability.customers is None:
        yield "SAIDI and SAIFI need customers. Set [reliability] customers_per_load."
    varying = any(np.ptp(values, axis=0).any() for values in study.actual.p_mw.values())
    if rated and varying and not drawn:
        yield f"The indices take {count(len(by_start), 'start time')} for the year; --samples draws more."
    if any(outcome.get("beyond_s") for outcome in results):
        yield (
            "From the end of a run to the repair, dark loads stay dark at their mean demand of the run, and "
            "limits are not checked. Loads that depend on fuel or charge go dark when it is used up."
        )
    if longer := sum(outcome.get("simulated_s", 0) > study.duration_s for outcome in results):
        yield (f"The run was too short for the switching in {count(longer, 'case')}, and was lengthened.")
    notes = Counter(note for outcome in results for note in outcome.get("notes", ()))
    for note, times in notes.most_common(MOST_PLAN_NOTES):
        yield f"In {count(times, 'case')}: {note}"
    if len(notes) > MOST_PLAN_NOTES:
        yield f"The plans have {count(len(notes) - MOST_PLAN_NOTES, 'more note')}; `run` shows a fault's own."


def _faults(cases: Iterator[Case]) -> set[tuple[str, int]]:
    return {fault[:2] for case in cases for fault in case.faults}


def _by_kind(faults: Sequence[tuple[str, int]]) -> str:
    return ", ".join(count(number, kind) for kind, number in Counter(kind for kind, _ in faults).items())
