"""A study carried on along its profiles, for a simulation that outlasts it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from restoration_agent.study.powers import clipped, from_factors, with_noise
from restoration_agent.study.study import Powers, Study


def extended(study: Study, duration_s: int) -> Study:
    """The slots that it has stay as they are. Beyond the profiles the last values hold, with a warning."""
    if duration_s <= study.duration_s:
        return study
    slots, more = math.ceil(duration_s / study.slot_s), study.continuation
    if more is None:
        held = np.minimum(np.arange(slots), len(study.forecast.p_mw["load"]) - 1)
        return replace(
            study,
            duration_s=duration_s,
            forecast=_rows(study.forecast, held),
            actual=_rows(study.actual, held),
        )
    later = np.arange(more.first_slot, slots)
    forecast, actual = (
        from_factors(study.net, more.own, each, later) for each in (more.forecast, more.actual)
    )
    if more.noise:
        actual = with_noise(study.net, actual, study.dgs, more.noise, more.seed, study.slot_s, continued=True)
    new = np.arange(study.slots, slots) - more.first_slot
    longer = replace(
        study,
        duration_s=duration_s,
        forecast=_joined(study.forecast, _rows(clipped(forecast, more.bounds), new)),
        actual=_joined(study.actual, _rows(clipped(actual, more.bounds), new)),
        clock_changes=tuple(change for change in more.clock_changes if change[0] <= duration_s),
    )
    known = min((len(p) for p, _ in (*more.forecast.values(), *more.actual.values())), default=slots)
    if known >= slots:
        return longer
    moment = longer.clock(known * study.slot_s)
    when = f"{moment:%Y-%m-%d %H:%M}" if study.start.year > 1970 else f"{moment:%H:%M}"
    cause = (
        "end" if known < more.last_slot else f"are followed for {known - more.first_slot} slots more, and end"
    )
    warning = f"The profiles {cause} at {when}; from then on their last values hold."
    return replace(longer, warnings=tuple(dict.fromkeys((*study.warnings, warning))))


def _rows(powers: Powers, rows: np.ndarray) -> Powers:
    return Powers(*({table: a[rows] for table, a in part.items()} for part in (powers.p_mw, powers.q_mvar)))


def _joined(first: Powers, then: Powers) -> Powers:
    pairs = (first.p_mw, then.p_mw), (first.q_mvar, then.q_mvar)
    return Powers(*({table: np.vstack([one[table], other[table]]) for table in one} for one, other in pairs))
