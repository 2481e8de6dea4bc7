"""Small restoration problems with each device, and their optimum F^re worked out by hand.

Each run lasts an hour in four slots, so a load that stays dark costs its power.
"""

import math
from functools import cache

import pandapower as pp
from pandapower.control import DiscreteTapControl

import restoration_agent as ra
from restoration_agent.planner.model.export import posed_problem
from restoration_agent.plant.script import states_until_first_plan
from testbed.small import KV, dg, ring, small_net, study_of, two_ties


def situation_of(study):
    return ra.Situation(study, states_until_first_plan(study)[-1], study.forecast)


def bus(net, name):
    return net.bus.index[net.bus["name"] == name][0]


def short_lines():
    net = ring(2.1)
    net.line["length_km"] = 0.001
    return study_of(net)


def rated_switch():
    net = small_net("S-A A-B B-C S-D", loads=dict.fromkeys("ABCD", 1))
    pp.create_switch(net, bus(net, "C"), bus(net, "D"), "b", closed=False, in_ka=2.1 / KV / math.sqrt(3))
    return study_of(net)


def two_tiers(scope):
    net = small_net("S-A S-B B-C S-D", "A-B C-D", dict.fromkeys("ABCD", 1), mva={"S-B": 2.1, "S-D": 2.1})
    return study_of(net, switching={"scope": scope})


def lost_twin(breaker):
    """Of 3 MW, the cable that is left carries 2.1. C matters most, but hangs on B."""
    net = small_net("S-A A-B B-C", loads=dict.fromkeys("ABC", 1), mva={"S-A": 2.1})
    twin = pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.01, 0, net.line.max_i_ka[0], "twin")
    pp.create_switches(net, [0, 1], [twin, twin], "l", type="CB")
    loads = [{"id": list("ABC"), "breaker": breaker}, {"id": "C", "priority": 5}]
    return study_of(net, "twin", load=loads)


def by_hand(crews):
    """B-E brings two loads back. The third takes two more operations, all of a quarter of an hour."""
    switching = {"manual": ["C-D", "B-E", "B-C", "C-B"], "manual_seconds": 900, "crews": crews}
    return study_of(two_ties({"C-D": 1.1, "B-E": 2.1}), switching=switching)


def battery(efficiency):
    """While one load waits, 0.52 MW can charge it. That load then needs 0.48 MW from it."""
    net = ring(2.52)
    index = pp.create_storage(net, bus(net, "B"), 0, 1)
    keys = {"p_max_mw": 1, "soc_percent": 0, "efficiency": efficiency, "startup_minutes": 0}
    return study_of(net, storage=[{"id": index, **keys}])


def surplus(**keys):
    """With B live, 4 MW would flow back over a tie for 3.1."""
    return study_of(ring(3.1, sgens={"B": 7}), **keys)


def island(ties="", **keys):
    net = small_net("S-A A-B S-D", ties, {"A": 1, "B": 0.4}, {"B": 0})
    unit = dg("B", 1.2, startup_minutes=15, grid_forming=True, **keys)
    return study_of(net, dg=[unit], switching={"manual": ties.split()})


def behind_a_transformer(sn_mva=40, ohm=0.01, p_mw=2.04, vm_pu=1.0):
    """A's tie leads to a transformer with taps of 1.5 %."""
    net = small_net("S-A", "A-D", {"A": p_mw})
    net.ext_grid["vm_pu"], net.line.loc[1, "r_ohm_per_km"] = vm_pu, ohm
    taps = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -3, "tap_max": 3}
    taps |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 0, bus(net, "D"), sn_mva, KV, KV, 0.1, 1, 1, 0.1, **taps)
    return net


def sagging(controlled=False, **keys):
    """The tie loses 7 % of the voltage, which two steps make up for."""
    net = behind_a_transformer(ohm=13)
    if controlled:
        DiscreteTapControl(net, 0, 0.99, 1.01)
    limits = {"vm_min_pu": 0.95, "vm_max_pu": 1.05}
    return study_of(net, grid={"controllers": controlled}, limits=limits, **keys)


