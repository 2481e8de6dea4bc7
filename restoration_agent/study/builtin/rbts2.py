"""Bus 2 of the Roy Billinton Test System: four 11 kV feeders, 22 load points and 1,908 customers.

After Allan, Billinton, Sjarief, Goel and So, IEEE Trans. Power Systems 6(2), 1991, as given in the workbooks
of JorgenBratvold/Extended-RELRAD. The system has no impedances or ratings; those here never bind.
"""

from __future__ import annotations

import pandapower as pp

KV = 11.0
# For each feeder, its main sections in turn: km, and the laterals at the far end as (km, average MW).
FEEDERS = (
    (
        (0.75, [(0.6, 0.535), (0.8, 0.535)]),
        (0.75, [(0.8, 0.535), (0.6, 0.566)]),
        (0.75, [(0.8, 0.566), (0.75, 0.454)]),
        (0.6, [(0.8, 0.454)]),
    ),
    ((0.75, [(0.8, 1.0)]), (0.6, [(0.8, 1.15)])),
    (
        (0.75, [(0.6, 0.535)]),
        (0.8, [(0.75, 0.535), (0.8, 0.45)]),
        (0.6, [(0.75, 0.566), (0.8, 0.566)]),
        (0.75, [(0.6, 0.454)]),
    ),
    (
        (0.8, [(0.75, 0.454), (0.6, 0.45)]),
        (0.75, [(0.6, 0.45), (0.8, 0.45)]),
        (0.75, [(0.8, 0.566)]),
        (0.6, [(0.75, 0.566), (0.8, 0.454)]),
    ),
)
TIES = {"T1": ("B6", "B8"), "T2": ("B12", "B16")}
WITHOUT_TRANSFORMER = ("LP8", "LP9")  # supplied at 11 kV


def network(disconnectors: bool = True, fuses: bool = True, ties: bool = True) -> pp.pandapowerNet:
    """A section's switch is at its upstream end. Its type is "CB", "DS" or "fuse"; a tie's is "DS"."""
    buses, loads = ["B2"], dict[str, float]()
    sections: list[tuple[str, str, float, str]] = []
    for feeder in FEEDERS:
        upstream = "B2"
        for km, laterals in feeder:
            buses.append(bus := f"B{len(buses) + 2}")
            sections.append((upstream, bus, km, "CB" if upstream == "B2" else "DS" * disconnectors))
            for lateral_km, p_mw in laterals:
                loads[point := f"LP{len(loads) + 1}"] = p_mw
                sections.append((bus, point, lateral_km, "fuse" * fuses))
            upstream = bus

    net, names = pp.create_empty_network("rbts2"), [*buses, *loads]
    at = dict(zip(names, pp.create_buses(net, len(names), KV, name=names), strict=True))
    pp.create_ext_grid(net, at["B2"], name="B2")
    starts, ends, lengths_km, devices = zip(*sections, strict=True)
    names = [f"S{number + 1}" for number in range(len(sections))]
    from_buses, to_buses = [at[bus] for bus in starts], [at[bus] for bus in ends]
    pp.create_lines_from_parameters(net, from_buses, to_buses, lengths_km, 0.01, 0.01, 0.0, 10.0, name=names)
    rows = [(from_buses[n], n, device, names[n]) for n, device in enumerate(devices) if device]
    switch_buses, lines, types, switch_names = map(list, zip(*rows, strict=True))
    pp.create_switches(net, switch_buses, lines, "l", type=types, name=switch_names)
    for name, (one, other) in TIES.items() if ties else ():
        pp.create_switch(net, at[one], at[other], "b", closed=False, type="DS", name=name)

    points = [point for point in loads if point not in WITHOUT_TRANSFORMER]
    low = pp.create_buses(net, len(points), 0.415, name=[f"{point} LV" for point in points])
    high, names = [at[point] for point in points], [f"Tr {point}" for point in points]
    pp.create_transformers_from_parameters(net, high, low, 20.0, KV, 0.415, 0.5, 4.0, 0.0, 0.0, name=names)
    at |= dict(zip(points, low, strict=True))
    pp.create_loads(net, [at[point] for point in loads], list(loads.values()), name=list(loads))
    return net
