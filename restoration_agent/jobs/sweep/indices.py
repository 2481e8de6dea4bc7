"""The reliability indices of IEEE 1366, for each load and for all, with their confidence intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from restoration_agent.jobs.sweep.cases import Case, Outcome
from restoration_agent.study.select import names
from restoration_agent.study.study import Study

HOURS_PER_YEAR = 8760
CONFIDENCE = 0.95
PER_LOAD = ("interruptions_per_year", "hours_per_year", "ens_mwh_per_year", "momentary_per_year")


def suffered(study: Study, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the loads that one fault cuts off, and [PER_LOAD, load] for them."""
    rows, off_s, ens_mwh = outcome["loads"].T
    sustained = off_s > study.reliability.momentary_seconds
    return rows.astype(int), np.array([sustained, sustained * off_s / 3600, ens_mwh, ~sustained], float)


def half_width(samples: np.ndarray, population: int) -> np.ndarray:
    """Of the mean over the first axis: Student's t, for a draw without replacement."""
    size = len(samples)
    error = samples.std(axis=0, ddof=1) * np.sqrt((1 - size / population) / size)
    return stdtrit(size - 1, (1 + CONFIDENCE) / 2) * error


class Indices:
    """Sums over the faults that have a rate and a result; means over the start times."""

    def __init__(
        self,
        study: Study,
        by_start: Sequence[Sequence[Case]],
        outcomes: Mapping[str, Outcome],
        population: int | None,
    ) -> None:
        """`population` is the number of start times that these were drawn from, if they were."""
        self._study, self._population = study, population
        self.rated = any(fault.per_year is not None for case in by_start[0] for fault in case.faults)
        self._yearly = np.zeros((len(by_start), len(PER_LOAD), len(study.net.load)))
        curtailed_mwh = np.zeros(len(by_start))
        for start, cases in enumerate(by_start):
            for case in cases:
                rows, figures = suffered(study, outcomes[case.key])
                self._yearly[start][:, rows] += case.per_year * figures
                curtailed_mwh[start] += case.per_year * (outcomes[case.key].get("curtailed_mwh") or 0)
        interruptions, hours, ens_mwh, momentary = self._yearly.transpose(1, 0, 2)
        self.by_start = {
            "eens_mwh_per_year": ens_mwh.sum(axis=1),
            "weighted_eens_mwh_per_year": ens_mwh @ study.load_priority,
        }
        customers = study.reliability.customers
        served = 0 if customers is None else customers[study.net.load.in_service.to_numpy(bool)].sum()
        if customers is not None and served:
            saidi_h = hours @ customers / served
            self.by_start |= {"saifi": interruptions @ customers / served, "saidi_hours": saidi_h}
            self.by_start |= {"asai": 1 - saidi_h / HOURS_PER_YEAR, "maifi": momentary @ customers / served}
        if study.curtailable:
            self.by_start["curtailed_mwh_per_year"] = curtailed_mwh

    def system(self) -> dict[str, float | None]:
        means: dict[str, float | None] = {}
        for key, values in self.by_start.items() if self.rated else ():
            means[key] = mean = float(values.mean())
            if key == "saidi_hours":
                means["caidi_hours"] = mean / saifi if (saifi := means["saifi"]) else None
        return means

    def intervals(self) -> dict[str, list[float]]:
        if self._population is None:
            return {}
        means, found = self.system(), {}
        for key, mean in means.items():
            if mean is not None:
                if key == "caidi_hours":  # a ratio of two means, linearised
                    values = (self.by_start["saidi_hours"] - mean * self.by_start["saifi"]) / means["saifi"]
                else:
                    values = self.by_start[key]
                half = float(half_width(values, self._population))
                found[key] = [max(mean - half, 0.0), min(mean + half, 1.0 if key == "asai" else np.inf)]
        return found

    def load_points(self) -> pd.DataFrame:
        """Of the loads in service. Without failure rates the figures are empty."""
        net, customers = self._study.net, self._study.reliability.customers
        means = self._yearly.mean(axis=0) * (1 if self.rated else np.nan)
        columns: dict[str, Any] = {"index": net.load.index, "name": names(net, "load").to_numpy()}
        columns |= dict(zip(PER_LOAD, means, strict=True))
        columns["hours_per_interruption"] = means[1] / np.where(means[0] > 0, means[0], np.nan)
        columns["customers"] = pd.array([None] * len(net.load) if customers is None else customers, "Int64")
        columns["bus"] = net.load.bus.to_numpy()
        if self._population is not None:
            for key, mean, half in zip(
                PER_LOAD, means, half_width(self._yearly, self._population), strict=True
            ):
                columns |= {f"{key}_low": np.maximum(mean - half, 0), f"{key}_high": mean + half}
        return pd.DataFrame(columns)[net.load.in_service.to_numpy(bool)].reset_index(drop=True)
