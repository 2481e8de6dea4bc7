"""Seeded co-simulations on small grids: a random link, other simulators' inputs, and surprises.

What is counted here uses only the positions of the switches and what was fed in, not the audit.
"""

from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandapower as pp

import restoration_agent as ra
from testbed.probes import run_wired
from testbed.small import small_net

MINUTES = 45
LINES, TIES = "S-A A-B B-C S-D D-E S-F F-G", "C-E B-G"
BUSES = "ABCDEFG"
SURPRISES = ("fault", "repair", "late_repair", "stuck", "slow", "lock", "operator", "sender", "dg_trip")


@dataclass
class Case:
    study: ra.Study
    feeds: list = field(default_factory=list)  # as `run_wired` takes them
    tick_s: int = 1
    until_s: int = MINUTES * 60
    links: tuple = (None, None)
    seen: list = field(default_factory=list)  # for each plan: its second, and the length of the log it knew

    def play(self):
        self._planner = ra.RestorationPlanner()
        return run_wired(self.study, self.feeds, self.until_s, self.tick_s, links=self.links, planner=self)

    def plan(self, situation):
        self.seen.append((situation.state["time_s"], len(situation.state["log"])))
        return self._planner.plan(situation)


def study_keys(random):
    """A grid, and a study of its first fault with neither link nor surprises."""
    net = small_net(
        LINES,
        TIES,
        loads={bus: random.uniform(0.3, 1.2) for bus in BUSES},
        sgens={"B": 0, "C": random.uniform(0, 1)},
        mva={tie: random.choice([1.5, 2.5, 10, 10]) for tie in TIES.split()},
    )
    keys = {
        "time": {"duration_minutes": MINUTES},
        "fault": [{"id": str(random.choice(["S-A", "S-A", "A-B", "S-D"])), "at_minutes": 5}],
        "solver": {"time_limit_seconds": 1, "gap": 0.2},
        "switching": {
            "protection": str(random.choice(["ideal", "ideal", "breaker"])),
            "manual": [tie for tie in TIES.split() if random.random() < 0.25],
            "manual_seconds": 300,
        },
        "agent": {"latency_seconds": 10, "command_delay_seconds": 2} if random.random() < 0.2 else {},
        "bus_load": [{"id": "C", "breaker": True, "priority": 3}],
    }
    unit = {"p_max_mw": 1.0, "startup_minutes": 3, "grid_forming": bool(random.random() < 0.5)}
    device = random.choice(["none", "none", "dg", "storage", "curtail"])
    if device == "dg":
        keys["dg"] = [{"id": "GB", **unit}]
    elif device == "storage":
        pp.create_storage(net, 2, 0, 0.5, name="battery")
        keys["storage"] = [{"id": "battery", "soc_percent": 80, **unit}]
    elif device == "curtail":
        net.sgen.loc[1, "p_mw"] = 5
        keys["curtail"] = [{"id": "GC"}]
    return net, keys


def embedded(seed):
    random = np.random.default_rng(seed)
    (net, keys), feeds = study_keys(random), []
    tick_s = int(random.choice([1, 1, 1, 60]))

    def moment(first_s=0, last_s=MINUTES * 60 - 600):
        return int(random.integers(first_s, last_s)) // tick_s * tick_s

    def series(highest_mw):
        values = {time_s: float(random.uniform(0, highest_mw)) for time_s in (0, moment(), moment())}
        return {moment(600): float("nan")} | values if random.random() < 0.3 else values

    for model, attribute, highest_mw in (
        ("Bus", "P_load[MW]", 0.6),
        ("Bus", "P_gen[MW]", 0.6),
        ("Load", "P_set[MW]", 1.2),
    ):
        for name in random.choice(list(BUSES), random.integers(3), replace=False).tolist():
            feeds.append((model, name, attribute, series(highest_mw)))
    keys["event"] = []
    for kind in random.choice(SURPRISES, random.integers(4), replace=False).tolist():
        _surprise(kind, random, moment(301), net, keys, feeds)

    def channel():
        delay_s, jitter_s = random.choice([0, 0, 1, 2, 5, 20]), random.choice([0, 0, 3, 15])
        loss = random.choice([0, 0, 0.1, 0.3, 0.5])
        return {"delay_seconds": int(delay_s), "jitter_seconds": int(jitter_s), "loss": float(loss)}

    links = (None, None)
    if tick_s == 1 and random.random() < 0.1:
        links = tuple(_own_link(np.random.default_rng([seed, way]), **channel()) for way in (0, 1))
    else:
        keys["link"] = {"seed": seed, "states": channel(), "commands": channel()}
    until_s = int(random.choice([MINUTES, MINUTES, MINUTES, 20, 60])) * 60
    return Case(ra.load_study(keys, net=net), feeds, tick_s, until_s, links)


