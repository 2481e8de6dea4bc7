"""The simulators in a user's own World."""

import json
import math
import socket
import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pandapower.networks
import pytest

import restoration_agent as ra
from restoration_agent.plant.script import states_until_first_plan
from restoration_agent.sims import wiring as wiring_module
from testbed.probes import SIMULATORS, in_processes, new_world, run_wired, send, watch
from testbed.small import causes, dg, operations, ring, study_of

ROOT = Path(__file__).resolve().parents[2]
pytestmark = [pytest.mark.mosaik, pytest.mark.filterwarnings("ignore::UserWarning")]


def adapter_script(entry, **grid):
    """Written for mosaik-pandapower-2."""
    with new_world(Grid={"python": entry}) as world:
        simulator = world.start("Grid", step_size=900)
        entities = {child.eid: child for child in simulator.Grid(**grid).children}
        send(world, entities["Bus-5"], "P_gen[MW]", {0: 0.4, 900: 0.1, 1800: 0.0})
        send(world, entities["Bus-6"], "Q_load[MVar]", {0: 0.05, 900: 0.02, 1800: 0.03})
        outputs = {"Bus": ("P[MW]", "Q[MVar]", "Vm[pu]", "Va[deg]"), "Line": ("I[kA]", "loading[%]")}
        outputs |= dict.fromkeys(("Load", "StaticGen", "ExternalGrid"), ("P[MW]", "Q[MVar]"))
        chosen = [entity for entity in entities.values() if entity.type in outputs]
        seen = watch(world, *((entity, *outputs[entity.type]) for entity in chosen))
        simulator.disable_elements(["Load-1"])
        info = {e.eid: (e.extra_info["name"], e.extra_info["index"]) for e in chosen}
        world.run(2700, print_progress=False)
    return seen, info


@pytest.mark.slow
@pytest.mark.parametrize("source", ["network_function", "json", "simbench"])
def test_a_script_for_the_official_adapter_gives_the_same_results(tmp_path, source):
    pp.to_json(pandapower.networks.create_cigre_network_mv("all"), str(tmp_path / "g.json"))
    value = {
        "network_function": "case33bw",
        "json": str(tmp_path / "g.json"),
        "simbench": "1-LV-rural1--0-sw",
    }
    theirs, their_info = adapter_script("mosaik_components.pandapower:Simulator", **{source: value[source]})
    ours, our_info = adapter_script("restoration_agent.sims.grid:GridSimulator", **{source: value[source]})
    assert our_info == their_info and list(ours) == list(theirs) == [0, 900, 1800]
    for time in theirs:
        assert ours[time] == pytest.approx(theirs[time], abs=1e-6, nan_ok=True)


def test_the_grid_alone_with_switches_breakers_and_set_points():
    with new_world() as world:
        grid = world.start("Grid").Grid(
            study=study_of(ring(sgens={"B": 0}), dg=[dg("B", 1, startup_minutes=1)])
        )
        at = {child.eid: child for child in grid.children}
        send(world, at["Switch-0"], "closed", {100: False, 200: True})
        send(world, at["Load-0"], "closed", {400: False})
        send(world, at["StaticGen-0"], "P_set[MW]", {300: 0.5})
        seen = watch(world, (at["Bus-1"], "energised", "Vm[pu]"), (at["ExternalGrid-0"], "P[MW]"))
        world.run(1000, print_progress=False)
    drawn = {time: round(values["ExternalGrid-0", "P[MW]"], 2) for time, values in seen.items()}
    assert drawn == {0: 4, 100: 1, 200: 4, 300: 3.5, 400: 2.5, 900: 2.5}
    assert seen[100]["Bus-1", "energised"] is False and math.isnan(seen[100]["Bus-1", "Vm[pu]"])


def test_the_events_alone_at_another_time_resolution():
    study = study_of(ring(), fault=[{"id": "S-A", "at_minutes": 2, "repair_minutes": 10}])
    with new_world(60) as world:
        seen = watch(world, (world.start("Events").Events(study=study), "events"))
        world.run(60, print_progress=False)
    assert {tick: values["Events", "events"][0]["kind"] for tick, values in seen.items()} == {
        2: "fault",
        12: "repair",
    }


