"""Dispatchable generators: (26) to (29)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from restoration_agent.planner.problem.devices.dispatchable import (
    Control,
    Dispatchable,
    Stock,
    Surroundings,
    reactive_controls,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Generator(Dispatchable):
    def stocks(self, energy_mwh: float, relaxed: bool = False) -> list[Stock]:
        """(27)."""
        return [Stock((1.0, 0.0, 0.0), max(energy_mwh, 0.0))] if math.isfinite(energy_mwh) else []


def described(around: Surroundings) -> Iterator[Dispatchable]:
    study = around.situation.study
    reports = {(report["element"], report["index"]): report for report in around.situation.state["dgs"]}
    for dg in study.dgs:
        report = reports[dg.element, dg.index]
        s_max_mva = 0.0 if report["failed"] else dg.s_max_mva
        # Until a command can arrive, it may go on at full power.
        in_transit_mwh = dg.p_max_mw * study.agent.command_delay_seconds / 3600
        for unit in around.units(dg.element, dg.index):
            yield Generator(
                unit=unit,
                element=dg.element,
                index=dg.index,
                controls=(
                    Control("p", 0, min(dg.p_max_mw, s_max_mva), 1),
                    *reactive_controls(dg.q_min_mvar, dg.q_max_mvar, s_max_mva),
                ),
                own=-around.demand[unit],
                setpoint=None if report["setpoint"] is None else complex(*report["setpoint"]),
                s_max_mva=s_max_mva,
                energy_mwh=dg.energy_mwh - report["energy_used_mwh"] - in_transit_mwh,
                initial_mwh=dg.energy_mwh,
                startup_s=dg.startup_s,
                max_step_mw=dg.max_step_mw,
            )
