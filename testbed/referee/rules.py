"""Plays commands second by second, and asserts every rule on the way."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from testbed.referee.field import Field
from testbed.referee.flow import RATED, Pandapower
from testbed.referee.wiring import SOURCE, Wiring

AT_ONCE = ("setpoint", "release")
TOLERANCE_PU, TOLERANCE_SHARE, ROUNDING = 1e-5, 1e-4, 1e-6
NOTICED_PU, NOTICED_SHARE = 0.005, 0.01  # nobody is shed for less


@dataclass
class Played:
    slot_s: int
    # From and until which second, and the weighted power that each load lacks meanwhile.
    stretches: list[tuple[int, int, np.ndarray]] = field(default_factory=list)
    inherited_s: int = 0  # the longest time for which a fault kept a limit noticeably broken
    shed_after_mwh: float = 0.0  # weighted: what loads drew since their slot's start or the fault, until shed
    after_last_fault: Field | None = None

    def weighted_mwh(self, from_s=0):
        return sum(
            dark.sum() * (until_s - at_s) / 3600 for at_s, until_s, dark in self.stretches if at_s >= from_s
        )

    def whole_slots_mwh(self, from_s=0):
        """Only the slots in which a load is dark from start to end."""
        total, stretches = 0.0, [stretch for stretch in self.stretches if stretch[0] >= from_s]
        for _, group in itertools.groupby(stretches, lambda stretch: stretch[0] // self.slot_s):
            starts_s, ends_s, dark = zip(*group, strict=True)
            total += np.min(dark, axis=0).sum() * (ends_s[-1] - starts_s[0]) / 3600
        return total


def played_weighted_mwh(study, commands):
    """Asserts every rule on the way."""
    return play(study, commands).weighted_mwh()


def play(study, commands, flow=None, until_s=None):
    """`commands` is a frame like commands.csv, and `flow` a faster stand-in for `Pandapower(study)`."""
    assert study.switching.protection == "ideal" and not study.events, "the referee does not cover this study"
    rows = [row for row in commands.itertuples() if getattr(row, "status", "done") == "done"]
    return _Referee(study, flow or Pandapower(study)).play(rows, until_s or study.duration_s)


class _Referee:
    def __init__(self, study, flow):
        self.study, self.rules, self.flow, self.wiring = (
            study,
            study.switching,
            cache(flow),
            Wiring(study.net),
        )
        self.field = Field(study, self.wiring)
        # What there would be with no fault, and with no command since the latest one.
        self.unfaulted, self.idle = self.field.frozen(), self.field.frozen()
        limits, buses = study.limits, [("bus", bus) for bus in study.net.bus.index]
        ratings = np.concatenate([limits.max_loading_percent[name] for name in RATED]) / 100
        self.limits = np.concatenate([-limits.vm_min_pu, limits.vm_max_pu, ratings])
        self.places = [*buses, *buses, *((name, index) for name in RATED for index in study.net[name].index)]
        is_voltage = np.arange(len(self.limits)) < 2 * len(buses)
        self.tolerance = np.where(is_voltage, TOLERANCE_PU, TOLERANCE_SHARE)
        self.noticed = np.where(is_voltage, NOTICED_PU, NOTICED_SHARE)
        self.played, self.fault_s = Played(study.slot_s), 0

    def play(self, rows, end_s):
        study, state = self.study, self.field
        operations = [row for row in rows if row.action not in AT_ONCE]
        self._check_timing(operations)
        times_s = {*range(0, study.duration_s, study.slot_s), *(row.done_s for row in rows)}
        times_s |= {row.done_s + self.rules.reconnect_seconds for row in operations}
        times_s |= {at_s for fault in study.faults for at_s in (fault.at_s, fault.repair_s or 0)}
        times_s = sorted(int(time_s) for time_s in times_s if time_s < end_s)
        counted = (
            study.net.load.in_service.to_numpy(bool) & study.net.load.bus.isin(self.wiring.buses).to_numpy()
        )
        weights, loop_s, broken_s = counted * state.scaling["load"] * study.load_priority, 0, 0
        for time_s, until_s in itertools.pairwise([*times_s, end_s]):
            weighted_mw = np.maximum(state.own_mva("load", time_s // study.slot_s).real, 0) * weights
            self._faults(time_s)
            for row in (row for row in operations if row.done_s == time_s):
                self._operate(row, time_s, weighted_mw)
            for row in (row for row in rows if row.done_s == time_s and row.action in AT_ONCE):
                self._set(row, time_s)
            loop_s = loop_s + until_s - time_s if state.loops else 0
            allowed_s = self.rules.remote_seconds * (self.rules.transfer == "closed")
            assert loop_s <= allowed_s, f"a loop lasts too long at {time_s} s"
            broken_s = broken_s + until_s - time_s if self._inherits(time_s) else 0
            self.played.inherited_s = max(self.played.inherited_s, broken_s)
            self._run_units(time_s, until_s)
            self.played.stretches.append((time_s, until_s, weighted_mw * ~state.on))
        return self.played

    def _check_timing(self, operations):
        rules, remote, manual = self.rules, [], []
        assert len({row.done_s for row in operations}) == len(operations), "two operations end in one second"
        for row in operations:
            if row.action == "form":
                takes_s = self.field.units[row.element, row.index].startup_s
            elif row.element == "switch" and row.index in rules.manual:
                takes_s = rules.manual_seconds
                manual.append(row)
            else:
                takes_s = rules.remote_seconds
                remote.append(row)
            assert row.done_s - row.issued_s == takes_s, (
                f"the operation done at {row.done_s} s has a wrong time"
            )
            assert row.issued_s >= self.study.faults[0].at_s, "an operation begins before the fault"
        for group, at_a_time in ((remote, 1), (manual, rules.crews)):
            for row in group:
                busy = sum(other.issued_s <= row.issued_s < other.done_s for other in group)
                assert busy <= at_a_time, f"too many operations run at {row.issued_s} s"

    def _faults(self, time_s):
        for fault in self.study.faults:
            if fault.repair_s == time_s:
                del self.field.faulted[fault]
                self.field.settle(time_s)
            if fault.at_s == time_s:
                self.field.strike(fault)
                self.field.settle(time_s)
                self.idle = self.played.after_last_fault = self.field.frozen()
                self.fault_s = time_s

    def _operate(self, row, time_s, weighted_mw):
        state, key, was_on = self.field, (row.element, row.index), self.field.on
        loads = state.elements["load"]
        in_island = np.array([state.parts["bus", bus] in state.islands for bus, _ in loads.values()], bool)
        if row.element == "switch":
            assert row.index not in self.rules.locked | self.rules.fuses, f"switch {row.index} is locked"
            (state.closed.add if row.action == "close" else state.closed.discard)(row.index)
        elif row.element == "load":
            assert self.study.load_has_breaker[state.row_of(key)], f"load {row.index} has no breaker"
            (state.opened.add if row.action == "open" else state.opened.discard)(row.index)
        elif row.action == "form":
            assert state.units[key].grid_forming and state.bus_of(key) in state.dead, f"{key} cannot form"
            state.forming.add(key)
        elif row.action == "stop":
            state.forming.remove(key)
        else:
            (tap,) = [
                tap for tap in self.study.taps if tap.element == row.element and row.index in tap.indices
            ]
            for index in tap.indices:
                moved = state.taps.get((tap.element, index), 0)
                state.taps[tap.element, index] = moved + {"tap_up": 1, "tap_down": -1}[row.action]
            first = tap.indices[0]
            position = self.study.net[tap.element].tap_pos[first] + state.taps[tap.element, first]
            assert tap.tap_min <= position <= tap.tap_max, f"a tap leaves its range at {time_s} s"
        state.settle(time_s)
        if row.element == "switch" and row.index in self.rules.synchronising:
            self._synchronise(time_s)
        assert len(state.live_parts) == 1 + len(state.forming), f"an island is out of step at {time_s} s"
        on_fault = any(state.parts[fault.element, fault.index] in state.live_parts for fault in state.faulted)
        assert not on_fault, f"a fault is energised at {time_s} s"
        self._check_steps(state.on & ~was_on, time_s)
        # An island hands over through an interruption.
        if (lost := was_on & ~state.on & ~in_island).any() and self.rules.transfer == "closed":
            assert not (lost & ~self._sheddable(time_s)).any(), f"a load is interrupted at {time_s} s"
            since_s = max(time_s - time_s % self.study.slot_s, self.fault_s)
            self.played.shed_after_mwh += weighted_mw[lost].sum() * (time_s - since_s) / 3600

    def _synchronise(self, time_s):
        state = self.field
        taken = {state.parts[SOURCE]}
        for key in sorted(state.forming, key=lambda key: -state.units[key].s_max_mva):
            if (part := state.parts["bus", state.bus_of(key)]) in taken:
                state.forming.remove(key)
                state.setpoints[key] = 0j
                state.energised_s.pop(state.bus_of(key), None)  # it is running already
            taken.add(part)
        state.settle(time_s)

    def _check_steps(self, gained, time_s):
        state = self.field
        demand_mw = state.demand_mva(time_s // self.study.slot_s).real * state.scaling["load"] * gained
        for part, key in state.islands.items():
            inside = [state.parts["bus", bus] == part for bus, _ in state.elements["load"].values()]
            largest_mw = state.units[key].max_step_mw
            assert demand_mw[inside].sum() <= largest_mw + ROUNDING, (
                f"{key} takes too large a step at {time_s} s"
            )

    def _set(self, row, time_s):
        state, key = self.field, (row.element, row.index)
        if key not in state.units:
            assert key in self.study.curtailable, f"{key} cannot be curtailed"
            state.curtailed[key] = math.inf if row.action == "release" else row.p_mw
        elif key not in state.forming:
            state.setpoints[key] = power = complex(row.p_mw, row.q_mvar)
            ready = state.live_for_s(state.bus_of(key), time_s) >= state.units[key].startup_s
            assert ready or not power, f"{key} is not ready at {time_s} s"

    def _readings(self, state, time_s):
        """More is worse."""
        if (solved := self.flow(state.snapshot(time_s))) is None:
            return np.full(len(self.limits), np.inf)
        vm_pu, loading_percent, _ = solved
        return np.concatenate([-vm_pu, vm_pu, loading_percent / 100])

    def _excess(self, state, time_s):
        readings = self._readings(state, time_s)
        with np.errstate(invalid="ignore"):
            if not (readings > self.limits + self.tolerance).any():
                return readings - self.limits
            return readings - np.fmax(self.limits, self._readings(self.unfaulted, time_s))

    def _inherits(self, time_s):
        """Whether a limit is noticeably broken, which it may be only as far as with no command."""
        excess = self._excess(self.field, time_s)
        if (excess > self.tolerance).any():
            worse = excess > np.fmax(self._excess(self.idle, time_s), 0) + self.tolerance
            assert not worse.any(), f"a limit is broken at {self.places[worse.argmax()]} at {time_s} s"
        return (excess > self.noticed).any()

    def _sheddable(self, time_s):
        """The loads on feeders where, with no command, a limit is broken in this slot or the next."""
        study, parts = self.study, self.wiring.parts(self.idle.closed, without=self.wiring.sources)
        feeders = set()
        for at_s in (time_s, min(time_s + study.slot_s, study.duration_s - 1)):
            for number in np.flatnonzero(self._excess(self.idle, at_s) > self.tolerance):
                name, index = place = self.places[number]
                feeders.add(parts[self.wiring.switches[index][1] if name == "switch" else place])
        return np.array(
            [parts["bus", bus] in feeders for bus, _ in self.field.elements["load"].values()], bool
        )

    def _run_units(self, time_s, until_s):
        state = self.field
        snapshot = state.snapshot(time_s)
        formed = (
            dict(zip(sorted(state.forming), self.flow(snapshot)[2], strict=True)) if state.forming else {}
        )
        for key, unit in state.units.items():
            stores, row = key[0] == "storage", state.row_of(key)
            if key in formed or key in state.setpoints:
                power = formed[key] * (-1 if stores else 1) if key in formed else state.setpoints[key]
                slack = ROUNDING + (TOLERANCE_SHARE * unit.s_max_mva if key in formed else 0)
                within = -unit.p_max_mw * stores - slack <= power.real <= unit.p_max_mw + slack
                within &= unit.q_min_mvar - slack <= power.imag <= unit.q_max_mvar + slack
                assert not power or (within and abs(power) <= unit.s_max_mva + slack), (
                    f"{key} is overloaded at {time_s} s"
                )
            else:
                power = (dict(snapshot.powers)[key[0]][row] or 0j) * state.scaling[key[0]][row]
            gain_mw = (
                min(power.real * unit.efficiency, power.real / unit.efficiency) if stores else -power.real
            )
            state.level_mwh[key] += gain_mw * (until_s - time_s) / 3600
            assert state.level_mwh[key] >= -ROUNDING, f"{key} is empty before {until_s} s"
            assert not stores or state.level_mwh[key] <= unit.energy_mwh + ROUNDING, (
                f"{key} is full before {until_s} s"
            )
