"""The content of summary.json."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from restoration_agent.audit.findings import Finding, seconds_covered
from restoration_agent.audit.verdict import Audit
from restoration_agent.protocol.commands import AT_ONCE
from restoration_agent.protocol.messages import Command
from restoration_agent.protocol.plan import Plan
from restoration_agent.report.frames import clock_text, island_mw
from restoration_agent.study.study import Study

PLAN_FIGURES = (
    *("made_s", "cause", "status", "objective", "bound", "gap", "steps", "solve_seconds"),
    *("first_plan_seconds", "ens_mwh", "weighted_ens_mwh", "switching_seconds", "losses_mwh"),
    *("method", "ended_by", "curtailed_mwh"),
)
LAST_KEYS = ("no_power_flow_seconds", "loads_handed_over", "curtailed_mwh", "island_mwh")  # after `plans`


def played_out(found: Audit, complete: bool) -> dict[str, Any]:
    history = found.history
    return {
        "complete": complete,
        "end_s": history.record.end_s,
        "ens_mwh": found.ens_mwh(),
        "weighted_ens_mwh": found.ens_mwh(weighted=True),
        "violations": len(found.violations),
        "violation_seconds": seconds_covered(found.violations),
        "inherited_violations": len(found.inherited),
        "inherited_violation_seconds": seconds_covered(found.inherited),
        "loads_shed": _loads_in(found.shed),
        "loads_dark_at_end": int(history.off[-1].sum()),
        "restored_s": found.restored_s,
        "no_power_flow_seconds": found.unchecked_s,
        "loads_handed_over": _loads_in(found.handovers),
        "curtailed_mwh": float(history.hours @ history.of("curtailed_mw")),
        "island_mwh": float(history.hours @ island_mw(history).sum(axis=1)),
    }


def _loads_in(findings: Sequence[Finding]) -> int:
    return len({(finding.element, finding.index) for finding in findings})


def summary_of(
    found: Audit, plans: Sequence[Plan], commands: Sequence[Command], played: dict[str, Any]
) -> dict[str, Any]:
    """`played` is empty for a plan that was not played out."""
    study, predicted_mwh = found.history.study, _predicted_mwh(found, plans, weighted=True)
    whole_mwh = played.get("weighted_ens_mwh", predicted_mwh)
    on_slots_mwh = plans[0].objective if plans and played.get("complete", True) else None
    outside_mwh = None if whole_mwh is None or on_slots_mwh is None else whole_mwh - on_slots_mwh
    return {
        "study": study.name,
        **{key: value for key, value in played.items() if key not in LAST_KEYS},
        "predicted_ens_mwh": _predicted_mwh(found, plans, weighted=False),
        "predicted_weighted_ens_mwh": predicted_mwh,
        "operations": sum(c.status == "done" and c.action not in AT_ONCE for c in commands),
        "plans": [{name: getattr(plan, name) for name in PLAN_FIGURES} for plan in plans],
        **{key: value for key, value in played.items() if key in LAST_KEYS},
        "weighted_ens_outside_gap_mwh": outside_mwh,
        "warnings": list(study.warnings),
        "notes": [*dict.fromkeys(found.history.record.notes), *_plan_notes(study, plans)],
    }


def _predicted_mwh(found: Audit, plans: Sequence[Plan], weighted: bool) -> float | None:
    """The first plan's own timeline, and what was lost before it was made."""
    for plan in plans[:1]:
        if (own_mwh := plan.weighted_ens_mwh if weighted else plan.ens_mwh) is not None:
            return own_mwh + found.ens_mwh(weighted, until_s=plan.made_s)
    return None


def _plan_notes(study: Study, plans: Sequence[Plan]) -> list[str]:
    """Each once. Unless all plans have it, it says which do."""
    asked, made_s = study.solver.method, dict[str, list[int]]()
    for plan in plans:
        other = f"The {plan.method} method found the plan, not the {asked} one that the study asks for."
        for note in dict.fromkeys([*[other] * (plan.method not in (None, "none", asked)), *plan.notes]):
            made_s.setdefault(note, []).append(plan.made_s)
    notes = []
    for note, (first_s, *later_s) in made_s.items():
        which = f"Plan of {clock_text(study, first_s)}" + f" and {len(later_s)} more" * bool(later_s)
        notes.append(note if len(later_s) + 1 == len(plans) else f"{which}: {note}")
    return notes
