"""What would help most: the energy not supplied of all faults, by what stood in the way."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from restoration_agent.jobs.sweep.cases import Case, Outcome
from restoration_agent.jobs.sweep.causes import Cause
from restoration_agent.study.select import label
from restoration_agent.study.study import Study

COLUMNS = ["kind", "obstacle", "remedy", "weighted_ens_mwh", "ens_mwh", "share", "faults"]
WORDS = {  # by kind of cause: the obstacle, and what to do about it
    "zone": ("loads wait for the repair of {}", "repair sooner, or add a switch"),
    "tie": ("no tie reaches {}", "build a tie from another feeder"),
    "locked": ("{} is locked", "let it be operated"),
    "limit": ("{}", "reinforce, or add support"),
    "manual": ("{} is manual", "control it remotely"),
    "remote": ("the time that remote switching takes", "switch faster"),
    "waiting": (
        "waiting for a later step: for room, or for a generator's start",
        "reinforce, or start sooner",
    ),
    "fuel": ("{} runs empty before the repair", "store more energy"),
    "other": ("{}", ""),
}


@dataclass
class _Total:
    mwh: np.ndarray = field(default_factory=lambda: np.zeros(2))  # plain and weighted
    faults: set[tuple[str, int]] = field(default_factory=set)

    def add(self, other: _Total) -> None:
        self.mwh, self.faults = self.mwh + other.mwh, self.faults | other.faults


def remedies(
    study: Study, by_start: Sequence[Sequence[Case]], outcomes: Mapping[str, Outcome], rated: bool
) -> pd.DataFrame:
    """The weightiest first. MWh a year if faults have rates; otherwise each fault counts once."""
    totals: dict[Cause, _Total] = defaultdict(_Total)
    zones: dict[tuple[str, int], str] = {}
    for case in (case for cases in by_start for case in cases):
        faults = {fault[:2] for fault in case.faults if fault.per_year or not rated}
        weight = (case.per_year if rated else len(faults)) / len(by_start)
        for cause, mwh in outcomes[case.key]["causes"] if weight else ():
            if cause.kind == "zone":
                if (fault := case.faults[0][:2]) not in zones:
                    zones[fault] = label(study.net, *fault) + " or its zone" * (len(case.faults) > 1)
                cause = Cause("zone", zones[fault])
            totals[cause].add(_Total(weight * mwh, faults))
    areas = {cause.buses: totals.pop(cause) for cause in list(totals) if cause.kind == "tie"}
    totals |= {Cause("tie", label(study.net, "bus", bus)): total for bus, total in _ties(areas).items()}
    whole_mwh = sum(total.mwh[1] for total in totals.values()) or 1.0
    rows = [
        (kind, WORDS[kind][0].format(what), WORDS[kind][1], *t.mwh[::-1], t.mwh[1] / whole_mwh, len(t.faults))
        for (kind, what, _), t in totals.items()
    ]
    frame = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[3:6], float))
    return frame.sort_values("weighted_ens_mwh", ascending=False, kind="stable", ignore_index=True)


def _ties(areas: dict[tuple[int, ...], _Total]) -> dict[int, _Total]:
    """One tie serves every cut-off area that its bus lies in. The best bus takes its areas, then the next."""
    found: dict[int, _Total] = defaultdict(_Total)
    while areas:
        worth: dict[int, float] = defaultdict(float)
        for buses, total in areas.items():
            for bus in buses:
                worth[bus] += total.mwh[1]
        best = max(worth, key=worth.__getitem__)
        for buses in [buses for buses in areas if best in buses]:
            found[best].add(areas.pop(buses))
    return found
