"""All the rules applied to a record, and the energy that was not supplied."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restoration_agent.audit import command_rules, grid_rules
from restoration_agent.audit.findings import Finding, merged
from restoration_agent.audit.history import History
from restoration_agent.audit.record import Record
from restoration_agent.protocol.messages import Command
from restoration_agent.study.study import Study


@dataclass(frozen=True, eq=False)
class Audit:
    history: History
    violations: list[Finding]
    inherited: list[Finding]
    shed: list[Finding]

    def ens_mwh(self, weighted: bool = False, until_s: int | None = None) -> float:
        history = self.history
        end_s = history.end_s if until_s is None else np.minimum(history.end_s, until_s)
        by_load = np.maximum(end_s - history.start_s, 0) / 3600 @ history.unsupplied_mw
        return float(by_load @ history.study.load_priority if weighted else by_load.sum())

    @property
    def restored_s(self) -> int | None:
        """From the first outage until the last load that comes back is back; None if none does."""
        history = self.history
        off = ~history.supplied & history.demand_mw.any(axis=0)
        returns = np.flatnonzero((off[:-1] & ~off[1:]).any(axis=1))
        if not len(returns):
            return None
        began = next((entry["time_s"] for entry in history.states[-1]["log"] if entry["kind"] == "fault"), 0)
        return int(history.start_s[returns[-1] + 1]) - began


def audit(study: Study, record: Record, as_written: Sequence[Command] = ()) -> Audit:
    """`as_written` are replayed commands with the times that their file claims."""
    history = History(study, record)
    broken_limits = merged(list(grid_rules.limits(history)))
    others = [
        *grid_rules.radiality(history),
        *grid_rules.isolation(history),
        *command_rules.interruptions(history, broken_limits),
        *command_rules.permissions(history),
        *command_rules.generators(history),
        *command_rules.timing(study, as_written),
    ]
    findings = sorted([*broken_limits, *merged(others)], key=lambda finding: finding.start_s)
    return Audit(
        history,
        violations=[one for one in findings if not one.inherited and one.kind != "shed"],
        inherited=[one for one in findings if one.inherited],
        shed=[one for one in findings if one.kind == "shed"],
    )
