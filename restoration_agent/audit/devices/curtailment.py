"""A curtailed generator feeds no more than its limit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from restoration_agent.audit.devices.units import TOLERANCE_MW
from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import History


def limits_mw(history: History) -> dict[tuple[str, int], np.ndarray]:
    """For each generator that was ever limited, and each state. Infinity where it is free."""
    found: dict[tuple[str, int], np.ndarray] = {}
    for number, state in enumerate(history.states):
        for limit in state["curtailed"]:
            generator = (limit["element"], limit["index"])
            found.setdefault(generator, np.full(len(history.states), np.inf))[number] = limit["p_mw"]
    return found


def check(history: History) -> Iterator[Finding]:
    for generator, limit_mw in limits_mw(history).items():
        p_mw = history.power_mva(*generator).real
        for n in np.flatnonzero(p_mw > limit_mw + TOLERANCE_MW).tolist():
            yield Finding("curtailment", *generator, *history.span(n), float(p_mw[n]), float(limit_mw[n]))
