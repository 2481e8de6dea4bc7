"""The agent's view of the future: the study's forecast, other simulators' forecasts, and what it measures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from restoration_agent.agent.situation import units_of
from restoration_agent.errors import InputError
from restoration_agent.protocol.messages import GridState
from restoration_agent.study.extend import extended
from restoration_agent.study.study import POWER_TABLES, Powers, Study

EXACT_MW = 1e-9
LARGEST_RATIO = 2.0  # beyond it, as for PV at dawn, the rest of the error counts as a constant
TABLES = (*POWER_TABLES, "bus")


class Series(NamedTuple):
    """Another simulator's forecast for one element. Each value holds from its time on."""

    table: str
    row: int
    times_s: np.ndarray
    values: np.ndarray  # [P or Q, time]


def checked_series(message: Any, study: Study, where: str) -> Series:
    def refused(problem: str) -> InputError:
        return InputError(f"{where}: {problem}; got {str(message)[:100]}")

    def numbers(key: str) -> np.ndarray:
        given = message.get(key)
        values = np.array(given if isinstance(given, list | tuple | np.ndarray) else None, object)
        real = (isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in values.flat)
        if values.ndim != 1 or not all(real) or not np.isfinite(values.astype(float)).all():
            raise refused(f"a forecast needs {key}, a list of finite numbers")
        return values.astype(float)

    if not isinstance(message, Mapping) or message.get("element") not in TABLES:
        raise refused("a forecast is a dictionary whose element is bus, load, sgen, gen or storage")
    for key in message.keys() - {"element", "index", "time_s", "p_mw", "q_mvar"}:
        raise refused(f"a forecast has no key {key!r}")
    table, index = message["element"], message.get("index")
    if isinstance(index, bool) or not np.isscalar(index) or index not in study.net[table].index:
        raise refused(f"the grid has no {table} with index {index!r}")
    times_s, p_mw = numbers("time_s"), numbers("p_mw")
    q_mvar = 0 * p_mw if message.get("q_mvar") is None else numbers("q_mvar")
    if not len(times_s) == len(p_mw) == len(q_mvar) or (np.diff(times_s) <= 0).any():
        raise refused("a forecast needs rising time_s, and as many p_mw and q_mvar")
    return Series(table, study.net[table].index.get_loc(index), times_s, np.array([p_mw, q_mvar]))


