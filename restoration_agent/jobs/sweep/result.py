"""What `sweep` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from restoration_agent.jobs.sweep import caveats
from restoration_agent.jobs.sweep.cases import Case, Outcome
from restoration_agent.jobs.sweep.comparison import Earlier, differences, side_by_side
from restoration_agent.jobs.sweep.indices import Indices, suffered
from restoration_agent.jobs.sweep.remedies import remedies
from restoration_agent.jobs.sweep.starts import Drawn
from restoration_agent.report.output import PathLike, csv_text, json_text, write_files
from restoration_agent.report.sweep_words import SweepData, sweep_text
from restoration_agent.study.study import Study

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

COLUMNS: dict[str, Any] = {
    "element": object,
    "index": int,
    "weighted_ens_mwh": float,
    "violations": "Int64",
    **dict.fromkeys(("status", "name", "start"), object),
    "ens_mwh": float,
    **dict.fromkeys(("inherited_violations", "operations", "restored_s", "loads_dark_at_end"), "Int64"),
    **dict.fromkeys(("objective", "bound", "gap", "solve_seconds", "failures_per_year"), float),
    "customers_interrupted": "Int64",
    "customer_hours": float,
    **dict.fromkeys(("solved_as", "error"), object),
    "repair_hours": float,
    **dict.fromkeys(("simulated_s", "customers_momentary"), "Int64"),
    "curtailed_mwh": float,
    "no_power_flow_seconds": "Int64",
}
COMPARISON = "before_after.csv"


class SweepResult:
    """The frames `faults`, `load_points`, `remedies` and `before_after` are the CSV files of a sweep, and
    `summary` is sweep.json."""

    def __init__(
        self,
        study: Study,
        by_start: Sequence[Sequence[Case]],
        outcomes: Mapping[str, Outcome],
        drawn: Drawn | None = None,
        before: Earlier | None = None,
    ) -> None:
        cases = [case for cases in by_start for case in cases]
        indices = Indices(study, by_start, outcomes, None if drawn is None else drawn.population)
        self.study, self.faults = study, _faults(study, cases, outcomes)
        self.load_points = indices.load_points()
        self.remedies = remedies(study, by_start, outcomes, indices.rated)
        self.summary: dict[str, Any] = {
            "study": study.name,
            "faults": len(self.faults),
            "cases": len(cases),
            "failed_cases": sum(outcomes[case.key]["status"] == "failed" for case in cases),
            "cases_with_violations": sum(bool(outcomes[case.key].get("violations")) for case in cases),
            **indices.system(),
            "cases_without_power_flow": sum(
                bool(outcomes[c.key].get("no_power_flow_seconds")) for c in cases
            ),
            "starts": len(by_start),
            "optimistic": list(caveats.optimism(study, by_start, outcomes, indices.rated)),
            "notes": [
                *study.warnings,
                *caveats.assumptions(study, by_start, outcomes, indices.rated, bool(drawn)),
            ],
        }
        if drawn is not None:
            self.summary |= {"seed": drawn.seed, "possible_starts": drawn.population}
            self.summary["intervals"] = indices.intervals()
            self.summary["by_start"] = {k: v.tolist() for k, v in indices.by_start.items() if indices.rated}
        self.before_after: pd.DataFrame | None = None
        if before is not None:
            self.before_after = side_by_side(before, Earlier.of(self))
            self.summary["notes"] += differences(before, Earlier.of(self))
            self.summary["before"] = before.summary["study"]

    def beside(self, before: SweepResult | PathLike) -> pd.DataFrame:
        """`before_after` for another earlier sweep, or its folder."""
        earlier = Earlier.of(before)
        earlier.require_same_grid(self.study)
        return side_by_side(earlier, Earlier.of(self))

    def _data(self) -> SweepData:
        return SweepData(
            self.study, self.summary, self.faults, self.load_points, self.remedies, self.before_after
        )

    def figures(self) -> dict[str, Figure]:
        """The page's plotly figures, by name."""
        from restoration_agent.report.sweep_page import sweep_figures

        return sweep_figures(self._data())

    def write(self, out: PathLike) -> Path:
        from restoration_agent.report.sweep_page import sweep_page

        frames = {
            "sweep.csv": self.faults,
            "load_points.csv": self.load_points,
            "remedies.csv": self.remedies,
        }
        frames |= {} if self.before_after is None else {COMPARISON: self.before_after}
        texts = {name: csv_text(frame) for name, frame in frames.items()}
        write_files(
            out, texts | {"sweep.json": json_text(self.summary), "sweep.html": sweep_page(self._data())}
        )
        if self.before_after is None and Path(out, COMPARISON).is_file():
            Path(out, COMPARISON).unlink()  # an earlier one, which would pass for this sweep's
        return Path(out)

    def __str__(self) -> str:
        return sweep_text(self._data())


def _faults(study: Study, cases: Sequence[Case], outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """The worst first."""
    rows, customers = [], study.reliability.customers
    for case in cases:
        shared = outcomes[case.key] | {"start": case.start, "repair_hours": case.repair_hours}
        shared["solved_as"] = "{} {}".format(*case.faults[0])
        if customers is not None and shared["status"] != "failed":
            loads, figures = suffered(study, shared)
            sustained, hours, _, momentary = figures @ customers[loads]
            shared |= {
                "customers_interrupted": sustained,
                "customer_hours": hours,
                "customers_momentary": momentary,
            }
        for element, index, name, rate in case.faults:
            row = shared | {"element": element, "index": index, "name": name, "failures_per_year": rate}
            rows.append([row.get(column) for column in COLUMNS])
    frame = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    return frame.sort_values("weighted_ens_mwh", ascending=False, kind="stable", ignore_index=True)
