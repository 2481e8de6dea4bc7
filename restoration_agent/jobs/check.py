"""What was understood of a study."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from restoration_agent.plant.excess import Gauges
from restoration_agent.plant.plant import Plant
from restoration_agent.report import wording
from restoration_agent.report.frames import clock_text
from restoration_agent.report.terminal import listed, printable, table
from restoration_agent.report.wording import count, duration, number
from restoration_agent.study.load import StudySource, load_study
from restoration_agent.study.select import label, labels, names
from restoration_agent.study.study import DG, RATED_TABLES, Channel, Storage, Study, Tap, TapController

COUNTED = (
    "bus",
    "line",
    "trafo",
    "trafo3w",
    "switch",
    "load",
    "sgen",
    "gen",
    "storage",
    "ext_grid",
    "shunt",
    "impedance",
    "ward",
    "xward",
)
ONLY_IF_ANY = ("Storage", "Curtailable", "Taps", "Tap controllers")
EVERYTHING = 10**9
SAMPLED_SLOTS = 12


def check(study: StudySource, *, everything: bool = False) -> str:
    """Validates the study, and describes it. Long lists are cut short, unless `everything` is asked for."""
    loaded = load_study(study)
    if loaded.solver.method == "monolithic":
        from restoration_agent.planner.model.solve import solver_named

        solver_named(loaded.solver.name)
    plant, most = Plant(loaded), EVERYTHING if everything else 20
    lines = [f"Study {printable(loaded.name)}", *table(_settings(loaded))]
    for title, rows in (
        ("Zones", _zones(plant)),
        ("Ties", _ties(plant)),
        ("DGs", _dgs(loaded)),
        ("Storage", _storages(loaded)),
        ("Curtailable", _curtailable(loaded)),
        ("Taps", _taps(loaded)),
        ("Tap controllers", _controllers(loaded)),
        ("Faults", _faults(loaded)),
        (
            "Events",
            [
                (clock_text(loaded, e.at_s), e.kind, label(loaded.net, e.element, e.index))
                for e in loaded.events
            ],
        ),
        ("Warnings", [(warning,) for warning in (*loaded.warnings, *loaded.notes, *_warnings(plant))]),
    ):
        if rows or title not in ONLY_IF_ANY:
            lines += listed(f"{title}: {len(rows)}", rows, "; --all lists them", most) or [
                "",
                f"{title}: none",
            ]
    return "\n".join(lines)


def _span(values: np.ndarray) -> str:
    low, high = values.min(), values.max()
    return f"{low:g}" if low == high else f"{low:g}..{high:g}"


def _settings(study: Study) -> list[tuple[str, str]]:
    net, rules, limits = study.net, study.switching, study.limits
    demand_mw = study.load_demand_mw(study.forecast).sum(axis=1)
    day = f"{study.start:%Y-%m-%d} " if study.start.year > 1970 else ""
    ratings = np.concatenate([limits.max_loading_percent[name] for name in RATED_TABLES])
    loads = (
        f"{number(demand_mw.min())} to {number(demand_mw.max())} MW",
        f"{(study.load_priority != 1).sum()} with a priority other than 1",
        f"{(~study.load_has_breaker).sum()} without a breaker",
    )
    switching = (
        f"up to {count(rules.max_steps, 'step')}",
        f"remote {duration(rules.remote_seconds)}",
        f"{len(rules.manual)} manual, {duration(rules.manual_seconds)} each, {count(rules.crews, 'crew')}",
        f"{len(rules.locked)} locked",
        f"{rules.transfer} transfer",
        f"{rules.protection} protection",
        *[count(len(rules.fuses), "fuse")] * bool(rules.fuses),
        *[f"{len(rules.synchronising)} synchronising"] * bool(rules.synchronising),
        "any switch may move" if rules.scope == "grid" else "only switches at the outage move",
    )
    loading = f", loading {_span(ratings)} %" if len(ratings) else ""
    if rated := int(np.isfinite(limits.max_loading_percent["switch"]).sum()):
        loading += f", also on {count(rated, 'switch')} with in_ka"
    period, solver = f"{duration(study.duration_s)} from {day}{clock_text(study, 0)}", study.solver
    return [
        ("grid", ", ".join(count(len(net[name]), name) for name in COUNTED if len(net[name]))),
        ("time", f"{period}, in slots of {duration(study.slot_s)}"),
        ("loads", "; ".join(loads)),
        ("limits", f"{_span(limits.vm_min_pu)} to {_span(limits.vm_max_pu)} pu{loading}"),
        ("switching", "; ".join(switching)),
        ("solver", f"{solver.method}, {solver.time_limit_seconds:g} s, gap {wording.percent(solver.gap)}"),
        *(
            (
                name,
                f"{way.delay_seconds} s late, {way.jitter_seconds} s jitter, {100 * way.loss:g} % lost",
            )
            for name, way in (("commands", study.link.commands), ("states", study.link.states))
            if way != Channel()
        ),
    ]


def _zones(plant: Plant) -> list[tuple[str, str, str]]:
    """Those with a bus, the heaviest first. A line with a switch at each end is a zone too."""
    study, topology = plant.study, plant.topology
    peak_mw = study.load_demand_mw(study.forecast).max(axis=0)
    load_mw = np.bincount(topology.zones_at_buses("load"), peak_mw, topology.count)
    usable = study.net.bus.in_service.to_numpy(bool)
    buses = names(study.net, "bus")[usable].groupby(topology.zones["bus"][usable]).agg(list)
    return [
        (count(len(own), "bus"), f"{number(load_mw[zone])} MW", ", ".join(own[:6]) + ", ..." * (len(own) > 6))
        for zone, own in sorted(buses.items(), key=lambda pair: -load_mw[pair[0]])
    ]


def _ties(plant: Plant) -> list[tuple[str, str]]:
    net, rules = plant.study.net, plant.study.switching
    return [
        (
            label(net, "switch", i),
            "fuse"
            if i in rules.fuses
            else "locked"
            if i in rules.locked
            else "manual"
            if i in rules.manual
            else "remote",
        )
        for i in net.switch.index[~plant.topology.normally_closed]
    ]


def _dgs(study: Study) -> list[tuple[str, ...]]:
    return [
        (
            label(study.net, dg.element, dg.index),
            f"{dg.p_max_mw:g} MW, {dg.s_max_mva:g} MVA",
            f"starts in {duration(dg.startup_s)}",
            "unlimited fuel" if math.isinf(dg.energy_mwh) else f"{dg.energy_mwh:g} MWh",
            _forming(dg),
        )
        for dg in study.dgs
    ]


def _storages(study: Study) -> list[tuple[str, ...]]:
    return [
        (
            label(study.net, "storage", unit.index),
            f"{unit.p_max_mw:g} MW, {unit.s_max_mva:g} MVA",
            f"starts in {duration(unit.startup_s)}",
            f"{unit.initial_mwh:g} of {unit.energy_mwh:g} MWh, efficiency {unit.efficiency:g}",
            _forming(unit),
        )
        for unit in study.storages
    ]


def _forming(unit: DG | Storage) -> str:
    return f"grid-forming at {unit.vm_pu:g} pu, steps of {unit.max_step_mw:g} MW" * unit.grid_forming


def _curtailable(study: Study) -> list[tuple[str, str]]:
    """The largest first."""
    peaks_mw = {}
    for element, index in study.curtailable:
        frame = study.net[element]
        own_mw = study.forecast.p_mw[element][:, frame.index.get_loc(index)]
        peaks_mw[element, index] = own_mw.max() * frame.scaling[index]
    return [
        (label(study.net, *unit), f"up to {number(peaks_mw[unit])} MW")
        for unit in sorted(peaks_mw, key=lambda unit: -peaks_mw[unit])
    ]


def _tap_changer(study: Study, tap: Tap | TapController) -> tuple[str, str]:
    position = study.net[tap.element].at[tap.indices[0], "tap_pos"]
    return (
        labels(study.net, tap.element, pd.Index(tap.indices)),
        f"at {position:.3g} of {tap.tap_min:g}..{tap.tap_max:g}",
    )


def _taps(study: Study) -> list[tuple[str, str]]:
    return [_tap_changer(study, tap) for tap in study.taps]


def _controllers(study: Study) -> list[tuple[str, ...]]:
    return [
        (
            *_tap_changer(study, each),
            f"holds {label(study.net, 'bus', each.bus)}",
            f"at {_span(np.array([each.vm_lower_pu, each.vm_upper_pu]))} pu",
            f"after {duration(each.delay_s)}",
        )
        for each in study.tap_controllers
    ]


def _faults(study: Study) -> list[tuple[str, str]]:
    rows = []
    for fault, text in zip(study.faults, wording.faults(study), strict=True):
        plant = Plant(study)
        plant.happen({"kind": "fault", "element": fault.element, "index": fault.index})
        zones, demand_mw = plant.topology.zones_at_buses("load"), study.load_demand_mw(study.forecast)
        dark_mw = demand_mw[fault.at_s // study.slot_s] * ~plant.live[zones]
        inside_mw = dark_mw @ plant.faulted[zones]
        lost = f"cuts off {count(int((dark_mw > 0).sum()), 'load')}, {number(dark_mw.sum())} MW"
        rows.append((text, f"{lost}, of which {number(inside_mw)} MW in the faulted zone"))
    return rows


def _warnings(plant: Plant) -> list[str]:
    study, topology, found = plant.study, plant.topology, []
    dead = study.net.bus.in_service.to_numpy(bool) & ~plant.live[topology.zones["bus"]]
    if dead.any():
        found.append(f"Without supply in the normal state: {count(int(dead.sum()), 'bus')}.")
    forming = any(unit.grid_forming for unit in study.dgs) or any(
        unit.grid_forming for unit in study.storages
    )
    if topology.normally_closed.all() and not forming:
        found.append("The grid has no open switch, so nothing can be supplied another way.")
    for unit in study.storages:
        if unit.grid_forming and unit.initial_mwh == 0:
            found.append(
                f"Empty at the start, so it cannot form an island: {label(study.net, 'storage', unit.index)}."
            )
    if not study.faults:
        found.append("There is no [[fault]]: sweep needs none, but run, plan and compare do.")
    return found + _unfaulted(plant)


def _unfaulted(plant: Plant) -> list[str]:
    """At the highest and lowest net demand, and at slots in between."""
    study, gauges = plant.study, Gauges(plant.study)
    net_mw = (
        study.load_demand_mw(study.forecast).sum(axis=1)
        - study.forecast.p_mw["sgen"] @ study.net.sgen.scaling
    )
    ranks = np.linspace(0, study.slots - 1, SAMPLED_SLOTS).round().astype(int)
    worst = np.full(len(gauges.gauges), -np.inf)
    for slot in np.unique(np.argsort(np.asarray(net_mw, float), kind="stable")[ranks]).tolist():
        plant.advance(slot * study.slot_s)
        if not (measured := plant.measure()).converged:
            return [
                f"The unfaulted grid's power flow does not converge at {clock_text(study, plant.time_s)}."
            ]
        worst = np.maximum(worst, gauges.of(measured))
    excess = (worst - gauges.nominal) / gauges.tolerance
    if excess.max() <= 1:
        return []
    kind, element, index = gauges.gauges[n := int(excess.argmax())]
    return [
        f"The unfaulted grid breaks {count(int((excess > 1).sum()), 'limit')}, most of all by {kind} at "
        f"{label(study.net, element, index)}: {abs(worst[n]):.4g} against {abs(gauges.nominal[n]):.4g}. "
        "There, a plan need only be no worse."
    ]
