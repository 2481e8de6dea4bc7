"""Plans and tables of commands with every element and action."""

import json
from pathlib import Path

import pytest

import restoration_agent as ra
from restoration_agent.protocol.commands import ACTIONS
from restoration_agent.protocol.plan_file import plans_to_data, read_plan

STORED = Path(__file__).parents[1] / "formats/2"


@pytest.fixture(scope="module")
def study():
    return ra.load_study(STORED / "study.toml")


def table(tmp_path, *rows):
    path = tmp_path / "commands.csv"
    path.write_text("\n".join(["done_s,element,name,action,p_mw", *rows]))
    return path


def test_a_plan_is_written_as_it_was_read(study):
    commands, plans = read_plan(STORED / "plan.json", study)
    now, then = (
        json.loads(json.dumps(plans_to_data(commands, plans, study))),
        json.loads((STORED / "plan.json").read_text()),
    )
    assert {command.action for command in commands} == set().union(*ACTIONS.values())
    assert now["commands"] == then["commands"]
    assert now["plans"][0].items() >= then["plans"][0].items()
    assert list(plans[0].purposes) == [90]


def test_a_command_is_issued_in_time_for_its_done_s(study, tmp_path):
    rows = ["Storage,Battery,Form", "gen,Diesel,stop", "trafo,T,Tap up", "bus,C,open", "sgen,PV,release"]
    commands, _ = read_plan(table(tmp_path, *(f"1000,{row}," for row in rows)), study)
    assert [command.issued_s for command in commands] == [700, 970, 970, 970, 1000]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("line,S-A,open,", "the element must be switch, load, sgen, gen, storage, bus, trafo or trafo3w"),
        ("trafo,T,open,", "the action for a trafo must be tap_up or tap_down"),
        ("sgen,PV,form,", "sgen 0 cannot form an island"),
        ("gen,Diesel,release,", "gen 0 cannot be curtailed"),
        ("storage,Battery,setpoint,", "the set-point of storage 0 needs numbers"),
    ],
)
def test_a_command_that_its_element_cannot_take(study, tmp_path, row, message):
    with pytest.raises(ra.InputError, match=f"commands.csv: line 2: {message}"):
        read_plan(table(tmp_path, f"1000,{row}"), study)