def test_the_agent_alone_answers_a_state():
    study = study_of(ring())
    with new_world() as world:
        agent = world.start("Agent").Agent(study=study)
        send(world, agent, "state", {0: states_until_first_plan(study)[0]})
        seen = watch(world, (agent, "commands"))
        world.run(60, print_progress=False)
    (order,) = seen[0]["Agent", "commands"]
    assert (order["element"], order["index"], order["action"]) == ("switch", 8, "close")


def test_a_finer_time_resolution_works_and_an_agent_apart_refuses_a_coarser_one():
    with new_world(0.5) as world:
        wiring = ra.wire(world, study_of(ring()))
        world.run(wiring.until, print_progress=False)
    assert operations(wiring.result()) == [(0, 30, "close C-D")]
    with pytest.raises(ra.InputError, match="time_resolution"), new_world(60) as world:
        world.start("Agent")


def test_a_forecast_from_another_simulator_changes_the_plan():
    with new_world() as world:
        wiring = ra.wire(world, study_of(ring(tie_mva=3.1)))
        forecast = {"element": "bus", "index": 3, "time_s": [1800], "p_mw": [1.0]}
        send(world, wiring.agent, "forecast", {0: forecast})
        send(world, wiring.entity("Bus", "C"), "P_load[MW]", {1800: 1.0})
        world.run(wiring.until, print_progress=False)
    result = wiring.result()
    assert result.safe and causes(result) == [(0, "fault")]
    assert result.summary["loads_dark_at_end"] == 1


def test_a_planner_sees_nothing_of_the_future():
    class Nosy:
        def plan(self, situation):
            seen.append((situation.study.faults, situation.study.events, len(situation.state["faults"])))
            return []

    seen, faults = [], [{"id": "S-A"}, {"id": "S-D", "at_minutes": 30}]
    result = ra.run(study_of(ring(), faults, event=[{"kind": "stuck", "id": 0}]), planner=Nosy())
    assert seen == [((), (), 1), ((), (), 2)]
    assert result.plans[0].status == "external"


@pytest.mark.slow
def test_by_connect(study_file):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, ROOT / "sims/agent.py", "--remote", "--log-level=info", address]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    try:
        next(line for line in process.stderr if "awaits connection" in line)
        with in_processes("Grid", "Events") as entries:
            result = run_wired(study_file, entries=entries | {"RestorationAgent": {"connect": address}})
    finally:
        process.kill()
        process.communicate()
    assert result.commands.equals(ra.run(study_file).commands)


@pytest.mark.slow
@pytest.mark.parametrize(("planner", "processes"), [("RaisesOnRepair", False), ("DiesOnRepair", True)])
def test_a_simulator_that_dies_ends_the_run_and_keeps_the_record(tmp_path, monkeypatch, planner, processes):
    monkeypatch.chdir(ROOT)
    study = study_of(ring(), fault=[{"id": "S-A", "at_minutes": 10, "repair_minutes": 20}])
    with pytest.raises(ra.SimulationError, match=r"a simulator failed after .* the record so far") as caught:
        ra.run(study, tmp_path, planner=f"testbed.probes:{planner}", processes=processes)
    assert operations(caught.value.result) == [(600, 630, "close C-D")]
    assert json.loads((tmp_path / "incomplete/summary.json").read_text())["complete"] is False


@pytest.mark.slow
def test_an_error_in_another_process_ends_the_run_too(monkeypatch):
    monkeypatch.chdir(ROOT)
    study = study_of(ring(), fault=[{"id": "S-A", "repair_minutes": 20}])
    with in_processes("Agent") as entries:
        monkeypatch.setattr(
            wiring_module,
            "_config",
            lambda role, _: entries.get(f"Restoration{role}") or {"python": SIMULATORS[role]},
        )
        with pytest.raises(ra.SimulationError, match="out of ideas"):
            ra.run(study, planner="testbed.probes:RaisesOnRepair", processes=True)
