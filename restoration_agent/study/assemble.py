"""From validated keys to a Study: read the grid and the profiles, and resolve every id."""

from __future__ import annotations

import copy
import datetime as dt
import math
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.study.clock import seconds
from restoration_agent.study.controllers import resolve_controllers, settle, without_agent_s_taps
from restoration_agent.study.elements import column_of, resolve_reliability, resolve_switching
from restoration_agent.study.events import resolve_events
from restoration_agent.study.files import blamed_on
from restoration_agent.study.grids.equivalents import COUNTS_AS
from restoration_agent.study.grids.options import take_bounds
from restoration_agent.study.grids.prepare import prepare
from restoration_agent.study.grids.read import SOURCES, own_profiles, read_grid
from restoration_agent.study.grids.switches import switch_warnings
from restoration_agent.study.limits import resolve_limits
from restoration_agent.study.powers import clipped, factors_of, from_factors, own_powers, with_noise
from restoration_agent.study.profiles import Profiles, read_profiles
from restoration_agent.study.schema import StudyFile
from restoration_agent.study.select import texts
from restoration_agent.study.starts import possible_starts
from restoration_agent.study.study import (
    DG,
    POWER_TABLES,
    AgentSettings,
    Channel,
    ColdLoad,
    Continuation,
    Factors,
    Link,
    Powers,
    SolverSettings,
    Study,
)
from restoration_agent.study.taps import resolve_taps
from restoration_agent.study.timeline import EPOCH
from restoration_agent.study.unfaulted import net_in_slot, require_power_flow
from restoration_agent.study.units import resolve_curtailable, resolve_dgs, resolve_storages

if TYPE_CHECKING:
    from pandapower import pandapowerNet

MAX_SLOTS = 3000
MAX_BUS_SLOTS = 10_000_000


def assemble(spec: StudyFile, net: pandapowerNet | None, base_dir: Path, name: str) -> Study:
    duration_s, slot_s, slots = _time(spec)
    net, own = _grid(spec, net, base_dir)
    with blamed_on(base_dir / spec.grid.file) if spec.grid.file else nullcontext():
        notes, warnings, stored, had_no_switch = prepare(net, spec.grid)
        controllers = resolve_controllers(net, stored, spec.grid, notes, warnings)
    if len(net.bus) * slots > MAX_BUS_SLOTS:
        raise InputError(f"{len(net.bus)} buses times {slots} slots is above the limit of {MAX_BUS_SLOTS}")

    dgs, storages = resolve_dgs(net, spec, notes), resolve_storages(net, spec, notes)

    known, really = _tables(spec, own, base_dir)
    start, clock_changes = _clock(spec.time.start, known or really, (slots + MAX_SLOTS) * slot_s)
    # A time of day alone means the first day of each table.
    wanted = spec.time.start or (start if start.year > EPOCH.year else start.time())
    forecast, actual, continuation = _powers(net, spec, known, really, wanted, dgs, clock_changes)
    faults, events = resolve_events(net, spec, (*dgs, *storages), base_dir)
    require_power_flow(net, forecast, dgs, slot_s)
    if controllers:
        settle(net, net_in_slot(net, actual, 0, dgs), controllers)
    taps = resolve_taps(net, spec, notes)
    controllers = without_agent_s_taps(net, controllers, taps, notes)
    if spec.grid.switches == "as_given" and not spec.grid.builtin:  # those have their published switchgear
        warnings[:0] = switch_warnings(net, faults, had_no_switch)
    return Study(
        name=name,
        net=net,
        start=start,
        duration_s=duration_s,
        slot_s=slot_s,
        forecast=forecast,
        actual=actual,
        limits=resolve_limits(net, spec.limits),
        load_priority=column_of(net, "load", spec.load, "load", "priority", 1.0),
        load_has_breaker=column_of(net, "load", spec.load, "load", "breaker", True),
        switching=resolve_switching(net, spec),
        dgs=dgs,
        faults=faults,
        events=events,
        cold_load=ColdLoad(spec.cold_load.extra, max(seconds(spec.cold_load.decay_minutes), 1)),
        agent=AgentSettings(**spec.agent.model_dump()),
        solver=SolverSettings(**spec.solver.model_dump()),
        reliability=resolve_reliability(net, spec),
        notes=(*notes, *_profile_notes(net, spec, known, start)),
        clock_changes=tuple(change for change in clock_changes if change[0] <= duration_s),
        continuation=continuation,
        storages=storages,
        curtailable=resolve_curtailable(net, spec, dgs),
        taps=taps,
        tap_controllers=controllers,
        warnings=tuple(warnings),
        bus_priority=column_of(net, "bus", spec.bus_load, "bus_load", "priority", 1.0),
        bus_has_breaker=column_of(net, "bus", spec.bus_load, "bus_load", "breaker", False),
        link=Link(
            spec.link.seed,
            Channel(**spec.link.commands.model_dump()),
            Channel(**spec.link.states.model_dump()),
        ),
    )


