"""What the audit can find."""

from __future__ import annotations

from dataclasses import dataclass, replace

from restoration_agent.protocol.messages import Command

WORDING = {
    "undervoltage": "{what} falls to {value:.4f} pu (limit {limit:.4f})",
    "overvoltage": "{what} rises to {value:.4f} pu (limit {limit:.4f})",
    "overload": "{what} is loaded to {value:.1f} % (limit {limit:.1f})",
    "no_power_flow": "the power flow does not converge, so no limit could be checked",
    "loop": "{what} is on a loop for {value:.0f} s (limit {limit:.0f})",
    "fault_energised": "the zone of the faulted {what} is live",
    "closed_onto_fault": "{what} is closed onto a fault",
    "interruption": "the supplied {load} is interrupted",
    "shed": "{load} is shed to clear a violation",
    "locked": "{what} is operated although it is locked",
    "fuse": "{what} is operated although it is a fuse",
    "no_breaker": "{load} is switched although it has no breaker",
    "timing": "{what} is to be done at {value:.0f} s, but cannot be before {limit:.0f} s",
    "dg_not_ready": "{what} is to run before its bus has been live for its start-up time",
    "dg_rating": "{what} is to run beyond its ratings",
    "dg_fuel": "{what} runs out of fuel",
    "island": "{what} feeds a dead bus",
    "storage_empty": "{what} is to discharge although it is empty",
    "storage_full": "{what} is to charge although it is full",
    "curtailment": "{what} feeds {value:.4f} MW although it is limited to {limit:.4f}",
    "tap_range": "the tap of {what} is to go to {value:.0f}, beyond its last position {limit:.0f}",
    "form_refused": "{what} is to form an island on a bus that is live or faulted",
    "island_trip": "{what} trips, and its island goes dark",
    "out_of_sync": "{what} trips: its island is joined to another live part without synchronising",
    "two_sources": "{what} holds the voltage of a part that has another source",
    "island_shed": "{load} is shed, since its island cannot carry it any longer",
    "handover": "{load} is interrupted while its island is handed over",
}
ALLOWED = {"shed": "shed", "island_shed": "shed", "handover": "handover"}  # the verdict on these kinds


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
    remark: str = ""

    @classmethod
    def on(
        cls, command: Command, kind: str, value: float | None = None, limit: float | None = None
    ) -> Finding:
        """For the second in which the command ends."""
        return cls(kind, command.element, command.index, command.done_s, command.done_s + 1, value, limit)

    @property
    def verdict(self) -> str:
        return "inherited" if self.inherited else ALLOWED.get(self.kind, "violation")

    @property
    def excess(self) -> float:
        return abs((self.value or 0) - (self.limit or 0))

    def describe(self, what: str) -> str:
        """`what` names its element."""
        load = f"demand at {what}" if self.element == "bus" else what
        text = WORDING[self.kind].format(what=what, load=load, value=self.value, limit=self.limit)
        return f"{text}: {self.remark}" if self.remark else text


def merged(findings: list[Finding]) -> list[Finding]:
    """Findings that follow each other without a break become one, with the worst value."""
    result: list[Finding] = []
    latest: dict[tuple, int] = {}
    for finding in sorted(findings, key=lambda finding: finding.start_s):
        key = (finding.kind, finding.element, finding.index, finding.inherited)
        if key in latest and result[latest[key]].end_s == finding.start_s:
            first = result[latest[key]]
            worst = max(first, finding, key=lambda one: one.excess)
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
