"""Two sweeps of one grid side by side, as before and after an investment."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from restoration_agent.errors import InputError
from restoration_agent.jobs.sweep.indices import PER_LOAD, half_width
from restoration_agent.report.sweep_words import INDICES
from restoration_agent.study.files import blamed_on
from restoration_agent.study.select import names
from restoration_agent.study.study import Study

COLUMNS = ["of", "name", "figure", "before", "after", "change", "change_low", "change_high"]
NEEDED = {
    "sweep.csv": {"element": str, "name": str, "start": str, "weighted_ens_mwh": float},
    "load_points.csv": {"name": str, **dict.fromkeys(PER_LOAD, float)},
}


class Earlier(NamedTuple):
    """As much of a sweep as a comparison needs."""

    summary: dict[str, Any]
    faults: pd.DataFrame
    load_points: pd.DataFrame

    @classmethod
    def of(cls, source: Any) -> Earlier:
        """From a SweepResult, or from the folder of one."""
        if not isinstance(source, str | os.PathLike):
            if not hasattr(source, "load_points"):
                raise InputError("before must be a SweepResult or the folder of one")
            return cls(source.summary, source.faults, source.load_points)
        folder = Path(source)
        for name in ("sweep.json", *NEEDED):
            if not (folder / name).is_file():
                raise InputError(
                    f"{folder}: not the folder of a finished sweep; it has no {name}", str(folder)
                )
        with blamed_on(folder):
            try:
                stored = json.loads((folder / "sweep.json").read_text("utf-8"))
                summary: dict[str, Any] = {
                    key: float(stored[key]) for key in INDICES if stored.get(key) is not None
                }
                summary["by_start"] = {k: list(map(float, v)) for k, v in stored.get("by_start", {}).items()}
                frames = [_read(folder / name, kinds) for name, kinds in NEEDED.items()]
                return cls(summary | {"study": str(stored["study"])}, *frames)
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                raise InputError(f"the sweep's files are damaged ({error})") from None

    def require_same_grid(self, study: Study) -> None:
        if len(self.load_points) and not set(_plain(self.load_points.name)) & set(
            _plain(names(study.net, "load"))
        ):
            raise InputError(
                f"before: the sweep of {self.summary['study']} is of another grid; no load is in both"
            )


def _read(path: Path, kinds: dict[str, Any]) -> pd.DataFrame:
    return pd.read_csv(path, usecols=list(kinds), dtype=kinds, keep_default_na=False, na_values=[""])


def _plain(column: pd.Series) -> pd.Series:
    """Without the apostrophe that a CSV file puts before what looks like a formula."""
    return column.astype(str).str.lstrip("'")


def side_by_side(before: Earlier, after: Earlier) -> pd.DataFrame:
    """The indices, then each load's, then each fault's mean weighted MWh. Elements are matched by name."""
    rows: list[tuple] = [
        ("system", "", key, before.summary.get(key), after.summary.get(key), *_interval(before, after, key))
        for key in INDICES
        if key in before.summary or key in after.summary
    ]
    loads = [
        sweep.load_points.groupby(_plain(sweep.load_points.name), sort=False) for sweep in (before, after)
    ]
    for key in PER_LOAD[:3]:
        pairs = pd.concat([each[key].mean() for each in loads], axis=1).dropna(how="all")
        rows += [("load", name, key, *pair, None, None) for name, *pair in pairs.itertuples()]
    faults = [s.faults.groupby(["element", _plain(s.faults.name)], sort=False) for s in (before, after)]
    pairs = pd.concat([each.weighted_ens_mwh.mean() for each in faults], axis=1)
    rows += [(*fault, "weighted_ens_mwh", *pair, None, None) for fault, *pair in pairs.itertuples()]
    frame = pd.DataFrame(rows, columns=[name for name in COLUMNS if name != "change"])
    frame = frame.astype(dict.fromkeys(frame.columns[3:], float))
    return frame.assign(change=frame.after - frame.before)[COLUMNS]


def _interval(before: Earlier, after: Earlier, key: str) -> tuple[float | None, float | None]:
    """Of the change. With the same start times in both, the season cancels out of it."""
    old, new = (sweep.summary.get("by_start", {}) for sweep in (before, after))
    if (
        key not in old
        or key not in new
        or len(old[key]) != len(new[key])
        or _starts(before) != _starts(after)
    ):
        return None, None
    changes = np.subtract(new[key], old[key])
    half = float(half_width(changes, after.summary["possible_starts"]))
    return changes.mean() - half, changes.mean() + half


def _starts(sweep: Earlier) -> set[str]:
    return set(sweep.faults.start)


def differences(before: Earlier, after: Earlier) -> list[str]:
    """What else differs, and so may be mistaken for the investment's effect."""
    found = ["The two sweeps have different start times."] * (_starts(before) != _starts(after))
    old, new = (set(zip(s.faults.element, _plain(s.faults.name), strict=True)) for s in (before, after))
    if old != new:
        found.append(
            f"Faults in only one of the two sweeps: {len(old - new)} before, {len(new - old)} after."
        )
    return found
