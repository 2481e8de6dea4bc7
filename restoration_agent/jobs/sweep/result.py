"""The ranking of a sweep, and the reliability indices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from restoration_agent.jobs.sweep.cases import FROM_SUMMARY, Case, Outcome
from restoration_agent.report.output import PathLike, csv_text, json_text, write_files
from restoration_agent.report.terminal import listed, table
from restoration_agent.report.wording import INDICES, duration, fault_name, number, sweep_verdict
from restoration_agent.study.select import names

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

COLUMNS = [
    *("element", "index", *FROM_SUMMARY[:2], "status", "name", "start", *FROM_SUMMARY[2:]),
    *("objective", "bound", "gap", "solve_seconds", "failures_per_year", "customers_interrupted"),
    *("customer_hours", "solved_as", "error"),
]
WHOLE_NUMBERS = [FROM_SUMMARY[1], *FROM_SUMMARY[3:], "customers_interrupted"]
REAL_NUMBERS = [
    "weighted_ens_mwh",
    "ens_mwh",
    "objective",
    "bound",
    "gap",
    "failures_per_year",
    "customer_hours",
]


class SweepResult:
    """`faults` is sweep.csv as a frame, the worst first; `summary` is sweep.json."""

    def __init__(self, cases: Sequence[Case], outcomes: Mapping[str, Outcome]) -> None:
        self.study = cases[0].study
        named: dict[str, pd.Series] = {}
        rows = []
        for case in cases:
            study = case.study
            start = f"{study.start:%Y-%m-%d %H:%M}" if study.start.year > 1970 else f"{study.start:%H:%M}"
            for element, index in case.faults:
                if element not in named:
                    named[element] = names(study.net, element)
                fault = {"element": element, "index": index, "name": named[element][index], "start": start}
                fault["failures_per_year"] = study.reliability.failures_per_year.get((element, index))
                rows.append(fault | outcomes[case.key] | {"solved_as": "{} {}".format(*case.faults[0])})
        frame = pd.DataFrame(rows, columns=COLUMNS)
        frame = frame.astype(dict.fromkeys(WHOLE_NUMBERS, "Int64") | dict.fromkeys(REAL_NUMBERS, float))
        self.faults = frame.sort_values("weighted_ens_mwh", ascending=False, kind="stable", ignore_index=True)
        self.summary: dict[str, Any] = {
            "study": self.study.name,
            "faults": len(frame),
            "cases": len(cases),
            "failed_cases": sum(outcomes[case.key]["status"] == "failed" for case in cases),
            "cases_with_violations": sum(bool(outcomes[case.key].get("violations")) for case in cases),
            **self._indices(len({id(case.study) for case in cases})),
        }

    def _indices(self, starts: int) -> dict[str, float | None]:
        """Over the faults that have a rate and a result; the mean over the start times."""
        faults, customers = self.faults, self.study.reliability.customers
        if faults.failures_per_year.isna().all():
            return {}

        def yearly(column: str) -> float:
            return float((faults.failures_per_year * faults[column]).sum()) / starts

        indices = {
            "eens_mwh_per_year": yearly("ens_mwh"),
            "weighted_eens_mwh_per_year": yearly("weighted_ens_mwh"),
        }
        served = (
            0 if customers is None else int(customers[self.study.net.load.in_service.to_numpy(bool)].sum())
        )
        if not served:
            return dict(indices)
        saifi, saidi_h = yearly("customers_interrupted") / served, yearly("customer_hours") / served
        return {
            **indices,
            "saifi": saifi,
            "saidi_hours": saidi_h,
            "caidi_hours": saidi_h / saifi if saifi else None,
        }

    def figures(self) -> dict[str, Figure]:
        from restoration_agent.report.sweep_page import sweep_figures

        return sweep_figures(self.study, self.faults)

    def write(self, out: PathLike) -> Path:
        from restoration_agent.report.sweep_page import sweep_page

        texts = {"sweep.csv": csv_text(self.faults), "sweep.json": json_text(self.summary)}
        write_files(out, texts | {"sweep.html": sweep_page(self.study, self.faults, self.summary)})
        return Path(out)

    def __str__(self) -> str:
        solved, failed = (self.faults[(self.faults.status == "failed") == wanted] for wanted in (False, True))
        ranking = [
            (fault_name(r), r.start, number(r.weighted_ens_mwh), r.operations, duration(r.restored_s))
            for r in solved.drop_duplicates(["solved_as", "start"]).head(10).itertuples()
        ]
        indices = [
            (title, number(self.summary[key]), unit)
            for key, (title, unit) in INDICES.items()
            if key in self.summary
        ]
        lines = ["The faults that hurt most, one for each zone"]
        lines += table([("", "start", "weighted MWh", "operations", "restored in"), *ranking])
        lines += listed(
            "Failed", [(fault_name(row), row.error) for row in failed.itertuples()], ", in sweep.csv"
        )
        return "\n".join([*lines, *listed("Reliability", indices, ""), "", sweep_verdict(self.summary)])
