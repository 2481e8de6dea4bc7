"""Generators that reconnect by themselves, such as PV and wind. They are negative demand.

The agent decides only when their bus is live and, where the study allows, how far they are curtailed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from restoration_agent.planner.network.network import Network
from restoration_agent.planner.problem.devices.dispatchable import Control, Dispatchable, Surroundings
from restoration_agent.study.study import GENERATOR_TABLES, Switching

CURTAILMENT_PRICE = 2.0  # against a DG's or a battery's 1: absorbing power comes before spilling it


def reconnection_s(network: Network, rules: Switching) -> np.ndarray:
    """By unit: (29) for these generators. One counts as running in the period in which it returns."""
    return np.isin(network.units.table, (*GENERATOR_TABLES, "bus_gen")) * rules.reconnect_seconds


@dataclass(frozen=True, eq=False, kw_only=True)
class Curtailable(Dispatchable):
    """Its one control is the share of its power that is spilled. A set-point is a limit on P."""

    available_mva: np.ndarray  # by slot

    def setpoint_for(self, fed: complex, slot: int) -> complex | None:
        return complex(max(self.available_mva[slot].real + fed.real, 0)) if fed.real < 0 else None

    def fed_under(self, setpoint: complex | None, slots: np.ndarray) -> np.ndarray:
        available = self.available_mva[slots]
        limit_mw = np.inf if setpoint is None else setpoint.real
        return -available * np.maximum(1 - limit_mw / np.maximum(available.real, 1e-12), 0)


def described(around: Surroundings) -> Iterator[Dispatchable]:
    limits = {(c["element"], c["index"]): complex(c["p_mw"]) for c in around.situation.state["curtailed"]}
    for element, index in around.situation.study.curtailable:
        for unit in around.units(element, index):
            available = np.where(around.demand[unit].real < 0, -around.demand[unit], 0)
            if available.any() or (element, index) in limits:
                yield Curtailable(
                    unit=unit,
                    element=element,  # type: ignore[arg-type]
                    index=index,
                    controls=(Control("curtailed", 0, 1, -available, CURTAILMENT_PRICE),),
                    own=np.zeros_like(available),
                    setpoint=limits.get((element, index)),
                    available_mva=available,
                )
