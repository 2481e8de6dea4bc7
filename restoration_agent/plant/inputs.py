"""Each element's own power: the study's profile, and what other simulators put in its place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from restoration_agent.protocol.messages import Override
from restoration_agent.study.study import POWER_TABLES, Powers, Study

Given = tuple[float | None, float | None]  # P and Q; None is left to the profile


class Setting(NamedTuple):
    """What belongs in a pandapower table, by row."""

    power: np.ndarray
    scaling: np.ndarray
    on: np.ndarray

    @property
    def scaled(self) -> np.ndarray:
        return self.power * self.scaling

    @property
    def flowing(self) -> np.ndarray:
        return self.scaled * self.on

    def at(self, row: int) -> complex:
        return complex(self.power[row] * self.scaling[row])

    def fix(self, row: int, power: complex) -> None:
        """A power that someone has set is not scaled."""
        self.power[row], self.scaling[row] = power, 1.0


class Inputs:
    def __init__(self, study: Study) -> None:
        net = study.net
        self._indices = {table: net[table].index.to_numpy() for table in POWER_TABLES}
        self._scaling = {table: net[table].scaling.to_numpy(float) for table in POWER_TABLES}
        self._normal = {table: net[table].in_service.to_numpy(bool, copy=True) for table in POWER_TABLES}
        self.in_service = {table: normal.copy() for table, normal in self._normal.items()}
        self.given: dict[str, dict[int, Given]] = {table: {} for table in POWER_TABLES}  # by row
        self.on_buses = {kind: np.zeros(len(net.bus), complex) for kind in ("load", "sgen")}

    def own(self, table: str, profiles: Powers, slot: int) -> Setting:
        """The last slot holds for good."""
        slot = min(slot, len(profiles.p_mw[table]) - 1)
        power = profiles.p_mw[table][slot] + 1j * profiles.q_mvar[table][slot]
        setting = Setting(power, self._scaling[table].copy(), self.in_service[table].copy())
        for row, given in self.given[table].items():
            setting.fix(row, completed(given, setting.at(row)))
        return setting

    def overrides(self) -> list[Override]:
        found = []
        for table, given in self.given.items():
            on = self.in_service[table]
            for row in sorted({*given, *np.flatnonzero(on != self._normal[table]).tolist()}):
                (p_mw, q_mvar), index = given.get(row, (None, None)), int(self._indices[table][row])
                found.append(
                    Override(element=table, index=index, p_mw=p_mw, q_mvar=q_mvar, in_service=bool(on[row]))
                )
        return found


def completed(given: Given, otherwise: complex) -> complex:
    p_mw, q_mvar = given
    return complex(otherwise.real if p_mw is None else p_mw, otherwise.imag if q_mvar is None else q_mvar)
