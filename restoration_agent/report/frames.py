"""A run as pandas frames."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import NO_ISLAND, History
from restoration_agent.protocol.plan import Plan
from restoration_agent.study.select import label, names
from restoration_agent.study.study import RATED_TABLES, Study

MOST_ALIKE = 3


def clock_text(study: Study, time_s: float) -> str:
    moment = study.clock(time_s)
    days = (moment.date() - study.start.date()).days
    return f"{moment:%H:%M:%S}" + f" +{days}d" * (days != 0)


def times(history: History) -> pd.Index:
    return pd.Index(history.start_s, name="time_s")


def runs(history: History, values: Sequence[Any]) -> Iterator[tuple[Any, int, int]]:
    """For a value in each state: each stretch of equal ones, with its first second and its end."""
    for value, run in groupby(range(len(values)), key=values.__getitem__):
        numbers = list(run)
        yield value, int(history.start_s[numbers[0]]), int(history.end_s[numbers[-1]])


def voltages(history: History) -> pd.DataFrame:
    values = np.array([state["vm_pu"] for state in history.states], float)
    return pd.DataFrame(values, times(history), history.study.net.bus.index.rename("bus"))


def _rated_rows(study: Study) -> dict[str, np.ndarray]:
    """All branches, and the switches that have a rating."""
    rows = {table: np.arange(len(study.net[table])) for table in RATED_TABLES}
    return rows | {"switch": np.flatnonzero(np.isfinite(study.limits.max_loading_percent["switch"]))}


def ratings(study: Study) -> pd.Series:
    """The limit of each column of `loadings`."""
    parts = {
        table: pd.Series(study.limits.max_loading_percent[table][rows], study.net[table].index[rows], float)
        for table, rows in _rated_rows(study).items()
    }
    return pd.concat(parts, names=["element", "index"])


def loadings(history: History) -> pd.DataFrame:
    parts = [
        np.array([state["loading_percent"][table] for state in history.states], float)[:, rows]
        for table, rows in _rated_rows(history.study).items()
    ]
    return pd.DataFrame(np.hstack(parts), times(history), ratings(history.study).index)


def island_mw(history: History) -> np.ndarray:
    """[state, load]: the demand that an island supplies."""
    return history.demand_mw * (history.supplied & (history.island[:, history.load_zones] != NO_ISLAND))


def timeline(history: History, first_plan: Plan | None) -> pd.DataFrame:
    """Each row holds until the next."""
    demand_mw, vm_pu = history.demand_mw.sum(axis=1), voltages(history)
    return pd.DataFrame(
        {
            "clock": [history.study.clock(time_s) for time_s in history.start_s],
            "demand_mw": demand_mw,
            "supplied_mw": demand_mw - history.unsupplied_mw.sum(axis=1),
            "planned_supplied_mw": planned_supply_mw(history, first_plan, history.start_s),
            "vm_min_pu": vm_pu.min(axis=1),
            "vm_max_pu": vm_pu.max(axis=1),
            "max_loading_percent": loadings(history).max(axis=1),
            "losses_mw": history.of("losses_mw"),
            "island_mw": island_mw(history).sum(axis=1),
            "curtailed_mw": history.of("curtailed_mw"),
        },
        times(history),
    )


def planned_supply_mw(history: History, plan: Plan | None, times_s: np.ndarray) -> np.ndarray:
    """NaN outside the plan's time. Of what other simulators ask for, the played-out demand stands in."""
    if plan is None or not plan.unsupplied_mw:
        return np.full(len(times_s), np.nan)
    study, (since_s, dark_mw) = history.study, np.array(plan.unsupplied_mw).T
    numbers = np.maximum(np.searchsorted(history.start_s, times_s, "right") - 1, 0)
    error_mw = (study.load_demand_mw(study.forecast) - study.load_demand_mw(study.actual)).sum(axis=1)
    expected_mw = (history.demand_mw.sum(axis=1) + error_mw[history.slot])[numbers]
    planned_mw = expected_mw - dark_mw[np.searchsorted(since_s, times_s, "right") - 1]
    return np.where((times_s >= plan.made_s) & (times_s < study.duration_s), planned_mw, np.nan)


def load_names(history: History) -> list[str]:
    net = history.study.net
    buses = [index for element, index in history.loads if element == "bus"]
    return [
        *names(net, "load"),
        *(f"demand at {name}" for name in (names(net, "bus")[buses] if buses else ())),
    ]


def loads(history: History, plans: Sequence[Plan]) -> pd.DataFrame:
    """Those that were off at some time."""
    reasons = {"load": plans[-1].obstacles, "bus": plans[-1].bus_obstacles} if plans else {}
    faulted, dark = np.isin(history.load_zones, history.fault_zones[-1]), history.off[-1]

    def obstacle(load: int) -> str:
        element, index = history.loads[load]
        if faulted[load]:
            return "it is in the faulted zone"
        return reasons.get(element, {}).get(index, "no command brings it back")

    ens_mwh = history.hours @ history.unsupplied_mw
    frame = pd.DataFrame(
        {
            "name": load_names(history),
            "priority": history.priority,
            "off_s": (history.end_s - history.start_s) @ history.off,
            "ens_mwh": ens_mwh,
            "weighted_ens_mwh": ens_mwh * history.priority,
            "dark_at_end": dark,
            "obstacle": [obstacle(load) if dark[load] else "" for load in range(len(dark))],
            "element": [element for element, _ in history.loads],
        },
        pd.Index([index for _, index in history.loads], int, name="index"),
    )
    return frame[frame.off_s > 0].sort_values("weighted_ens_mwh", ascending=False, kind="stable")


def descriptions(study: Study, found: Sequence[Finding]) -> list[str]:
    what = cache(lambda element, index: label(study.net, element, index) if element else "")
    return [finding.describe(what(finding.element, finding.index)) for finding in found]


def folded(found: Sequence[Finding]) -> list[tuple[Finding, str]]:
    """Of many of one kind that begin together only the worst, with words for the others."""
    groups: dict[tuple[int, str], list[Finding]] = {}
    for finding in found:
        groups.setdefault((finding.start_s, finding.kind), []).append(finding)
    shown: list[tuple[Finding, str]] = []
    for group in groups.values():
        if len(group) <= MOST_ALIKE:
            shown += [(finding, "") for finding in group]
        else:
            worst = max(group, key=lambda one: (one.excess, one.end_s))
            shown.append((worst, f"; {len(group) - 1} more like it"))
    return shown


def findings(study: Study, found: Sequence[Finding]) -> pd.DataFrame:
    columns = ["verdict", "kind", "element", "index", "start_s", "end_s", "value", "limit"]
    frame = pd.DataFrame([[getattr(finding, name) for name in columns] for finding in found], columns=columns)
    return frame.assign(description=pd.Series(descriptions(study, found), dtype=object))
