"""Studies on the grids that users have, at a load that makes the limits bind."""

from dataclasses import replace

import numpy as np
import pandapower as pp

from restoration_agent import load_study
from restoration_agent.study.study import Fault
from testbed.published import VN_KV, published_net

SIMBENCH_MV = [f"1-MV-{kind}--{n}-sw" for kind in ("rural", "semiurb", "urban", "comm") for n in range(3)]
# A winter evening, a summer noon, and the nights in which the clocks change.
STARTS = ("2016-01-20 15:00", "2016-07-25 10:00", "2016-03-27 00:30", "2016-10-30 00:30")
GRIDS = {
    **{code: {"simbench": code} for code in SIMBENCH_MV},
    "mv_oberrhein": {"pandapower": "mv_oberrhein"},
    "cigre_mv": {"pandapower": "create_cigre_network_mv", "params": {"with_der": "all"}},
    "case33bw": {"pandapower": "case33bw"},
    "1-LV-semiurb4--1-sw": {"simbench": "1-LV-semiurb4--1-sw"},
    "1-MVLV-rural-4.101-0-sw": {"simbench": "1-MVLV-rural-4.101-0-sw"},
}
PUBLISHED = list(VN_KV)
USED_SHARE = 0.85  # of the tightest limit, by the unfaulted grid at its peak


def binding_study(name, minutes=360, seconds=10):
    """Without a fault. The largest generators are dispatchable, and every seventh load is critical."""
    net = published_net(name, max_i_ka=0.4) if name in PUBLISHED else None
    return load_study(binding_keys(name, minutes, seconds, net), net=net)


def binding_keys(name, minutes=360, seconds=60, net=None):
    grid, start = GRIDS.get(name, {}), STARTS[[*GRIDS, *PUBLISHED].index(name) % len(STARTS)]
    keys = {"time": {"start": start, "duration_minutes": minutes}, "solver": {"time_limit_seconds": seconds}}
    plain = load_study({"grid": grid, **keys}, net=net)
    keys["load"] = [{"id": plain.net.load.index[::7].tolist(), "priority": 10}]
    sizes = plain.net.sgen.p_mw[plain.net.sgen.in_service].nlargest(2)
    keys["dg"] = [{"id": i, "p_max_mw": p, "energy_mwh": 4 * p} for i, p in sizes.items() if p > 0]
    return {"grid": {**grid, "load_scale": _binding_scale(plain)}, **keys}


def _binding_scale(study):
    net, slot = pp.from_json_string(pp.to_json(study.net)), study.forecast.p_mw["load"].sum(axis=1).argmax()
    for table in ("sgen", "storage"):
        net[table]["p_mw"] = study.forecast.p_mw[table][slot]

    def within(scale):
        net.load["p_mw"] = scale * study.forecast.p_mw["load"][slot]
        net.load["q_mvar"] = scale * study.forecast.q_mvar["load"][slot]
        try:
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return False
        drop = (1 - net.res_bus.vm_pu) / np.maximum(1 - study.limits.vm_min_pu, 0.01)
        return max(drop.max(), net.res_line.loading_percent.max() / 100) <= USED_SHARE

    low, high = 0.25, 32.0
    for _ in range(8):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if within(middle) else (low, middle)
    return round(low, 2)


def with_fault(study, element, index):
    return replace(study, faults=(Fault(element, int(index)),))


def sampled_faults(study, count, seed=0):
    """Lines, and one bus and one transformer."""
    random, net = np.random.default_rng(seed), study.net
    counts = {"line": count, "bus": 1, "trafo": 1}
    return [
        (table, int(index))
        for table, most in counts.items()
        for index in random.permutation(net[table].index[net[table].in_service])[:most]
    ]