class Forecast:
    """An error that is measured is expected to persist. Arrays are [P or Q, slot, row]."""

    def __init__(self, study: Study) -> None:
        self.study = self._longest = study
        self.given = self._of_study(study)
        self.scaling = {table: study.net[table].scaling.to_numpy(float) for table in POWER_TABLES}
        self.scaling["bus"] = np.ones(len(study.net.bus))
        self.ratio = {table: np.ones(values[:, 0].shape) for table, values in self.given.items()}
        self.offset = {table: np.zeros(values[:, 0].shape) for table, values in self.given.items()}
        self._load_seen = np.zeros(len(study.net.load), bool)
        self._received: dict[tuple[str, int], Series] = {}
        self._buses = {table: study.net.bus.index.get_indexer(study.net[table].bus) for table in POWER_TABLES}
        # What flows at a unit that takes set-points says nothing about its own profile.
        self._telling = {
            table: study.net[table].in_service.to_numpy(bool, copy=True) for table in POWER_TABLES
        }
        for unit in units_of(study):
            self._telling[unit.element][self._row(unit.element, unit.index)] = False
        self._bus_generation = np.zeros(len(study.net.bus), complex)
        self._bus_has_load = np.zeros(len(study.net.bus), bool)

    @staticmethod
    def _of_study(study: Study) -> dict[str, np.ndarray]:
        given = {t: np.array([study.forecast.p_mw[t], study.forecast.q_mvar[t]]) for t in POWER_TABLES}
        return given | {"bus": np.zeros((2, study.slots, len(study.net.bus)))}

    def _row(self, table: str, index: int) -> int:
        return self.study.net[table].index.get_loc(index)

    def reach(self, end_s: int) -> None:
        """Covers the time until then, also beyond the study's end."""
        if end_s > self._longest.duration_s:
            self._longest = extended(self.study, 2 * end_s)  # with room, so that it is seldom done
            self.given = self._of_study(self._longest)
            for series in list(self._received.values()):
                self.receive(series)

    def study_until(self, end_s: int) -> Study:
        if end_s == self.study.duration_s:
            return self.study
        study = replace(self._longest, duration_s=end_s)
        p_mw, q_mvar = (
            {table: values[: study.slots] for table, values in part.items()}
            for part in (study.forecast.p_mw, study.forecast.q_mvar)
        )
        return replace(study, forecast=Powers(p_mw, q_mvar), actual=Powers(p_mw, q_mvar))

    def receive(self, series: Series) -> None:
        """A value counts from the first slot that starts at its time or later."""
        table, row, times_s, values = series
        if (earlier := self._received.get((table, row))) is not None:
            kept = earlier.times_s < times_s.min(initial=np.inf)
            times_s = np.append(earlier.times_s[kept], times_s)
            values = np.hstack([earlier.values[:, kept], values])
        self._received[table, row] = Series(table, row, times_s, values)
        held = np.searchsorted(times_s, np.arange(self._longest.slots) * self.study.slot_s, "right") - 1
        self.given[table][:, held >= 0, row] = values[:, held[held >= 0]] / (
            self.scaling[table][row] or np.inf
        )

    def observe(self, state: GridState) -> None:
        slot = self._slot(state)
        for table, given in self.given.items():
            measured, scaling, seen = self._measured(table, state)
            seen &= scaling != 0
            expected = given[:, slot, seen]
            ratio, offset = _errors(measured[:, seen] / scaling[seen], expected)
            self.ratio[table][:, seen], self.offset[table][:, seen] = ratio, offset
            if table == "load" and seen.any():
                # A load that has been dark all along is expected to be off by as much as the others.
                self._load_seen |= seen
                weights = np.abs(expected[0]) * self.scaling[table][seen] + EXACT_MW
                self.ratio[table][:, ~self._load_seen] = 1 + np.average(ratio[0] - 1, weights=weights)
        self._take_overrides(state)
        self._bus_generation = np.array(state["bus_gen_p_mw"]) + 1j * np.array(state["bus_gen_q_mvar"])
        self._bus_has_load = np.hypot(state["bus_load_p_mw"], state["bus_load_q_mvar"]) > 0

    def _slot(self, state: GridState) -> int:
        return min(state["time_s"] // self.study.slot_s, self._longest.slots - 1)

    def _measured(self, table: str, state: GridState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Powers, the factor in them besides the profile, and the rows of which they tell anything."""
        study, scaling = self.study, self.scaling[table]
        if table == "bus":
            return np.array([state["bus_p_mw"], state["bus_q_mvar"]]), scaling, np.ones(len(scaling), bool)
        measured, buses = np.array([state["p_mw"][table], state["q_mvar"][table]], float), self._buses[table]
        seen = np.array(state["bus_energised"], bool)[buses] & self._telling[table]
        if table == "load":
            seen &= np.array(state["load_closed"], bool)
            since_s = np.array(state["load_resupplied_s"], float)
            scaling = scaling * study.cold_load.factor(self._slot(state) * study.slot_s, since_s)
        else:
            back_s = np.array(state["bus_reenergised_s"], float)[buses] + study.switching.reconnect_seconds
            seen &= ~(back_s > state["time_s"])
        if table == "gen":
            measured[1] = 0  # it follows from the voltage
        for limit in state["curtailed"]:
            if limit["element"] == table:
                row = self._row(table, limit["index"])
                seen[row] &= measured[0, row] < limit["p_mw"] - EXACT_MW
        for override in state["overrides"]:
            if override["element"] == table:
                seen[self._row(table, override["index"])] = False
        return measured, scaling, seen

    def _take_overrides(self, state: GridState) -> None:
        """What another simulator has set is known while dark too. Without a forecast of it, it stays."""
        for override in state["overrides"]:
            table, row = override["element"], self._row(override["element"], override["index"])
            for part, value in enumerate((override["p_mw"], override["q_mvar"])):
                ratio, offset = 1.0, 0.0
                if not override["in_service"]:
                    ratio = 0.0
                elif value is not None:
                    ratio, offset = 0.0, value / (self.scaling[table][row] or np.inf)
                    if (table, row) in self._received:
                        ratio, offset = _errors(offset, self.given[table][part, self._slot(state), row])
                self.ratio[table][part, row], self.offset[table][part, row] = ratio, offset

    def _corrected(self, table: str) -> np.ndarray:
        return self.given[table] * self.ratio[table][:, None] + self.offset[table][:, None]

    def powers(self, slots: int | None = None) -> Powers:
        both = {table: self._corrected(table)[:, :slots] for table in POWER_TABLES}
        return Powers(
            {table: pq[0] for table, pq in both.items()}, {table: pq[1] for table, pq in both.items()}
        )

    def bus_demand_mva(self) -> np.ndarray:
        p_mw, q_mvar = self._corrected("bus")
        return p_mw + 1j * q_mvar

    def bus_generation_mva(self) -> np.ndarray:
        """Forecasts give a bus's net demand. Beside load, generation is expected to stay as it is."""
        demand, now = self.bus_demand_mva(), self._bus_generation
        beside_load = np.maximum(now.real, -demand.real) + 1j * now.imag
        alone = np.where((demand.real < 0) | ((demand.real == 0) & (now != 0)), -demand, 0)
        return np.where(self._bus_has_load | (now.real < 0), beside_load, alone)

    def active_mw(self) -> np.ndarray:
        """[slot, element], for telling how far one view of the future is from another."""
        return np.hstack([self._corrected(table)[0] * self.scaling[table] for table in self.given])


def _errors(measured: Any, expected: Any) -> tuple[Any, Any]:
    """The ratio and the offset that turn one into the other."""
    exact = np.abs(measured - expected) < EXACT_MW
    ratio = np.clip(measured / np.where(np.abs(expected) > EXACT_MW, expected, np.nan), 0, LARGEST_RATIO)
    ratio = np.where(exact | np.isnan(ratio), 1.0, ratio)
    return ratio, np.where(exact, 0.0, measured - expected * ratio)
