"""The agent's view of the future: the study's forecast, other simulators' forecasts, and what it measures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.protocol.messages import GridState
from restoration_agent.study.study import POWER_TABLES, Powers, Study

EXACT_MW = 1e-9
LARGEST_RATIO = 2.0  # beyond it, as for PV at dawn, the rest of the error counts as a constant


class Forecast:
    """An error that is measured is expected to persist. Arrays are [P or Q, slot, row]."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.given = {t: np.array([study.forecast.p_mw[t], study.forecast.q_mvar[t]]) for t in POWER_TABLES}
        self.given["bus"] = np.zeros((2, study.slots, len(study.net.bus)))
        self.scaling = {table: study.net[table].scaling.to_numpy(float) for table in POWER_TABLES}
        self.scaling["bus"] = np.ones(len(study.net.bus))
        self.ratio = {table: np.ones(values[:, 0].shape) for table, values in self.given.items()}
        self.offset = {table: np.zeros(values[:, 0].shape) for table, values in self.given.items()}
        self._load_seen = np.zeros(len(study.net.load), bool)

    def receive(self, series: Mapping[str, Any]) -> None:
        """A value holds from its `time_s` on, and counts from the first slot that starts then or later."""
        study = self.study
        try:
            table = series["element"]
            row, scaling = study.net[table].index.get_loc(series["index"]), self.scaling[table]
            times_s = np.array(series["time_s"], float)
            values = np.array([series["p_mw"], series.get("q_mvar", 0 * times_s)], float)
            if (
                values.shape != (2, len(times_s))
                or not np.isfinite(values).all()
                or (np.diff(times_s) <= 0).any()
            ):
                raise ValueError
        except (KeyError, TypeError, ValueError):
            raise InputError(
                "a forecast needs an element (bus, load, sgen, gen or storage) and an index of the grid, "
                f"rising time_s, and as many p_mw; got {str(series)[:100]}"
            ) from None
        held = np.searchsorted(times_s, np.arange(study.slots) * study.slot_s, "right") - 1
        self.given[table][:, held >= 0, row] = values[:, held[held >= 0]] / (scaling[row] or np.inf)

    def observe(self, state: GridState) -> None:
        study, slot = self.study, self._slot(state)
        for table, given in self.given.items():
            measured, scaling, seen = self._measured(table, state)
            seen &= scaling != 0
            expected, measured = given[:, slot, seen], measured[:, seen] / scaling[seen]
            exact = np.abs(measured - expected) < EXACT_MW
            ratio = np.clip(
                measured / np.where(np.abs(expected) > EXACT_MW, expected, np.nan), 0, LARGEST_RATIO
            )
            self.ratio[table][:, seen] = ratio = np.where(exact | np.isnan(ratio), 1.0, ratio)
            self.offset[table][:, seen] = np.where(exact, 0.0, measured - expected * ratio)
            if table == "load" and seen.any():
                # A load that has been dark all along is expected to be off by as much as the others.
                self._load_seen |= seen
                weights = np.abs(expected[0]) * study.net.load.scaling.to_numpy()[seen] + EXACT_MW
                self.ratio[table][:, ~self._load_seen] = 1 + np.average(ratio[0] - 1, weights=weights)

    def _slot(self, state: GridState) -> int:
        return min(state["time_s"] // self.study.slot_s, self.study.slots - 1)

    def _measured(self, table: str, state: GridState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Powers, the factor in them besides the profile, and the rows of which they tell anything."""
        study, scaling = self.study, self.scaling[table]
        if table == "bus":
            return np.array([state["bus_p_mw"], state["bus_q_mvar"]]), scaling, np.ones(len(scaling), bool)
        frame = study.net[table]
        buses = study.net.bus.index.get_indexer(frame.bus)
        seen = np.array(state["bus_energised"], bool)[buses] & frame.in_service.to_numpy(bool)
        if table == "load":
            seen &= np.array(state["load_closed"], bool)
            since_s = np.array(state["load_resupplied_s"], float)
            scaling = scaling * study.cold_load.factor(self._slot(state) * study.slot_s, since_s)
        else:
            back_s = np.array(state["bus_reenergised_s"], float)[buses] + study.switching.reconnect_seconds
            seen &= ~(back_s > state["time_s"])
            if table == "sgen":
                seen &= ~frame.index.isin([dg.index for dg in study.dgs])
        return np.array([state["p_mw"][table], state["q_mvar"][table]], float), scaling, seen

    def _corrected(self, table: str) -> np.ndarray:
        return self.given[table] * self.ratio[table][:, None] + self.offset[table][:, None]

    def powers(self) -> Powers:
        both = {table: self._corrected(table) for table in POWER_TABLES}
        return Powers(
            {table: pq[0] for table, pq in both.items()}, {table: pq[1] for table, pq in both.items()}
        )

    def bus_demand_mva(self) -> np.ndarray:
        p_mw, q_mvar = self._corrected("bus")
        return p_mw + 1j * q_mvar

    def active_mw(self) -> np.ndarray:
        """[slot, element], for telling how far one view of the future is from another."""
        return np.hstack([self._corrected(table)[0] * self.scaling[table] for table in self.given])
