"""The released interface is still there. It may grow at its ends; interface.json is only ever added to."""

import inspect
import json
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import restoration_agent as ra
from restoration_agent import cli

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())


def parameters(function):
    """As [name, kind, default], without self."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def flags():
    (commands,) = (action.choices for action in cli._parser()._actions if action.dest == "command")
    return {
        name: [word for action in parser._actions for word in action.option_strings or [action.dest]]
        for name, parser in commands.items()
    }


def simulator(path):
    module, name = path.split(":")
    return getattr(import_module(module), name)


def layouts(study_file, folder):
    """The columns or keys of each output file, frame and message."""
    result, found = ra.run(study_file, folder / "run"), {}
    ra.compare(study_file, folder / "compare")
    ra.sweep(study_file, folder / "sweep", name="S-A", workers=1)
    for path in (*folder.glob("*/*.csv"), *folder.glob("*/summary.json"), *folder.glob("*/sweep.json")):
        found[path.name] = list(pd.read_csv(path) if path.suffix == ".csv" else json.loads(path.read_text()))
    stored = json.loads((folder / "run/plan.json").read_text())
    found |= {"plan.json": list(stored), "plan.json plans": list(stored["plans"][0])}
    found["summary.json plans"] = list(result.summary["plans"][0])
    found |= {name: list(getattr(result, name)) for name in ("timeline", "dgs", "loads", "findings")}
    found["figures"] = list(result.figures())

    class Spy:
        def plan(self, situation):
            found["state"] = list(situation.state)
            return []

    ra.plan(study_file, planner=Spy())
    return found


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_released_call_still_binds(name):
    owner, _, method = name.partition(".")
    assert owner in ra.__all__
    now = parameters(getattr(getattr(ra, owner), method) if method else getattr(ra, owner))
    then = RELEASED["calls"][name]
    positional = [parameter for parameter in then if parameter[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert all(parameter in now for parameter in then)
    assert all(default is not None for *_, default in (p for p in now if p not in then))


@pytest.mark.parametrize("name", RELEASED["members"])
def test_a_released_class_has_its_members(name):
    assert name in ra.__all__
    kind = getattr(ra, name)
    declared = {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    assert [m for m in RELEASED["members"][name] if m not in declared and not hasattr(kind, m)] == []


def test_the_released_flags():
    now = flags()
    assert all(set(words) <= set(now[command]) for command, words in RELEASED["flags"].items())


@pytest.mark.parametrize("path", RELEASED["simulators"])
def test_the_released_mosaik_models(path):
    now, then = simulator(path).META, RELEASED["simulators"][path]
    assert set(then.get("extra_methods", ())) <= set(now.get("extra_methods", ()))
    for name, model in then["models"].items():
        assert now["models"][name]["public"] == model["public"]
        for key in ("params", "attrs", "trigger"):
            assert set(model.get(key, ())) <= set(now["models"][name].get(key, ())), (name, key)


def test_columns_and_keys_keep_their_order(study_file, tmp_path):
    now = layouts(study_file, tmp_path / "out")
    assert {name: now[name][: len(then)] for name, then in RELEASED["layouts"].items()} == RELEASED["layouts"]
