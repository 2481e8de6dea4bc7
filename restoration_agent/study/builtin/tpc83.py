"""Su and Lee's 83-bus network, with the ratings, generators and profiles that the TPC studies assume."""

from __future__ import annotations

import tomllib

import numpy as np
import pandapower as pp

from restoration_agent.study.builtin import path_of

LOAD_PROFILES = ("light", "heavy", "rural")  # by bus number, in turn
GENERATORS = (  # name, bus, p_mw, profile
    ("DG7", 7, 0.0, None),
    ("DG39", 39, 0.0, None),
    ("DG59", 59, 0.0, None),
    ("DG80", 80, 0.0, None),
    ("PV28", 28, 0.3, "pv"),
    ("Wind45", 45, 0.3, "wind"),
)


def network() -> pp.pandapowerNet:
    data = tomllib.loads(path_of("tpc83-network").read_text("utf-8"))
    substations = list(data["substation"])
    buses = [*substations, *map(str, range(1, 84))]
    index_of = {name: index for index, name in enumerate(buses)}
    lines, loads = [], []
    for substation, feeders in data["substation"].items():
        for feeder, sections in feeders.items():
            for bus, (upstream, r_ohm, x_ohm, p_kw, q_kvar) in sections.items():
                from_bus = index_of[str(upstream or substation)]
                lines.append((f"{upstream or feeder}-{bus}", from_bus, index_of[bus], r_ohm, x_ohm))
                if p_kw:
                    profile = LOAD_PROFILES[int(bus) % 3]
                    loads.append((f"L{bus}", index_of[bus], p_kw / 1000, q_kvar / 1000, profile))
    for name, (r_ohm, x_ohm) in data["ties"].items():
        one, other = name.split("-")
        lines.append((name, index_of[one], index_of[other], r_ohm, x_ohm))

    net = pp.create_empty_network("tpc83")
    pp.create_buses(net, len(buses), vn_kv=11.4, name=buses)
    for substation in substations:
        pp.create_ext_grid(net, index_of[substation], vm_pu=1.05, name=substation)
    names, from_buses, to_buses, r_ohm, x_ohm = map(list, zip(*lines, strict=True))
    pp.create_lines_from_parameters(
        net, from_buses, to_buses, 1.0, r_ohm, x_ohm, c_nf_per_km=0.0, max_i_ka=0.25, name=names
    )
    pp.create_switches(
        net,
        from_buses,
        net.line.index,
        "l",
        closed=[name not in data["ties"] for name in names],
        type=["CB" if bus < len(substations) else "LBS" for bus in from_buses],
        name=names,
    )
    names, at, p_mw, q_mvar, profiles = map(list, zip(*loads, strict=True))
    pp.create_loads(net, at, p_mw, q_mvar, name=names, profile=profiles)
    names, at, p_mw, profiles = map(list, zip(*GENERATORS, strict=True))
    pp.create_sgens(net, [index_of[str(bus)] for bus in at], p_mw, name=names)
    net.sgen["profile"] = profiles
    return net


def daily_profiles() -> dict[str, np.ndarray]:
    """Assumed factors for each quarter of an hour from midnight."""
    hour = np.arange(96) / 4
    shapes = {
        "rural": 0.75 + 0.2 * np.exp(-(((hour - 12.5) / 1.5) ** 2)),
        "light": 0.95 - 0.2 * np.exp(-(((hour - 12.5) / 0.8) ** 2)),
        "heavy": 0.9 + 0.1 * np.sin(np.pi * (hour - 9) / 6),
        "pv": np.sin(np.pi * np.clip((hour - 6) / 13, 0, 1)) ** 2,
        "wind": 0.5 + 0.25 * np.cos(1.3 * (hour - 9)),
    }
    return {name: shape.round(4) for name, shape in shapes.items()}
