"""A storage keeps to its start-up time and its ratings, and its charge stays between empty and full."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from restoration_agent.audit.devices import units
from restoration_agent.audit.devices.units import TOLERANCE_MW
from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import History
from restoration_agent.study.study import Storage


def charge_mwh(history: History, storage: Storage) -> np.ndarray:
    """At the start of each state and at the end of the last, from the power that flowed."""
    p_mw = history.power_mva("storage", storage.index).real
    stored_mw = np.where(p_mw > 0, p_mw * storage.efficiency, p_mw / storage.efficiency)
    # A record may begin after the run does.
    first_mwh = history.reports[0][history.units.index(storage)]["energy_mwh"]
    return first_mwh + np.cumsum([0.0, *(stored_mw * history.hours)])


def check(history: History) -> Iterator[Finding]:
    for position, storage in enumerate(history.study.storages, len(history.study.dgs)):
        yield from units.check(history, position)
        p_mw, asked_mw = history.power_mva("storage", storage.index).real, units.asked_mw(history, position)
        after_mwh = charge_mwh(history, storage)[1:]
        second_mwh = np.abs(asked_mw) / storage.efficiency / 3600  # the grid stops it in whole seconds
        for kind, sign, room_mwh in (
            ("storage_empty", -1, after_mwh),
            ("storage_full", 1, storage.energy_mwh - after_mwh),
        ):
            stopped = (sign * asked_mw > np.abs(p_mw) + TOLERANCE_MW) & (room_mwh < second_mwh)
            yield from units.exhausted(history, position, kind, stopped | (room_mwh < -TOLERANCE_MW))
