"""How the planning time grows with the healthy grid, the dead area and the number of slots."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

import restoration_agent as ra
from benchmarks.common import alone, markdown
from restoration_agent.results.wording import number, percent

FEEDER_BUSES, FEEDER_MW, FEEDER_KM = 10, 4.0, 8.0
CASES = {  # healthy feeders, buses on the faulted feeder, slots
    "base": (4, 10, 24),
    "ten times the healthy grid": (40, 10, 24),
    "ten times the dead area": (4, 100, 24),
    "96 slots": (4, 10, 96),
}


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


def _planned(healthy_feeders: int, dead_buses: int, slots: int) -> dict[str, Any]:
    net, factors = _net(healthy_feeders, dead_buses), 0.75 - 0.25 * np.cos(np.arange(96) * 2 * np.pi / 96)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "profiles.csv")
        path.write_text(
            "time,day\n" + "".join(f"{n // 4}:{n % 4 * 15:02},{f}\n" for n, f in enumerate(factors))
        )
        keys = {
            "grid": {"profiles": path},
            "time": {"start": "09:00", "duration_minutes": 15 * slots},
            "dg": [{"id": 0, "p_max_mw": 1.0, "energy_mwh": 3.0}],
            "fault": [{"id": 2 * FEEDER_BUSES}],
        }
        return ra.plan(ra.load_study(keys, net=net)).summary["plans"][0] | {"buses": len(net.bus)}


def run() -> str:
    rows = []
    for name, sizes in CASES.items():
        plan = alone(_planned, *sizes)
        times = (f"{plan[key]:.1f} s" for key in ("first_plan_seconds", "solve_seconds"))
        quality = number(plan["objective"]), percent(plan["gap"])
        rows.append((name, plan["buses"], *times, *quality, f"{plan['peak_mb']:.0f} MB"))
    return markdown(("case", "buses", "first plan", "final plan", "objective", "gap", "memory"), rows)
