"""No generator feeds a dead bus, and a DG keeps to its start-up time, its ratings and its fuel."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from restoration_agent.audit.devices import units
from restoration_agent.audit.devices.units import TOLERANCE_MW
from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import History
from restoration_agent.study.study import GENERATOR_TABLES


def check(history: History) -> Iterator[Finding]:
    yield from _on_dead_buses(history)
    for position, dg in enumerate(history.study.dgs):
        yield from units.check(history, position)
        p_mw, asked_mw = history.power_mva(dg.element, dg.index).real, units.asked_mw(history, position)
        left_mwh = dg.energy_mwh - np.cumsum(np.maximum(p_mw, 0) * history.hours)
        dry = (asked_mw > p_mw + TOLERANCE_MW) & (left_mwh < asked_mw / 3600)
        yield from units.exhausted(history, position, "dg_fuel", dry | (left_mwh < -TOLERANCE_MW))


def _on_dead_buses(history: History) -> Iterator[Finding]:
    topology = history.topology
    for table in (*GENERATOR_TABLES, "bus"):
        if table == "bus":
            feeding = history.of("bus_gen_connected", bool) & (history.of("bus_gen_p_mw") != 0)
        else:
            feeding = np.array([state["p_mw"][table] for state in history.states], float) != 0
        zones = topology.zones["bus"] if table == "bus" else topology.zones_at_buses(table)
        for number, row in np.argwhere(feeding & ~history.live[:, zones]).tolist():
            yield Finding("island", table, int(history.study.net[table].index[row]), *history.span(number))
