"""What other simulators ask for counts, and what they do is not blamed on the agent."""

import pytest

import restoration_agent as ra
from testbed.replays import battery, found, order, recorded, with_battery
from testbed.small import dg, ring, study_of

A, B, C, D, TIE = 1, 2, 3, 4, 8  # buses, and the switch


def played(actions, net=None, end_s=None, **keys):
    study = study_of(ring() if net is None else net, **keys)
    record = recorded(study, actions, end_s)
    record.plans = [ra.Plan(0, "fault", (), bus_obstacles={B: "no room"})]
    return ra.Result(study, record)


def demand(at_s, bus, p_mw):
    return at_s, lambda plant: plant.set_bus_power("load", bus, p_mw)


def test_demand_on_a_dark_bus_is_not_supplied():
    actions = [demand(0, B, 2), demand(1000, B, 0.5), (0, lambda plant: plant.set_bus_power("sgen", B, 9))]
    result, bus_mwh = played(actions, bus_load=[{"id": "B", "priority": 10}]), (2 * 1000 + 0.5 * 2600) / 3600
    assert result.summary["ens_mwh"] == pytest.approx(3 + bus_mwh)
    assert result.summary["weighted_ens_mwh"] == pytest.approx(3 + 10 * bus_mwh)
    assert result.summary["loads_dark_at_end"] == 4
    worst = result.loads.iloc[0]
    assert (worst.name, worst.element, worst["name"], worst.obstacle) == (B, "bus", "demand at B", "no room")
    assert result.timeline.demand_mw.loc[[0, 1000]].tolist() == [6, 4.5]


@pytest.mark.parametrize(("breaker", "kind"), [(True, "interruption"), (False, "no_breaker")])
def test_demand_on_a_bus_has_the_rules_of_a_load(breaker, kind):
    result = played([demand(0, D, 1), order(0, "bus", D, "open")], bus_load=[{"id": "D", "breaker": breaker}])
    assert result.findings.kind.tolist() == [kind] and "demand at bus 4" in result.findings.description[0]


def test_set_and_disabled_loads_count_as_they_are():
    actions = [
        (0, lambda plant: plant.set_power("load", 0, 2.0)),
        (0, lambda plant: plant.set_power("load", 1, q_mvar=1.0)),
        (900, lambda plant: plant.set_in_service("load", 2, False)),
    ]
    result = played(actions)
    assert result.summary["ens_mwh"] == pytest.approx(2 + 1 + 0.25)
    assert (result.summary["loads_dark_at_end"], result.summary["restored_s"]) == (2, None)


def test_a_disabled_load_is_not_interrupted():
    actions = [(0, lambda plant: plant.set_in_service("load", 3, False)), order(10, "switch", 6, "open")]
    assert played(actions).findings.empty


@pytest.mark.parametrize(
    "action",
    [
        (100, lambda plant: plant.set_power("load", 3, 20.0)),
        (100, lambda plant: plant.set_power("load", 3, q_mvar=20.0)),
        demand(100, D, 20),
        order(100, "sgen", 0, "setpoint", "other", p_mw=20.0),
    ],
    ids=["P_set", "Q_set", "P_load", "order"],
)
def test_an_overload_that_others_cause_is_not_the_agents(action):
    result = played([action], ring(sgens={"D": 0}), dg=[dg("D", 20)])
    assert result.timeline.max_loading_percent.max() > 150 and result.safe


@pytest.mark.parametrize(
    "action",
    [
        (600, lambda plant: plant.set_in_service("storage", 0, False)),
        (600, lambda plant: plant.happen({"kind": "fault", "element": "bus", "index": B})),
        order(570, "switch", TIE, "close", "other"),
    ],
    ids=["disabled", "fault", "joined"],
)
def test_an_island_that_others_end_is_not_the_agents_fault(action):
    keys = {"storage": [battery(grid_forming=True)]}
    result = played([order(0, "storage", 0, "form"), action], with_battery(ring()), **keys)
    assert result.safe and result.islands.end_s.tolist() == [600]
    assert result.islands.ending[0].startswith("tripped")


def test_the_orders_of_two_senders_are_kept_apart():
    actions = [order(0, "switch", TIE, "close"), order(0, "load", 3, "open", "other")]
    result = played([*actions, order(100, "switch", 0, "close", "other")])
    assert result.safe and result.commands[["element", "index"]].values.tolist() == [["switch", TIE]]
    assert result.other_commands[["sender", "action"]].values.tolist() == [
        ["other", "open"],
        ["other", "close"],
    ]


def test_with_no_agent_the_only_sender_is_audited():
    study = study_of(ring(tie_mva=2.5))
    result = ra.Result(study, recorded(study, [order(0, "switch", TIE, "close", "mine")]))
    assert found(result) == [("overload", 30, 3600)] and len(result.commands) == 1
    assert "mine are audited as the agent's" in str(result)


def test_a_state_with_no_power_flow_is_never_safe():
    result = played([demand(100, D, 1e7), demand(400, D, 0)])
    assert found(result, "inherited") == [("no_power_flow", 100, 400)]
    assert not result.safe and result.summary["no_power_flow_seconds"] == 300
    assert str(result).endswith("For 5 min the grid had no power flow, so no limit could be checked.")


@pytest.mark.parametrize("end_s", [890, 9000])
def test_energy_counts_to_the_end_of_the_world(end_s, tmp_path):
    result = played([], end_s=end_s)
    assert result.summary["ens_mwh"] == pytest.approx(3 * end_s / 3600)
    assert result.complete == (end_s > 3600) == ("cut short" not in str(result))
    assert result.write(tmp_path) == tmp_path
