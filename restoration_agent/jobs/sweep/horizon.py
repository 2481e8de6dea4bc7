"""How long a case is played out, when its fault has a repair time."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from restoration_agent.study.extend import extended
from restoration_agent.study.study import DG, Powers, Storage, Study

# What a restoration may need one after another: isolate on both sides, close a tie, open for a second one.
OPERATIONS = 4


def units(study: Study) -> list[DG | Storage]:
    return [*study.dgs, *study.storages]


def crews_need_s(study: Study) -> int:
    rules = study.switching
    return math.ceil(OPERATIONS / rules.crews) * rules.manual_seconds if rules.manual else 0


def enough_s(study: Study) -> int:
    """The end of a run in which a usual restoration has time, with a slot to spare on either side."""
    needed_s = study.faults[0].at_s + study.agent.latency_seconds + study.agent.command_delay_seconds
    needed_s += crews_need_s(study) + OPERATIONS * study.switching.remote_seconds
    needed_s += max((unit.startup_s for unit in units(study)), default=0)
    return (math.ceil(needed_s / study.slot_s) + 2) * study.slot_s


def with_spare_slots(study: Study) -> Study:
    """Its powers reach beyond its duration, for `lasting`. The whole profiles would be too much to send."""
    longer = extended(study, 2 * enough_s(study))
    return replace(study, forecast=longer.forecast, actual=longer.actual)


def lasting(study: Study, duration_s: int) -> Study:
    """Beyond the slots that it has, the last holds."""
    slots = np.minimum(np.arange(math.ceil(duration_s / study.slot_s)), len(study.actual.p_mw["load"]) - 1)

    def fitted(powers: Powers) -> Powers:
        return Powers(
            *({t: rows[slots] for t, rows in part.items()} for part in (powers.p_mw, powers.q_mvar))
        )

    return replace(study, duration_s=duration_s, forecast=fitted(study.forecast), actual=fitted(study.actual))
