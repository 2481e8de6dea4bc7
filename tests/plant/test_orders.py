"""Orders that are repeated, late, interlocked, or from several senders."""

import pytest

from restoration_agent.plant.baseline import Unaided
from testbed.by_hand import Driven
from testbed.small import dg, ring


@pytest.fixture
def plant():
    return Driven(ring(sgens={"B": 0}), dg=[dg("B", 2)], switching={"manual": ["C-D"], "manual_seconds": 100})


def test_a_repeat_does_nothing_but_a_new_command_under_an_old_id_counts(plant):
    order = plant.order("open", "B-C")
    plant.receive([order, order])
    plant.advance(100)
    plant.event("close", "B-C", "switch")
    plant.receive([order])
    plant.advance(200)
    assert (plant.ended(), plant.dark()) == ([(30, "done")], "")
    plant.receive([plant.order("open", "A-B", id=order["id"])])
    plant.advance(300)
    assert plant.dark() == "BC"


def test_a_cancellation_may_overtake_its_order(plant):
    plant.receive([{"id": 0, "cancel": True}])
    plant.advance(10)
    assert plant.do("open", "B-C") == "cancelled"
    assert plant.dark() == ""


def test_an_overtaken_order_is_void(plant):
    old, new = (plant.order("setpoint", "GB", "sgen", p_mw=p_mw, sent_s=0) for p_mw in (1, 2))
    plant.receive([new, old])
    assert plant.ended() == [(0, "done"), (0, "cancelled")]
    assert plant.state()["p_mw"]["sgen"] == [2]


def test_ids_and_cancellations_count_for_each_sender(plant):
    plant.receive([plant.order("open", "B-C", id=0)])
    plant.receive([plant.order("open", "D", "load", id=0)], "operator")
    plant.receive([{"id": 0, "cancel": True}], "a third")
    plant.receive([{"id": 0, "cancel": True, "sender": "agent"}], "a link")
    plant.advance(100)
    state = plant.state()
    assert [(one["sender"], one["status"]) for one in state["commands"]] == [
        ("agent", "cancelled"),
        ("operator", "done"),
    ]
    assert state["log"] == [
        {"time_s": 30, "kind": "open", "element": "load", "index": 3, "sender": "operator"}
    ]


def test_an_interlock_holds_an_operation_until_the_other_is_done(plant):
    first = plant.order("open", "B-C")
    plant.receive([plant.order("close", "C-D", after=[first["id"]])])
    plant.advance(500)
    assert [(one["status"], one["after"]) for one in plant.state()["commands"]] == [("pending", [0])]
    plant.receive([first])
    plant.advance(530)
    assert plant.ended() == [(531, "pending"), (530, "done")]
    plant.advance(531)
    assert plant.ended()[0] == (531, "done")


def test_only_a_waiver_frees_an_operation_whose_forerunner_failed(plant):
    plant.event("stuck", "B-C", "switch")
    first, second = plant.order("open", "B-C"), plant.order("close", "C-D")
    plant.receive([first, second, {**second, "after": [0]}, second])
    plant.advance(200)
    plant.receive([{"id": 0, "cancel": True}])
    assert plant.ended() == [(30, "failed"), (100, "pending")]
    plant.receive([{**second, "waived": [0]}])
    assert plant.ended()[1] == (200, "done")


def test_a_lock_names_its_element(plant):
    plant.event("lock", "A", "load")
    assert (plant.state()["locked"], plant.state()["locked_loads"]) == ([], [0])
    assert plant.do("open", "A", "load") == "failed"
    plant.event("unlock", "S-A", "switch")  # of the same index
    assert plant.do("open", "A", "load") == "failed"
    plant.event("unlock", "A", "load")
    assert plant.do("open", "A", "load") == "done"


def test_an_action_that_the_element_lacks_fails(plant):
    assert [plant.do(action, "B-C") for action in ("Close", "setpoint", "tap_up")] == ["failed"] * 3
    assert plant.do("setpoint", "GB", "sgen", p_mw=float("nan")) == "failed"
    assert plant.dark() == ""


def test_repeated_events_are_logged_once(plant):
    for _ in range(2):
        plant.event("fault", "A-B", repair_s=600)
        plant.event("open", "D", "load")
        plant.event("repair", "S-D")
    plant.event("fault", "A-B", repair_s=900)
    assert [kind for _, kind in plant.logged("fault", "open", "repair", "estimate")] == [
        "fault",
        "open",
        "estimate",
    ]
    assert plant.state()["faults"] == [{"element": "line", "index": 1, "at_s": 0, "repair_s": 900}]


def test_the_unaided_grid_has_all_but_the_agent_s_doings(plant):
    plant.event("fault", "B-C")
    plant.do("close", "C-D")
    plant.receive(
        [plant.order("setpoint", "GB", "sgen", p_mw=0.5), plant.order("open", "A", "load")], "other"
    )
    plant.set_power("load", 1, q_mvar=0.2)
    plant.set_in_service("load", 3, False)
    plant.set_bus_power("sgen", 1, 0.1)
    plant.advance(200)
    unaided = Unaided(plant.study)
    state = unaided.at(plant.state()).state()
    assert state["p_mw"] == {"load": [0, 1, 0, 0], "sgen": [0.5], "gen": [], "storage": []}
    assert (state["q_mvar"]["load"][1], state["bus_gen_p_mw"][1]) == (0.2, 0.1)
    plant.set_in_service("load", 3, True)
    assert unaided.at(plant.state()).state()["p_mw"]["load"] == [0, 1, 0, 1]
