"""Storage: a DG that can also charge, and whose energy stays between empty and full."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from restoration_agent.planner.problem.devices.dispatchable import (
    Control,
    Dispatchable,
    Stock,
    Surroundings,
    reactive_controls,
)
from restoration_agent.protocol.messages import Action


@dataclass(frozen=True, eq=False, kw_only=True)
class Battery(Dispatchable):
    capacity_mwh: float
    efficiency: float

    def stocks(self, energy_mwh: float, relaxed: bool = False) -> list[Stock]:
        """A program could burn a surplus by charging and discharging at once, which no set-point can.

        So towards full it is credited with no more room for a discharge than the same charge takes.
        """
        into, out_of = self.efficiency, 1 / self.efficiency
        return [
            Stock((out_of, -into, 0.0, 0.0), max(energy_mwh, 0.0)),
            Stock((-out_of if relaxed else -into, into, 0.0, 0.0), max(self.capacity_mwh - energy_mwh, 0.0)),
        ]

    def order(self, setpoint: complex | None) -> tuple[Action, float | None, float | None]:
        return super().order(None if setpoint is None else -setpoint)  # pandapower counts what it draws


def described(around: Surroundings) -> Iterator[Dispatchable]:
    study = around.situation.study
    reports = {report["index"]: report for report in around.situation.state["storages"]}
    for storage in study.storages:
        report = reports[storage.index]
        s_max_mva = 0.0 if report["failed"] else storage.s_max_mva
        p_max_mw = min(storage.p_max_mw, s_max_mva)
        # Until a command can arrive, it may go on at full power, either way.
        in_transit_mwh = p_max_mw / storage.efficiency * study.agent.command_delay_seconds / 3600
        for unit in around.units("storage", storage.index):
            yield Battery(
                unit=unit,
                element="storage",
                index=storage.index,
                controls=(
                    Control("discharge", 0, p_max_mw, 1),
                    Control("charge", 0, p_max_mw, -1),
                    *reactive_controls(-storage.q_max_mvar, -storage.q_min_mvar, s_max_mva),
                ),
                own=-around.demand[unit],
                setpoint=None if report["setpoint"] is None else -complex(*report["setpoint"]),
                s_max_mva=s_max_mva,
                energy_mwh=report["energy_mwh"] - in_transit_mwh,
                initial_mwh=storage.initial_mwh,
                startup_s=storage.startup_s,
                max_step_mw=storage.max_step_mw,
                capacity_mwh=storage.energy_mwh - 2 * in_transit_mwh,
                efficiency=storage.efficiency,
            )
