"""From validated keys to a Study: read the grid and the profiles, and resolve every id."""

from __future__ import annotations

import copy
import datetime as dt
import math
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from restoration_agent.errors import InputError
from restoration_agent.study.clock import seconds
from restoration_agent.study.elements import column_of, resolve_reliability, resolve_switching
from restoration_agent.study.events import resolve_events
from restoration_agent.study.files import blamed_on
from restoration_agent.study.grids.prepare import prepare
from restoration_agent.study.grids.read import SOURCES, own_profiles, read_grid
from restoration_agent.study.limits import resolve_limits
from restoration_agent.study.powers import Source, powers, with_noise
from restoration_agent.study.profiles import Profiles, read_profiles
from restoration_agent.study.schema import StudyFile
from restoration_agent.study.select import texts
from restoration_agent.study.study import (
    POWER_TABLES,
    AgentSettings,
    Channel,
    ColdLoad,
    Link,
    SolverSettings,
    Study,
)
from restoration_agent.study.taps import resolve_taps
from restoration_agent.study.timeline import EPOCH
from restoration_agent.study.units import resolve_curtailable, resolve_dgs, resolve_storages

if TYPE_CHECKING:
    from pandapower import pandapowerNet

MAX_SLOTS = 3000
MAX_BUS_SLOTS = 10_000_000


def assemble(spec: StudyFile, net: pandapowerNet | None, base_dir: Path, name: str) -> Study:
    duration_s, slot_s = seconds(spec.time.duration_minutes), seconds(spec.time.slot_minutes)
    if min(duration_s, slot_s) < 1:
        raise InputError("[time] duration_minutes and slot_minutes must be at least one second")
    slots = math.ceil(duration_s / slot_s)
    if slots > MAX_SLOTS:
        raise InputError(f"[time] duration_minutes / slot_minutes is {slots} slots; the limit is {MAX_SLOTS}")
    net, own = _grid(spec, net, base_dir)
    with blamed_on(base_dir / spec.grid.file) if spec.grid.file else nullcontext():
        notes = prepare(net, spec.grid)
    if len(net.bus) * slots > MAX_BUS_SLOTS:
        raise InputError(f"{len(net.bus)} buses times {slots} slots is above the limit of {MAX_BUS_SLOTS}")

    dgs, storages = resolve_dgs(net, spec, notes), resolve_storages(net, spec, notes)
    taps = resolve_taps(net, spec, notes)

    given, really = (
        None if path is None else read_profiles(base_dir / path, spec.csv)
        for path in (spec.grid.profiles, spec.disturbance.profiles)
    )
    known = [profiles for profiles in (given, own) if profiles is not None]
    start, clock_changes = _clock(spec.time.start, known or ([really] if really else []), duration_s)
    # A time of day alone means the first day of each table.
    wanted = spec.time.start or (start if start.year > EPOCH.year else start.time())

    def on_slots(profiles: Profiles) -> Source:
        return profiles, profiles.on_slots(profiles.start_s(wanted), duration_s, slot_s)

    sources = [on_slots(profiles) for profiles in known]
    actual = forecast = powers(net, sources, slots)
    if really is not None:
        actual = powers(net, [on_slots(really), *sources], slots)
    if spec.disturbance.noise:
        actual = with_noise(net, actual, dgs, spec.disturbance.noise, spec.disturbance.seed, slot_s)
    faults, events = resolve_events(net, spec, (*dgs, *storages), base_dir)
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
        clock_changes=clock_changes,
        storages=storages,
        curtailable=resolve_curtailable(net, spec, dgs),
        taps=taps,
        bus_priority=column_of(net, "bus", spec.bus_load, "bus_load", "priority", 1.0),
        bus_has_breaker=column_of(net, "bus", spec.bus_load, "bus_load", "breaker", False),
        link=Link(
            spec.link.seed,
            Channel(**spec.link.commands.model_dump()),
            Channel(**spec.link.states.model_dump()),
        ),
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
