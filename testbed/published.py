"""Published test networks, built from their tables of buses and lines."""

from pathlib import Path

import pandapower as pp
import pandas as pd

SHARED_DIR = Path(__file__).resolve().parents[2] / "shared"
VN_KV = {"tpc83": 11.4, "zhang118": 11.0, "mantovani136": 13.8, "bus415": 10.0, "malmer533": 12.0}


def published_net(name, max_i_ka=1.0):
    """The network with one switch on each line. `max_i_ka` is for networks published without ratings."""
    folder = SHARED_DIR / "networks" / name
    buses = pd.read_csv(folder / "buses.csv", dtype={"bus": str})
    lines = pd.read_csv(folder / "lines.csv", dtype={"from_bus": str, "to_bus": str})
    index_of = pd.Series(buses.index, buses.bus)
    from_buses, to_buses = index_of[lines.from_bus].to_numpy(), index_of[lines.to_bus].to_numpy()
    names = list(lines.from_bus + "-" + lines.to_bus)

    net = pp.create_empty_network(name)
    pp.create_buses(net, len(buses), vn_kv=VN_KV[name], name=list(buses.bus))
    sources = buses.index[buses.is_source == 1]
    for bus in sources:
        pp.create_ext_grid(net, bus, name=buses.bus[bus])
    ratings_ka = (lines.max_i_a / 1000).fillna(max_i_ka).to_numpy() if "max_i_a" in lines else max_i_ka
    r_ohm, x_ohm = lines.r_ohm.to_numpy(), lines.x_ohm.to_numpy()
    pp.create_lines_from_parameters(net, from_buses, to_buses, 1.0, r_ohm, x_ohm, 0.0, ratings_ka, name=names)
    kinds = ["CB" if bus in sources else "LBS" for bus in from_buses]
    closed = list(lines.normally_open == 0)
    pp.create_switches(net, from_buses, net.line.index, "l", closed=closed, type=kinds, name=names)
    loaded = buses[(buses.p_kw != 0) | (buses.q_kvar != 0)]
    p_mw, q_mvar = loaded.p_kw.to_numpy() / 1000, loaded.q_kvar.to_numpy() / 1000
    pp.create_loads(net, loaded.index, p_mw, q_mvar, name=list("L" + loaded.bus))
    return net