def _surprise(kind, random, time_s, net, keys, feeds):
    first, minutes, tie = keys["fault"][0], time_s / 60, str(random.choice(TIES.split()))
    if kind == "fault":
        others = [line for line in LINES.split() if line != first["id"]]
        keys["fault"].append({"id": str(random.choice(others)), "at_minutes": minutes})
    elif kind == "repair":
        first["repair_minutes"] = max(minutes - 5, 1)
    elif kind == "late_repair":  # a crew's simulator reports a fault, and misses its estimate
        line = {"element": "line", "index": LINES.split().index("F-G")}
        events = {time_s: {"kind": "fault", "repair_s": time_s + 120, **line}}
        feeds.append(("Grid", None, "events", events | {time_s + 360: {"kind": "repair", **line}}))
    elif kind in ("stuck", "slow", "lock"):
        more = {"extra_seconds": int(random.integers(5, 400))} if kind == "slow" else {}
        keys["event"].append({"kind": kind, "id": tie, "at_minutes": minutes * (kind == "lock"), **more})
    elif kind == "operator":
        keys["event"].append(
            {"kind": "open", "id": str(random.choice(net.switch.name)), "at_minutes": minutes}
        )
    elif kind == "sender":
        order = {"id": 0, "element": "load", "index": int(random.integers(len(BUSES))), "action": "open"}
        feeds.append(("Grid", None, "commands", {time_s: [order]}))
    elif "dg" in keys:
        keys["event"].append({"kind": "dg_trip", "id": "GB", "at_minutes": minutes})


def _own_link(random, delay_seconds, jitter_seconds, loss):
    def delay(time, message):
        return None if random.random() < loss else delay_seconds + int(random.integers(jitter_seconds + 1))

    return delay


def _supplied(net, state):
    """The names of the buses that a source reaches."""
    graph, open_lines = nx.Graph(), set(net.switch.element[~np.array(state["switch_closed"])])
    graph.add_nodes_from(net.bus.index)
    graph.add_edges_from((e.from_bus, e.to_bus) for e in net.line.itertuples() if e.Index not in open_lines)
    sources = [*net.ext_grid.bus]
    sources += [net.sgen.bus[unit["index"]] for unit in state["dgs"] if unit["forming"]]
    sources += [net.storage.bus[unit["index"]] for unit in state["storages"] if unit["forming"]]
    return {net.bus.name[bus] for source in sources for bus in nx.node_connected_component(graph, source)}


def counted_ens_mwh(case, states):
    """Second by second."""
    net, total_mws = case.study.net, 0.0
    demand_mw = {("Load", name): np.full(case.until_s, mw) for name, mw in net.load[["name", "p_mw"]].values}
    for model, name, attribute, values in case.feeds:
        if attribute in ("P_load[MW]", "P_set[MW]"):
            for time_s in sorted(time_s for time_s, value in values.items() if not np.isnan(value)):
                demand_mw.setdefault((model, name), np.zeros(case.until_s))[time_s:] = values[time_s]
    for state, end_s in zip(states, [*(state["time_s"] for state in states[1:]), case.until_s], strict=True):
        live = _supplied(net, state)
        closed = {("Load", name): on for name, on in zip(net.load.name, state["load_closed"], strict=True)}
        closed |= {("Bus", name): on for name, on in zip(net.bus.name, state["bus_load_closed"], strict=True)}
        for (model, name), values in demand_mw.items():
            if not (name in live and closed[model, name]):
                total_mws += values[state["time_s"] : end_s].sum()
    return total_mws / 3600


def on_known_news(case, result, kind):
    """The findings of this kind, less those of commands that a fault or an operator overtook: the plan
    behind such a command was made from a state that did not show them yet."""
    log, found = states_of(result)[-1]["log"], []
    for time_s in result.findings.start_s[result.findings.kind == kind]:
        issued_s = result.commands.issued_s[result.commands.done_s == time_s].min()
        known = [seen for made_s, seen in case.seen if made_s <= issued_s][-1]
        if not any(e["kind"] in ("fault", "open", "close") and e["time_s"] <= time_s for e in log[known:]):
            found.append(time_s)
    return found


def states_of(result):
    return result._history.states