def starts_of(spec: StudyFile, base_dir: Path) -> Sequence[dt.datetime | dt.time]:
    duration_s, slot_s, _ = _time(spec)
    net, own = _grid(spec, None, base_dir)
    tables = [table for part in _tables(spec, own, base_dir) for table in part]
    named = any(any(texts(net[table], "profile")) for table in (*POWER_TABLES, *COUNTS_AS))
    return possible_starts(tables, duration_s, slot_s) if tables and named else []


def _time(spec: StudyFile) -> tuple[int, int, int]:
    duration_s, slot_s = seconds(spec.time.duration_minutes), seconds(spec.time.slot_minutes)
    if min(duration_s, slot_s) < 1:
        raise InputError("[time] duration_minutes and slot_minutes must be at least one second")
    slots = math.ceil(duration_s / slot_s)
    if slots > MAX_SLOTS:
        raise InputError(f"[time] duration_minutes / slot_minutes is {slots} slots; the limit is {MAX_SLOTS}")
    return duration_s, slot_s, slots


def _tables(spec: StudyFile, own: Profiles | None, base_dir: Path) -> tuple[list[Profiles], list[Profiles]]:
    """Those of the forecast, and those of what really happens."""
    given, really = (
        [] if path is None else [read_profiles(base_dir / path, spec.csv)]
        for path in (spec.grid.profiles, spec.disturbance.profiles)
    )
    return given if own is None else [*given, own], really


def _powers(
    net: pandapowerNet,
    spec: StudyFile,
    known: list[Profiles],
    really: list[Profiles],
    start: dt.datetime | dt.time,
    dgs: Sequence[DG],
    clock_changes: tuple[tuple[int, int], ...],
) -> tuple[Powers, Powers, Continuation]:
    """The forecast, what really happens, and how both go on."""
    (duration_s, slot_s, slots), noise, seed = _time(spec), spec.disturbance.noise, spec.disturbance.seed
    starts_s = {table: table.start_s(start) for table in (*known, *really)}

    def factors(until_s: int) -> tuple[Factors, Factors]:
        sources = {}
        for table, start_s in starts_s.items():
            span_s = max(min(table.reach_s(start_s, slot_s), until_s), duration_s)
            sources[table] = table, table.on_slots(start_s, int(span_s), slot_s)
        expected = factors_of(net, [sources[table] for table in known])
        if not really:
            return expected, expected
        return expected, factors_of(net, [sources[table] for table in (*really, *known)])

    within = further = factors(duration_s)
    with suppress(InputError):  # a gap in the profiles after the run must not stop it
        further = factors((slots + MAX_SLOTS) * slot_s)
    own, bounds = own_powers(net), take_bounds(net)
    forecast = actual = clipped(from_factors(net, own, within[0], np.arange(slots)), bounds)
    if really or noise:
        actual = from_factors(net, own, within[1], np.arange(slots))
        actual = clipped(with_noise(net, actual, dgs, noise, seed, slot_s) if noise else actual, bounds)
    return (
        forecast,
        actual,
        Continuation(slots, slots + MAX_SLOTS, own, bounds, *further, noise, seed, clock_changes),
    )


def _grid(
    spec: StudyFile, net: pandapowerNet | None, base_dir: Path
) -> tuple[pandapowerNet, Profiles | None]:
    if net is None:
        return read_grid(spec.grid, base_dir)
    if any(getattr(spec.grid, source) is not None for source in SOURCES):
        raise InputError("[grid] names a grid, and a net is given as well; drop one of the two")
    net = copy.deepcopy(net)
    return net, own_profiles(net, "the net")


def _clock(
    start: dt.datetime | dt.time | None, tables: list[Profiles], duration_s: int
) -> tuple[dt.datetime, tuple[tuple[int, int], ...]]:
    """A run without a date takes place on 1970-01-01."""
    for profiles in tables:
        if profiles.timeline.dated or start is None:
            return profiles.timeline.clock(profiles.start_s(start), duration_s)
    if isinstance(start, dt.datetime):
        return start.replace(tzinfo=None), ()
    return dt.datetime.combine(EPOCH, start or dt.time()), ()


def _profile_notes(
    net: pandapowerNet, spec: StudyFile, known: list[Profiles], start: dt.datetime
) -> list[str]:
    notes, asked = [], spec.time.start
    named = any(any(texts(net[table], "profile")) for table in POWER_TABLES)
    if named and not known:
        notes.append("The grid names profiles, but [grid] gives no file of them: all powers are constant.")
    if known and not named:
        notes.append("No load or generator has a name in its 'profile' column: all powers are constant.")
    if isinstance(asked, dt.datetime) and asked.replace(tzinfo=None) != start:
        notes.append(f"In the profiles' calendar, the start is {start:%Y-%m-%d %H:%M}.")
    return notes
