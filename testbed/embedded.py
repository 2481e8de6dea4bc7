"""Seeded co-simulations on small grids: a random link, other simulators' inputs, and surprises.

What is counted here uses only the positions of the switches and what was fed in, not the audit.
"""

import copy
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import networkx as nx
import numpy as np
import pandapower as pp

import restoration_agent as ra
from restoration_agent.study.study import Channel, Event, Fault, Link
from testbed.probes import run_wired
from testbed.replays import with_transformer
from testbed.small import KV, small_net

MINUTES = 45
RUNS_PER_GRID = 10  # reading a study takes as long as playing it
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


@cache
def _feeders():
    return small_net(LINES, TIES, loads=dict.fromkeys(BUSES, 1), sgens={"B": 0, "C": 0})


@lru_cache(1)
def plain_study(seed):
    """A grid and its first fault, with neither link nor surprises."""
    random, net = np.random.default_rng([seed, 0]), copy.deepcopy(_feeders())
    net.load["p_mw"], net.sgen["p_mw"] = random.uniform(0.3, 1.2, len(BUSES)), [0, random.uniform(0, 1)]
    net.line.loc[net.line.name.isin(TIES.split()), "max_i_ka"] = (
        random.choice([1.5, 2.5, 10, 10], 2) / KV / 3**0.5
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
    device = random.choice(["none", "none", "dg", "storage", "curtail", "tap"])
    if device == "dg":
        keys["dg"] = [{"id": "GB", **unit}]
    elif device == "storage":
        pp.create_storage(net, 2, 0, 0.5, name="battery")
        keys["storage"] = [{"id": "battery", "soc_percent": 80, **unit}]
    elif device == "curtail":
        net.sgen.loc[1, "p_mw"] = 5
        keys["curtail"] = [{"id": "GC"}]
    elif device == "tap":  # the lines are long enough for the voltage to bind behind a tie
        with_transformer(net).line["r_ohm_per_km"] = 2.0
        keys |= {"tap": [{"id": "T"}], "limits": {"vm_min_pu": 0.95}}
    return ra.load_study(keys, net=net)


def embedded(seed):
    random = np.random.default_rng(seed)
    study, feeds = plain_study(seed // RUNS_PER_GRID), []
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
    for kind in random.choice(SURPRISES, random.integers(4), replace=False).tolist():
        study = _surprised(study, kind, random, moment(360), feeds)

    def channel():
        delay_s, jitter_s = random.choice([0, 0, 1, 2, 5, 20]), random.choice([0, 0, 3, 15])
        loss = random.choice([0, 0, 0.1, 0.3, 0.5])
        return Channel(int(delay_s), int(jitter_s), float(loss))

    links = (None, None)
    if tick_s == 1 and random.random() < 0.1:
        links = tuple(_own_link(np.random.default_rng([seed, way]), channel()) for way in (1, 2))
    else:
        study = replace(study, link=Link(seed, channel(), channel()))
    until_s = int(random.choice([MINUTES, MINUTES, MINUTES, 20, 60])) * 60
    return Case(study, feeds, tick_s, until_s, links)


def _surprised(study, kind, random, time_s, feeds):
    net, (first, *later), events = study.net, study.faults, []
    tie = int(random.choice(net.switch.index[~net.switch.closed]))
    last_line = {"element": "line", "index": LINES.split().index("F-G")}
    if kind == "fault":
        later = [
            Fault("line", int(random.choice(list(set(range(last_line["index"])) - {first.index}))), time_s)
        ]
    elif kind == "repair":
        first = replace(first, repair_s=time_s)
    elif kind == "late_repair":  # a crew's simulator reports a fault, and misses its estimate
        reports = {time_s: {"kind": "fault", "repair_s": time_s + 120, **last_line}}
        feeds.append(("Grid", None, "events", reports | {time_s + 360: {"kind": "repair", **last_line}}))
    elif kind in ("stuck", "slow", "lock"):
        events = [
            Event(kind, tie, time_s * (kind == "lock"), int(random.integers(5, 400)) * (kind == "slow"))
        ]
    elif kind == "operator":
        events = [Event("open", int(random.choice(net.switch.index)), time_s)]
    elif kind == "sender":
        order = {"id": 0, "element": "load", "index": int(random.integers(len(BUSES))), "action": "open"}
        feeds.append(("Grid", None, "commands", {time_s: [order]}))
    else:
        events = [Event(kind, unit.index, time_s, 0, unit.element) for unit in (*study.dgs, *study.storages)]
    return replace(study, faults=(first, *later), events=(*study.events, *events))


def _own_link(random, channel):
    def delay(time, message):
        jitter_s = int(random.integers(channel.jitter_seconds + 1))
        return None if random.random() < channel.loss else channel.delay_seconds + jitter_s

    return delay


def _supplied(net, state):
    """The names of the buses that a source reaches."""
    switches = zip(net.switch.name.tolist(), state["switch_closed"], strict=True)
    graph = nx.Graph(line.split("-") for line in f"{LINES} {TIES}".split())
    graph.remove_edges_from(name.split("-") for name, closed in switches if not closed)
    forming = any(unit["forming"] for unit in (*state["dgs"], *state["storages"]))  # they are all at B
    return set().union(*(nx.node_connected_component(graph, source) for source in "S" + "B" * forming))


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
        closed = {("Load", name): on for name, on in zip(BUSES, state["load_closed"], strict=True)}
        closed |= {("Bus", name): on for name, on in zip("S" + BUSES, state["bus_load_closed"], strict=False)}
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
