"""Grids small enough to solve by hand. Lines have almost no impedance, so a rating reads as MW."""

import copy
import functools
import math
import time

import pandapower as pp

import restoration_agent as ra
from restoration_agent.planner.problem.observe import Observation
from restoration_agent.planner.problem.problem import Problem
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.proof import prove
from restoration_agent.planner.search.proposals import propose
from restoration_agent.plant.script import states_until_first_plan

KV = 20.0
_empty = functools.cache(pp.create_empty_network)


def empty_net():
    """Copying one takes a twentieth of the time of making it."""
    return copy.deepcopy(_empty())


def small_net(lines, ties="", loads=None, sgens=None, mva=None):
    """`lines` such as "S-A A-B", from the source S. Each has the switches "A-B" at A and "B-A" at B.

    A tie has only the first. Switches at S are circuit breakers. Loads are named after their buses.
    """
    net, pairs = empty_net(), [name.split("-") for name in f"{lines} {ties}".split()]
    bus = {name: pp.create_bus(net, KV, name=name) for name in dict.fromkeys(n for p in pairs for n in p)}
    pp.create_ext_grid(net, bus["S"])
    for one, other in pairs:
        name, is_tie = f"{one}-{other}", f"{one}-{other}" in ties.split()
        rating_ka = (mva or {}).get(name, 10) / KV / math.sqrt(3)
        line = pp.create_line_from_parameters(net, bus[one], bus[other], 1, 0.01, 0.01, 0, rating_ka, name)
        kind = "CB" if one == "S" else "LBS"
        pp.create_switch(net, bus[one], line, "l", closed=not is_tie, type=kind, name=name)
        if not is_tie:
            pp.create_switch(net, bus[other], line, "l", type="LBS", name=f"{other}-{one}")
    for name, p_mw in (loads or {}).items():
        pp.create_load(net, bus[name], p_mw, name=name)
    for name, p_mw in (sgens or {}).items():
        pp.create_sgen(net, bus[name], p_mw, name=f"G{name}")
    return net


def ring(tie_mva=10, **more):
    """S - A - B - C . . D - S, with 1 MW at each bus and the tie between C and D."""
    return small_net("S-A A-B B-C S-D", "C-D", dict.fromkeys("ABCD", 1), mva={"C-D": tie_mva}, **more)


def two_ties(mva=None, **more):
    """The ring, with a second tie from B to a third feeder S - E."""
    return small_net("S-A A-B B-C S-D S-E", "C-D B-E", dict.fromkeys("ABCDE", 1), mva=mva, **more)


def study_of(net, fault="S-A", minutes=60, **keys):
    faults = [{"id": fault}] if isinstance(fault, str) else fault
    return ra.load_study({"time": {"duration_minutes": minutes}, "fault": faults, **keys}, net=net)


def dg(bus, p_max_mw, **keys):
    return {"id": f"G{bus}", "p_max_mw": p_max_mw, "startup_minutes": 30, **keys}


def operations(result):
    """Such as (0, 30, "close C-D"); with the status, unless it is done."""
    net = result.study.net
    return [
        (c.issued_s, c.done_s, f"{c.action} {net[c.element].name[c.index]} {c.status}".removesuffix(" done"))
        for c in result.commands.itertuples()
        if c.action != "setpoint"
    ]


def causes(result):
    return [(plan.made_s, plan.cause) for plan in result.plans]


def off_s(result):
    return dict(zip(result.loads["name"], result.loads.off_s, strict=True))


def solved(problem, gap=0.01, seconds=60):
    """The default method's schedules and bound, before any of them is sequenced."""
    incumbents = Incumbents(problem, gap, Deadline(time.monotonic() + seconds), lambda _: None)
    propose(incumbents, [])
    prove(incumbents)
    return incumbents


def problem_of(study):
    """The slot problem that the planner faces at the first fault."""
    situation = ra.Situation(study, states_until_first_plan(study)[-1], study.forecast)
    observation = Observation(situation)
    grid = observation.grid()
    return Problem(grid, observation.state(grid))


def played(net, status="optimal", **keys):
    """A closed-loop run that is safe, and goes as its first plan says."""
    result = ra.run(study_of(net, **keys))
    summary = result.summary
    assert result.safe and result.complete, result.findings
    assert abs(summary["weighted_ens_mwh"] - summary["predicted_weighted_ens_mwh"]) < 1e-9
    assert status is None or result.plans[0].status == status
    return result


def with_profile(folder, net, table, name, rows):
    """The `grid` key that gives one element the factors in `rows`, such as "00:00,1 00:30,2"."""
    (folder / "profile.csv").write_text("\n".join(["time,factor", *rows.split()]))
    net[table]["profile"] = ["factor" if own == name else None for own in net[table]["name"]]
    return {"grid": {"profiles": folder / "profile.csv"}}