def parallel_taps():
    """One of two transformers that move together is faulted too."""
    net = behind_a_transformer(ohm=13)
    net.trafo = net.trafo.loc[[0, 0]].reset_index(drop=True)
    pp.create_switches(net, [0, bus(net, "D")], [1, 1], "t", type="CB")
    faults = [{"id": "S-A"}, {"element": "trafo", "id": 1}]
    return study_of(net, faults, tap=[{"id": [0, 1]}], limits={"vm_min_pu": 0.95})


def rated_by(loading):
    """At 1.04 pu, 2.04 MW are less than the rated current, and more than the rated power."""
    net = behind_a_transformer(sn_mva=2, vm_pu=1.04)
    pp.set_user_pf_options(net, trafo_loading=loading)
    return study_of(net)


def held_up(max_q_mvar):
    """A's 2 Mvar would pull the voltage down by 10 %, unless its `gen` gives about half of them."""
    net = small_net("S-A", "A-S", {"A": 1})
    net.load["q_mvar"], net.line.loc[1, "x_ohm_per_km"] = 2, 20
    pp.create_gen(net, bus(net, "A"), 0, 1.0, min_q_mvar=-1, max_q_mvar=max_q_mvar)
    return study_of(net, grid={"enforce_q_lims": True}, limits={"vm_min_pu": 0.95})


def wards():
    net = ring(3.1)
    pp.create_ward(net, bus(net, "B"), 0.3, 0, 0.2, 0)
    pp.create_xward(net, bus(net, "C"), 0.3, 0, 0.2, 0, 0, 10, 1.0)
    return study_of(net)


CASES = {
    "a weak tie": (lambda: study_of(ring(2.1)), 1),
    "lines of a metre": (short_lines, 1),
    "a rated switch": (rated_switch, 1),
    "no transfer": (lambda: two_tiers("outage"), 1),
    "a transfer": (lambda: two_tiers("grid"), 0),
    "relief by breaker": (lambda: lost_twin(True), 1),
    "relief by switch": (lambda: lost_twin(False), 5),
    "one crew": (lambda: by_hand(1), 3 * 0.25 + 0.5),
    "three crews": (lambda: by_hand(3), 3 * 0.25),
    "cold load": (lambda: study_of(ring(3.6), cold_load={"extra": 0.5, "decay_minutes": 1}), 0.25),
    "a DG": (lambda: study_of(ring(2.1, sgens={"B": 0}), dg=[dg("B", 1)]), 0.5),
    "little fuel": (lambda: study_of(ring(2.1, sgens={"B": 0}), dg=[dg("B", 1, energy_mwh=0.25)]), 0.75),
    "a battery": (lambda: battery(1), 0.5),
    "a lossy battery": (lambda: battery(0.9), 0.75),
    "a surplus": (surplus, 2),
    "curtailment": (lambda: surplus(curtail=[{"name": "GB"}]), 0),
    "an island": (island, 1.4 * 0.25 + 0.4 * 0.75),
    "a small load step": (lambda: island(max_step_mw=0.5), 1 + 0.4 * 0.25),
    "a handover": (lambda: island("B-D"), 1.4 * 0.25 + 0.4 * 0.25),
    "a fixed tap": (sagging, 2.04),
    "the agent's tap": (lambda: sagging(tap=[{"id": 0}]), 0),
    "parallel taps": (parallel_taps, 0),
    "a rated current": (lambda: rated_by("current"), 0),
    "a rated power": (lambda: rated_by("power"), 2.04),
    "a gen": (lambda: held_up(5), 0),
    "a gen at its limit": (lambda: held_up(1.5), 0),
    "a weak gen": (lambda: held_up(0.5), 1),
    "wards": (wards, 1),
}


@cache
def problem_for(case):
    return posed_problem(situation_of(CASES[case][0]()))
