"""Each message is checked at the door."""

import json
from math import inf, nan

import numpy as np
import pytest

import restoration_agent as ra
from restoration_agent.plant.plant import Plant
from restoration_agent.protocol import checks
from testbed.small import dg, ring, study_of

WHERE = "Script-0.Source -> Grid.input"
CLOSE = {"id": 0, "element": "switch", "index": 8, "action": "close"}
SETPOINT = {"id": 0, "element": "sgen", "index": 0, "action": "setpoint", "p_mw": 1}
FAULT = {"kind": "fault", "element": "line", "index": 0}


@pytest.fixture(scope="module")
def study():
    return study_of(ring(sgens={"A": 0, "B": 1, "C": 1}), dg=[dg("A", 1)], curtail=[{"id": "GB"}])


def refused(message):
    return pytest.raises(ra.InputError, match=f"^{WHERE}: .*{message}")


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (CLOSE | {"action": "Close"}, "must be open or close, not 'Close'"),
        (CLOSE | {"element": "line"}, "element must be switch, load"),
        (CLOSE | {"index": 99}, "no switch with index 99"),
        (CLOSE | {"index": 8.5}, "index"),
        (CLOSE | {"index": True}, "index: must be a number"),
        (CLOSE | {"index": nan}, "index: is missing"),
        (CLOSE | {"index": 10**30}, "no switch with index"),
        (CLOSE | {"id": -1}, "id"),
        (CLOSE | {"after": 3}, "after"),
        ({"cancel": True}, "id: is missing"),
        ("close", "must be a dictionary"),
        (SETPOINT | {"p_mw": nan}, "needs numbers"),
        (SETPOINT | {"q_mvar": inf}, "q_mvar: must be a finite number"),
        (SETPOINT | {"index": 2}, "not dispatchable"),
        (SETPOINT | {"index": 1, "p_mw": -1}, "is a curtailment"),
        (SETPOINT | {"action": "form"}, "grid_forming = true"),
        (SETPOINT | {"action": "release"}, r"\[\[curtail\]\]"),
    ],
)
def test_a_bad_order(study, order, message):
    with refused(message):
        checks.checked_orders([CLOSE, order], study, WHERE)


def test_orders_as_a_table_gives_them(study):
    row = CLOSE | {"id": np.int64(0), "index": 8.0, "p_mw": nan, "q_mvar": nan, "cancel": nan, "note": "mine"}
    assert json.dumps(checks.checked_orders(row, study, WHERE)) == json.dumps(
        [CLOSE | {"p_mw": None, "q_mvar": None}]
    )
    assert checks.checked_orders([None, nan], study, WHERE) == []


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (FAULT | {"kind": "Fault"}, "kind of an event must be"),
        (FAULT | {"element": "load"}, "must be line, bus, trafo or trafo3w"),
        (FAULT | {"index": 99}, "no line with index 99"),
        (FAULT | {"index": nan}, "index"),
        (FAULT | {"repair_s": inf}, "repair_s"),
        ({"kind": "lock", "index": 0}, "element: is missing"),
        ({"kind": "slow", "element": "switch", "index": 0}, "needs extra_s"),
        ({"kind": "dg_trip", "element": "sgen", "index": 2}, "not dispatchable"),
    ],
)
def test_a_bad_event(study, event, message):
    with refused(message):
        checks.checked_events(event, study, WHERE)


def test_an_event_with_floats(study):
    events = [FAULT | {"index": 0.0, "repair_s": 900.0}, FAULT | {"repair_s": nan}]
    assert json.dumps(checks.checked_events(events, study, WHERE)) == json.dumps(
        [FAULT | {"repair_s": 900}, FAULT]
    )


def test_numbers_and_positions():
    assert [checks.checked_number(one, WHERE) for one in (1, np.float32(0.5), nan, None)] == [
        1,
        0.5,
        None,
        None,
    ]
    positions = [checks.checked_position(one, WHERE) for one in (1.0, np.False_, nan, None)]
    assert positions == [True, False, None, None]
    for check, values in (
        (checks.checked_number, (inf, "1", [1], 1j)),
        (checks.checked_position, (0.5, "open", inf)),
    ):
        for value in values:
            with refused("must"):
                check(value, WHERE)


def test_a_state(study):
    plant = Plant(study)
    plant.happen(FAULT)
    plant.receive([CLOSE, SETPOINT | {"id": 1, "index": 1}])
    state = plant.state()
    assert checks.checked_states(json.loads(json.dumps(state)), study, WHERE) == [state]
    for change, message in (
        ({"vm_pu": [inf] * 5}, "vm_pu"),
        ({"time_s": None}, "time_s"),
        ({"switch_closed": [True]}, "switch_closed: must have 9 values"),
        ({"p_mw": {}}, "p_mw load"),
        ({"faults": [state["faults"][0] | {"index": 99}]}, "no line with index 99"),
    ):
        with refused(message):
            checks.checked_states(state | change, study, WHERE)
