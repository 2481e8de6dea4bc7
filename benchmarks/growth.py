"""How the planning time grows with the healthy grid, the dead area and the number of slots."""

from __future__ import annotations

import tempfile
import tomllib
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import restoration_agent as ra
from benchmarks.common import alone, markdown, seconds_to
from restoration_agent.report.wording import number, percent
from restoration_agent.study.builtin import path_of, tpc83

FEEDER_BUSES, FEEDER_MW, FEEDER_KM = 10, 4.0, 8.0


def _net(healthy_feeders: int, dead_buses: int) -> pp.pandapowerNet:
    """All feeders hang on one transformer, so none can be left out. Two have a tie to the first."""
    net, random = pp.create_empty_network(), np.random.default_rng(0)
    high, busbar = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, high, 1.03)
    rating_mva = 2 * FEEDER_MW * (healthy_feeders + 1)
    pp.create_transformer_from_parameters(net, high, busbar, rating_mva, 110, 20, 0.3, 12, 0, 0)

    def line(one: int, other: int, length_km: float, closed: bool = True) -> None:
        index = pp.create_line_from_parameters(net, one, other, length_km, 0.3, 0.15, 250, 0.16)
        pp.create_switch(net, one, index, "l", closed)

    feeders = []
    for count in (FEEDER_BUSES, FEEDER_BUSES, dead_buses, *[FEEDER_BUSES] * (healthy_feeders - 2)):
        buses, sizes = pp.create_buses(net, count, 20).tolist(), random.uniform(0.5, 1.5, count)
        for one, other in zip([busbar, *buses], buses, strict=False):
            line(one, other, FEEDER_KM / count)
        p_mw = FEEDER_MW * sizes / sizes.sum()
        pp.create_loads(net, buses, p_mw, p_mw / 3, profile="day")
        feeders.append(buses)
    dead = feeders[2]
    line(feeders[0][-1], dead[-1], 1, closed=False)
    line(feeders[1][-1], dead[dead_buses // 2], 1, closed=False)
    pp.create_sgen(net, dead[dead_buses // 3], 0)
    return net


def _written(
    folder: Path, keys: dict[str, Any], net: pp.pandapowerNet, profiles: dict[str, np.ndarray], slots: int
) -> dict[str, Any]:
    """A study's keys, with its files in the folder."""
    frame, grid = (
        pd.DataFrame(profiles),
        {"file": f"{folder}/grid.json", "profiles": f"{folder}/profiles.csv"},
    )
    times = pd.date_range("00:00", periods=len(frame), freq=pd.Timedelta(days=1) / len(frame))
    frame.assign(time=times.strftime("%H:%M")).to_csv(grid["profiles"], index=False)
    pp.to_json(net, grid["file"])
    return keys | {"grid": grid, "time": {"start": "09:00", "duration_minutes": 15 * slots}}


def _synthetic(folder: Path, healthy_feeders: int, dead_buses: int, slots: int) -> dict[str, Any]:
    keys = {"dg": [{"id": 0, "p_max_mw": 1.0, "energy_mwh": 3.0}], "fault": [{"id": 2 * FEEDER_BUSES}]}
    day = 0.75 - 0.25 * np.cos(np.arange(96) * 2 * np.pi / 96)
    return _written(folder, keys, _net(healthy_feeders, dead_buses), {"day": day}, slots)


def _tpc(folder: Path, copies: int, slots: int) -> dict[str, Any]:
    """The further copies of the network have their own substations."""
    net, other = tpc83.network(), tpc83.network()
    for table in ("bus", "line", "switch", "load", "sgen"):
        other[table]["name"] = None
    for _ in range(copies - 1):
        net = pp.toolbox.merge_nets(net, other, validate=False, net2_reindex_log_level=None)
    return _written(
        folder, tomllib.loads(path_of("tpc83-feeder").read_text()), net, tpc83.daily_profiles(), slots
    )


CASES = {
    "tpc83-feeder": (_tpc, 1, 24),
    "tpc83-feeder, ten times the healthy grid": (_tpc, 10, 24),
    "tpc83-feeder, 96 slots": (_tpc, 1, 96),
    "synthetic": (_synthetic, 4, 10, 24),
    "synthetic, ten times the healthy feeders": (_synthetic, 40, 10, 24),
    "synthetic, ten times the dead buses": (_synthetic, 4, 100, 24),
    "synthetic, 96 slots": (_synthetic, 4, 10, 96),
}


def _planned(make: Callable[..., dict[str, Any]], *sizes: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        study = ra.load_study(make(Path(folder), *sizes))
    (plan,) = ra.plan(study).plans
    return asdict(plan) | {
        "buses": len(study.net.bus),
        "near_seconds": seconds_to(plan, min(v for _, v in plan.progress)),
    }


def run() -> str:
    rows = []
    for name, recipe in CASES.items():
        plan = alone(_planned, *recipe)
        times = (f"{plan[key]:.1f} s" for key in ("first_plan_seconds", "near_seconds", "solve_seconds"))
        quality = number(plan["objective"]), percent(plan["gap"])
        rows.append((name, plan["buses"], *times, *quality, f"{plan['peak_mb']:.0f} MB"))
    header = ("case", "buses", "first plan", "within 1 % of the final", "final plan", "objective", "gap")
    return markdown((*header, "memory"), rows)
