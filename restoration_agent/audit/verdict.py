"""All the rules applied to a record, and the energy that was not supplied."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restoration_agent.audit import grid_rules, timing
from restoration_agent.audit.devices import (
    curtailment,
    generators,
    islands,
    loads,
    storage,
    switchgear,
    taps,
)
from restoration_agent.audit.findings import Finding, merged
from restoration_agent.audit.history import History
from restoration_agent.audit.record import Record
from restoration_agent.protocol.messages import Command
from restoration_agent.study.study import Study

RULES = (
    grid_rules.radiality,
    grid_rules.isolation,
    switchgear.check,
    generators.check,
    storage.check,
    curtailment.check,
    taps.check,
    islands.check,
)


@dataclass(frozen=True, eq=False)
class Audit:
    history: History
    violations: list[Finding]
    inherited: list[Finding]
    shed: list[Finding]
    handovers: list[Finding]

    @property
    def findings(self) -> list[Finding]:
        return [*self.violations, *self.inherited, *self.shed, *self.handovers]

    @property
    def unchecked_s(self) -> int:
        """For how long there was no power flow, whoever caused that."""
        history = self.history
        return int((history.end_s - history.start_s) @ ~history.of("converged", bool))

    @property
    def safe(self) -> bool:
        return not self.violations and not self.unchecked_s

    def ens_mwh(self, weighted: bool = False, until_s: int | None = None) -> float:
        history = self.history
        end_s = history.end_s if until_s is None else np.minimum(history.end_s, until_s)
        by_load = np.maximum(end_s - history.start_s, 0) / 3600 @ history.unsupplied_mw
        return float(by_load @ history.priority if weighted else by_load.sum())

    @property
    def restored_s(self) -> int | None:
        """From the first outage until the last load that comes back is back; None if none does.

        The end of a handover restores nothing: that load was back before.
        """
        history = self.history
        coming_back = history.off[:-1] & history.supplied[1:]
        for one in self.handovers:
            if one.end_s < history.record.end_s:
                coming_back[history.at(one.end_s) - 1, history.loads.index((one.element, one.index))] = False
        returns = np.flatnonzero(coming_back.any(axis=1))
        if not len(returns):
            return None
        began = next((entry["time_s"] for entry in history.log if entry["kind"] == "fault"), 0)
        return int(history.start_s[returns[-1] + 1]) - began


def audit(study: Study, record: Record, as_written: Sequence[Command] = ()) -> Audit:
    """`as_written` are replayed commands with the times that their file claims."""
    history = History(study, record.with_stand_in())
    broken_limits = merged(list(grid_rules.limits(history)))
    others = [
        *(finding for rule in RULES for finding in rule(history)),
        *loads.check(history, broken_limits),
        *timing.check(study, as_written),
    ]
    findings = sorted([*broken_limits, *merged(others)], key=lambda finding: finding.start_s)
    verdicts = ("violation", "inherited", "shed", "handover")
    return Audit(history, *([one for one in findings if one.verdict == verdict] for verdict in verdicts))
