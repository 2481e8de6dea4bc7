"""Tap changers. The power flow takes a tap as a unit that "draws" its steps from the normal position."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.controllers import settled_taps
from restoration_agent.planner.network.network import Network
from restoration_agent.planner.network.powerflow import Circuit
from restoration_agent.planner.problem.devices.dispatchable import Control, Dispatchable, Surroundings
from restoration_agent.protocol.plan import Situation
from restoration_agent.study.study import Study, Tap, TapController

STEP_PRICE = 5.0  # like so many MVA of dispatch, or all the demand if that is less: taps move last


def groups(study: Study) -> list[Tap | TapController]:
    """In the order of their units' rows: the agent's first, then those that move by themselves."""
    return [*study.taps, *study.tap_controllers]


def steps_from_normal(situation: Situation, network: Network) -> np.ndarray:
    """By unit."""
    steps, study = np.zeros(len(network.units.row)), situation.study
    for unit in np.flatnonzero(network.units.table == "tap").tolist():
        group = groups(study)[network.units.row[unit]]
        table = study.net[group.element]
        row = table.index.get_loc(group.indices[0])
        steps[unit] = situation.state["tap_pos"][group.element][row] - table.tap_pos.iloc[row]
    return steps


def described(around: Surroundings) -> Iterator[Dispatchable]:
    """The controls count from where the tap is at the start."""
    study, units = around.situation.study, around.network.units
    away = steps_from_normal(around.situation, around.network)
    price = min(STEP_PRICE, float(np.abs(around.demand).sum(axis=0).max()))
    for unit in np.flatnonzero((units.table == "tap") & (units.row < len(study.taps))).tolist():
        tap = study.taps[units.row[unit]]
        position = study.net[tap.element].tap_pos[tap.indices[0]] + away[unit]
        yield Dispatchable(
            unit=unit,
            element=tap.element,
            index=tap.indices[0],
            controls=(
                Control("up", 0, max(np.floor(tap.tap_max - position), 0), -1, price),
                Control("down", 0, max(np.floor(position - tap.tap_min), 0), 1, price),
            ),
            own=np.zeros(study.slots, complex),
            stepped=True,
        )


class TapControllers(NamedTuple):
    """Taps that move by themselves, once their voltage has been outside its band for their delay."""

    settings: tuple[TapController, ...]
    units: np.ndarray
    due_s: np.ndarray  # at the start; inf unless the clock runs

    @classmethod
    def described(cls, around: Surroundings) -> TapControllers:
        study, units = around.situation.study, around.network.units
        here = np.flatnonzero((units.table == "tap") & (units.row >= len(study.taps)))
        numbers, due_s = units.row[here] - len(study.taps), around.situation.state["tap_controller_due_s"]
        due = np.nan_to_num(np.array(due_s, float)[numbers], nan=np.inf)
        return cls(tuple(study.tap_controllers[number] for number in numbers), here, due)

    def follow(
        self, circuits: Sequence[Circuit], times_s: np.ndarray, drawn: np.ndarray, on: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their steps [controller, point] when each operating point begins, and when it ends.

        They start from the steps in the first column of `drawn`.
        """
        steps, due_s = drawn[self.units, 0].real, np.where(self.due_s >= times_s[0], self.due_s, np.inf)
        delay_s = np.array([controller.delay_s for controller in self.settings])
        first, last = np.zeros((2, len(self.units), len(circuits)))
        for point, until_s in enumerate([*times_s[1:], np.inf]):
            now = drawn[:, [point]]
            now[self.units, 0] = first[:, point] = steps
            wanted = settled_taps(circuits[point], now, on[:, [point]], self.settings)[self.units, 0].real
            due_s = np.where(wanted == steps, np.inf, np.minimum(due_s, times_s[point] + delay_s))
            acts = due_s < until_s
            last[:, point] = steps = np.where(acts, wanted, steps)
            due_s[acts] = np.inf
        return first, last


NO_CONTROLLERS = TapControllers((), np.zeros(0, int), np.zeros(0))
