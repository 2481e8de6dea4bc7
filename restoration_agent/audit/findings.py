"""What the audit can find."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from restoration_agent.study.select import label

if TYPE_CHECKING:
    from restoration_agent.study.study import Study

WORDING = {
    "undervoltage": "{what} falls to {value:.4f} pu (limit {limit:.4f})",
    "overvoltage": "{what} rises to {value:.4f} pu (limit {limit:.4f})",
    "overload": "{what} is loaded to {value:.1f} % (limit {limit:.1f})",
    "no_power_flow": "the power flow does not converge",
    "loop": "{what} is on a loop for {value:.0f} s (limit {limit:.0f})",
    "fault_energised": "the zone of the faulted {what} is live",
    "closed_onto_fault": "{what} is closed onto a fault",
    "interruption": "the supplied {what} is interrupted",
    "shed": "{what} is shed to clear a violation",
    "locked": "{what} is operated although it is locked",
    "no_breaker": "{what} is switched although it has no breaker",
    "timing": "{what} is to be done at {value:.0f} s, but cannot be before {limit:.0f} s",
    "dg_not_ready": "{what} is to feed before its bus has been live for its start-up time",
    "dg_rating": "{what} is to feed beyond its ratings",
    "dg_fuel": "{what} runs out of fuel",
    "island": "{what} feeds a dead bus",
}


@dataclass(frozen=True)
class Finding:
    """It holds from `start_s` until `end_s`. An inherited one is no worse than with no command at all."""

    kind: str
    element: str
    index: int
    start_s: int
    end_s: int
    value: float | None = None
    limit: float | None = None
    inherited: bool = False

    def describe(self, study: Study) -> str:
        what = label(study.net, self.element, self.index) if self.element else ""
        return WORDING[self.kind].format(what=what, value=self.value, limit=self.limit)


def merged(findings: list[Finding]) -> list[Finding]:
    """Findings that follow each other without a break become one, with the worst value."""
    result: list[Finding] = []
    latest: dict[tuple, int] = {}
    for finding in sorted(findings, key=lambda finding: finding.start_s):
        key = (finding.kind, finding.element, finding.index, finding.inherited)
        if key in latest and result[latest[key]].end_s == finding.start_s:
            first = result[latest[key]]
            worst = max(first, finding, key=lambda one: abs((one.value or 0) - (one.limit or 0)))
            result[latest[key]] = replace(worst, start_s=first.start_s, end_s=finding.end_s)
        else:
            latest[key] = len(result)
            result.append(finding)
    return result


def seconds_covered(findings: list[Finding]) -> int:
    total_s = reached_s = 0
    for finding in sorted(findings, key=lambda finding: finding.start_s):
        total_s += max(finding.end_s - max(finding.start_s, reached_s), 0)
        reached_s = max(reached_s, finding.end_s)
    return total_s
