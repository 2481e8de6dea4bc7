"""Seeded runs on the TPC network in which things go wrong."""

import copy
import tomllib
from functools import cache

import numpy as np
import pandapower as pp

import restoration_agent as ra
from restoration_agent.study.builtin import path_of

MINUTES = 150
FIRST_FAULTS = ("A-1", "B-11", "C-15", "E-30", "F-43", "G-47", "K-77", "3-4", "31-32", "32-33", "50-51")
SURPRISES = ("fault", "repair", "stuck", "slow", "lock", "open", "dg_trip", "dg_fails_to_start", "noise")
DEVICES = (None, None, "curtail", "storage", "island", "tap")


@cache
def _network():
    return ra.load_study("tpc83-feeder").net


def _with_device(device, keys):
    """Adds it to the keys. Returns the grid if that needs it too, which leaves the profiles constant."""
    if device == "curtail":
        dispatchable = [table["id"] for table in keys["dg"]]
        keys["curtail"] = [{"id": [name for name in _network().sgen.name if name not in dispatchable]}]
    elif device == "island":
        keys["dg"] = [table | {"grid_forming": True} for table in keys["dg"]]
    if device not in ("storage", "tap"):
        return None
    net, keys["grid"] = copy.deepcopy(_network()), {}
    if device == "storage":
        for name in ("5", "33", "52"):
            pp.create_storage(net, net.bus.index[net.bus.name == name][0], 0, 2, soc_percent=80, name=name)
        keys["storage"] = [{"name": "*", "p_max_mw": 1.0}]
        return net
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 0}
    tap |= {"tap_step_percent": 1.25, "tap_changer_type": "Ratio"}
    for source, low in net.ext_grid.bus.items():
        net.ext_grid.loc[source, "bus"] = high = pp.create_bus(net, 69, name=f"HV{source}")
        pp.create_transformer_from_parameters(
            net, high, low, 60, 69, net.bus.vn_kv[low], 0.1, 1, 0, 0, name=f"T{source}", **tap
        )
    keys["tap"] = [{"name": "T*"}]
    return net


def disturbed(seed):
    """The plan for the first fault alone, and the study with two or three surprises that bear on it."""
    random, keys = np.random.default_rng(seed), tomllib.loads(path_of("tpc83-feeder").read_text())

    def one_of(options):
        return options[random.integers(len(options))]

    keys["time"]["duration_minutes"] = MINUTES
    keys["fault"] = [{"id": one_of(FIRST_FAULTS)}]
    keys["solver"] = {"time_limit_seconds": 2, "gap": 0.05}
    keys["switching"] |= {
        "protection": one_of(("ideal", "ideal", "breaker")),
        "transfer": one_of(("closed", "closed", "open")),
        "crews": one_of((1, 2)),
    }
    keys["agent"] = one_of(({}, {}, {"latency_seconds": 10, "command_delay_seconds": 2}))
    keys["cold_load"] = one_of(({}, {}, {}, {"extra": 0.3}))
    net = _with_device(one_of(DEVICES), keys)
    plan = ra.plan(ra.load_study(keys, net=net))
    switches = plan.commands.query("element == 'switch'")["index"].tolist() or [0]
    keys["event"] = []
    for kind in random.choice(SURPRISES, random.integers(2, 4), replace=False).tolist():
        at_minutes = int(random.integers(1, MINUTES - 45))
        if kind == "fault":
            lines = plan.study.net.line.index.drop(plan.study.faults[0].index)
            keys["fault"].append({"id": one_of(lines), "at_minutes": at_minutes})
        elif kind == "repair":
            keys["fault"][0]["repair_minutes"] = at_minutes
        elif kind == "noise":
            keys["disturbance"] = {"noise": 0.1, "seed": seed}
        else:
            target = one_of(["DG7", "DG39", "DG80"] if kind.startswith("dg_") else switches)
            timing = {"stuck": 0, "slow": 0, "dg_fails_to_start": 0, "lock": 0.2}.get(kind, at_minutes)
            extra = {"extra_seconds": int(random.integers(20, 600))} if kind == "slow" else {}
            keys["event"].append({"kind": kind, "id": target, "at_minutes": timing, **extra})
    return plan, ra.load_study(keys, net=net)


def broken_seconds(result):
    """Each second in which a rule is broken, whoever caused it."""
    found = result.findings.query("verdict != 'shed'")
    return {second for row in found.itertuples() for second in range(row.start_s, row.end_s)}


def idle_seconds(result):
    """Those of them in which the agent was neither planning nor waiting for a command to be done."""
    agent = result.study.agent
    busy = [range(row.issued_s, row.done_s) for row in result.commands.itertuples()]
    busy += [range(plan.made_s - agent.latency_seconds, plan.made_s) for plan in result.plans]
    return broken_seconds(result).difference(*busy)
