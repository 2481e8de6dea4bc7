"""Loads and their breakers: (2), (17) and (18), with cold load. Other simulators' demand is load too."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from restoration_agent.planner.network.network import Network
from restoration_agent.planner.problem.devices.dispatchable import Surroundings
from restoration_agent.planner.problem.periods import Periods
from restoration_agent.protocol.plan import Situation
from restoration_agent.study.study import ColdLoad

TABLES = ("load", "bus")


def _by_unit(network: Network, default: object, of_loads: object, of_buses: object) -> np.ndarray:
    values = np.full(len(network.units.row), default)
    for table, by_row in zip(TABLES, (of_loads, of_buses), strict=True):
        here = network.units.table == table
        values[here] = np.array(by_row, values.dtype)[network.units.row[here]]
    return values


def breakers_closed(situation: Situation, network: Network) -> np.ndarray:
    """By unit; true of all that has none."""
    return _by_unit(network, True, situation.state["load_closed"], situation.state["bus_load_closed"])


def resupplied_s(situation: Situation, network: Network) -> np.ndarray:
    return _by_unit(
        network, np.nan, situation.state["load_resupplied_s"], situation.state["bus_resupplied_s"]
    )


@dataclass(frozen=True, eq=False)
class Loads:
    """Arrays run over all units, and are zero for those that are no load."""

    is_load: np.ndarray
    at_stake_mw: np.ndarray  # [unit, slot]: what counts as not supplied while it is off
    priority: np.ndarray
    has_breaker: np.ndarray  # one that the agent may operate
    cold_extra: np.ndarray  # as a share of its demand, when it has just come back
    cold_load: ColdLoad
    slot_s: int

    @classmethod
    def described(cls, around: Surroundings) -> Loads:
        situation, network, study = around.situation, around.network, around.situation.study
        is_load, seen = np.isin(network.units.table, TABLES), situation.state
        barred_loads = study.net.load.index.isin([*situation.barred_loads, *seen["locked_loads"]])
        barred_buses = study.net.bus.index.isin([*situation.barred_buses, *seen["locked_buses"]])
        return cls(
            is_load,
            np.maximum(around.demand.real, 0) * is_load[:, None],
            _by_unit(network, 0.0, study.load_priority, study.bus_priority),
            _by_unit(
                network, False, study.load_has_breaker & ~barred_loads, study.bus_has_breaker & ~barred_buses
            ),
            study.cold_load.extra * is_load,
            study.cold_load,
            study.slot_s,
        )

    @cached_property
    def weighted_mw(self) -> np.ndarray:
        return self.priority[:, None] * self.at_stake_mw

    def cold_factor(self, slots: np.ndarray, back_since_s: np.ndarray) -> np.ndarray | float:
        """[unit, point], for loads that came back at `back_since_s` [unit, point]."""
        if not self.cold_load.extra:
            return 1.0
        factor = self.cold_load.factor(slots * self.slot_s, back_since_s)
        return np.where(self.cold_extra[:, None] > 0, factor, 1.0)


@dataclass(frozen=True, eq=False)
class LoadDecisions:
    """L [unit, period]. By (17) a load is on only if its bus is live, and one that is not `optional` then is.

    By (18) a load that is on stays on. The exception is relief: see `may_go_off`.
    """

    loads: Loads
    periods: Periods
    waiting: np.ndarray  # by unit: its status depends on the plan
    sheddable: np.ndarray  # by unit: it is supplied, on a feeder that breaks a limit with no command
    relief: np.ndarray  # by period: a limit is broken in it with no command
    switching_s: int  # how long the pick-ups of one period are expected to take

    @cached_property
    def optional(self) -> np.ndarray:
        """By unit: the plan decides on its breaker."""
        return self.waiting & self.loads.has_breaker

    @cached_property
    def may_go_off(self) -> np.ndarray:
        """[unit, period]: it may be off although it was on in the period before, or at the start."""
        return self.sheddable[:, None] & self.relief

    @cached_property
    def weighted_mwh(self) -> np.ndarray:
        """[unit, period]: its term in F^re (2) while it is off."""
        periods = self.periods
        return self.loads.weighted_mw[:, periods.slots] * periods.hours * periods.counted

    @cached_property
    def turns(self) -> np.ndarray:
        """By period: a load's rules or its worth may differ from the period before, whatever the demand."""
        return (
            self.relief | np.roll(self.relief, 1) | (self.periods.counted != np.roll(self.periods.counted, 1))
        )

    @cached_property
    def comes_back_cold(self) -> np.ndarray:
        return self.waiting & (self.loads.cold_extra > 0)

    def cold_factor(self, unit: int, picked_up: int) -> np.ndarray:
        """By period, for a unit that comes back `switching_s` into period `picked_up`."""
        periods, factor = self.periods, np.ones(self.periods.count)
        if self.loads.cold_extra[unit]:
            back_s = min(periods.start_s[picked_up] + self.switching_s, periods.end_s[picked_up])
            factor = self.loads.cold_load.factor(periods.slots * self.loads.slot_s, back_s)
        return factor * (np.arange(periods.count) >= picked_up)

    def draws(self, unit: int, first_pickup: int = 0) -> np.ndarray:
        """[period, period]: times its L, the share of its demand that it draws in each period.

        That is exact if L does not fall from period `first_pickup` on, and does not rise before.
        """
        matrix = np.eye(self.periods.count)
        for period in range(first_pickup, self.periods.count) if self.comes_back_cold[unit] else ():
            extra = np.maximum(self.cold_factor(unit, period) - 1, 0)
            matrix[:, period] += extra
            if period:
                matrix[:, period - 1] -= extra
        return matrix

    def drawn_share(self, on: np.ndarray, on_before: np.ndarray) -> np.ndarray:
        """[unit, period]: the same for any given L. `on_before` is by unit."""
        share = on.astype(float)
        returns = on & ~np.column_stack([on_before, on[:, :-1]]) & self.comes_back_cold[:, None]
        for unit, period in np.argwhere(returns).tolist():
            share[unit, period:] = (self.cold_factor(unit, period) * on[unit])[period:]
        return share
