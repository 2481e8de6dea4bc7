"""Whatever the plant is told, each state is pandapower's and within the devices' rules."""

import copy
import random
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import restoration_agent as ra
from restoration_agent.plant.plant import Plant
from restoration_agent.protocol.checks import checked_states
from testbed.by_hand import solved

SEEDS, STEPS = 3, 60


@pytest.fixture(scope="module")
def study():
    return ra.load_study(Path(__file__).parents[1] / "formats/2/study.toml")


def disturb(plant, draw, number):
    net = plant.study.net
    element, actions = draw.choice(
        [
            ("switch", ["open", "close"]),
            ("load", ["open", "close"]),
            ("storage", ["form", "form", "stop", "setpoint"]),
            ("gen", ["form", "form", "stop", "setpoint"]),
            ("sgen", ["setpoint", "release"]),
            ("trafo", ["tap_up", "tap_down"]),
            ("line", ["fault", "repair", "repair"]),
            ("bus", ["load", "sgen"]),
        ]
    )
    index, action = int(draw.choice(net[element].index)), draw.choice(actions)
    if element == "line":
        plant.happen({"kind": action, "element": element, "index": index})
    elif element == "bus":
        plant.set_bus_power(action, index, draw.uniform(0, 0.3))
    else:
        power = {"p_mw": draw.uniform(-3, 3), "q_mvar": draw.uniform(-1, 1)}
        plant.receive([{"id": number, "element": element, "index": index, "action": action, **power}])


def rebuilt(study, state):
    """The state as a plain net: every unit is an sgen or, while it forms, an ext_grid."""
    net = copy.deepcopy(study.net)
    net.switch["closed"], net.trafo["tap_pos"] = state["switch_closed"], state["tap_pos"]["trafo"]
    for table in ("load", "sgen", "storage"):
        net[table]["p_mw"], net[table]["q_mvar"] = state["p_mw"][table], state["q_mvar"][table]
    net.gen["in_service"] = False
    pp.create_sgen(net, net.gen.bus[0], state["p_mw"]["gen"][0], state["q_mvar"]["gen"][0])
    offered = np.multiply(state["bus_gen_p_mw"], state["bus_gen_connected"])
    pp.create_sgens(net, net.bus.index, offered - state["bus_load_p_mw"])
    for table, unit in (("gen", state["dgs"][0]), ("storage", state["storages"][0])):
        if unit["forming"]:
            pp.create_ext_grid(net, net[table].bus[0])
    return solved(net)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_orders(study, seed):
    plant, unwatched, clock = Plant(study), Plant(study), random.Random(-seed)
    draws = random.Random(seed), random.Random(seed)
    for one in (plant, unwatched):
        one.happen({"kind": "fault", "element": "line", "index": 0})
    for number in range(STEPS):
        time_s = plant.time_s + clock.choice([0, 1, 30, 300])
        for one, draw in zip((plant, unwatched), draws, strict=True):
            one.advance(time_s)
            disturb(one, draw, number)
        state = plant.state()
        assert not (plant.live & plant.faulted).any()
        assert 0 <= plant.soc_mwh(0) <= 2 and state["dgs"][0]["energy_used_mwh"] <= 1 + 1e-6
        assert -2e-4 <= state["p_mw"]["gen"][0] <= 1.0002 and abs(state["p_mw"]["storage"][0]) <= 2.0003
        if number % 6 == 5:
            net = rebuilt(study, state)
            np.testing.assert_allclose(np.array(state["vm_pu"], float), net.res_bus.vm_pu, atol=1e-6)
            assert state["bus_energised"] == net.res_bus.vm_pu.notna().tolist()
            # A forming unit's reported power is all that its island needs.
            assert net.res_ext_grid[1:].abs().to_numpy().max(initial=0) < 1e-5
    assert checked_states(state, study, "the plant") == [state]
    same = ("log", "commands", "switch_closed", "bus_energised", "tap_pos")
    assert [unwatched.state()[key] for key in same] == [state[key] for key in same]
