"""The manual's examples run, its links lead somewhere, and it leaves no public name out."""

import inspect
import json
import re
import shlex
import tomllib
import typing
from dataclasses import fields
from pathlib import Path

import pytest
from pydantic import BaseModel

import restoration_agent as ra
from restoration_agent import cli
from restoration_agent.audit.findings import WORDING
from restoration_agent.planner.model.build import FAMILIES
from restoration_agent.protocol.commands import ACTIONS
from restoration_agent.protocol.messages import GridState
from restoration_agent.report.wording import CAUSES
from restoration_agent.sims.entities import MODELS
from restoration_agent.study import builtin, schema
from restoration_agent.study.study import EventKind
from restoration_agent.study.validate import validate_study
from testbed.replays import recorded
from testbed.small import ring, study_of

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: (file|status)=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, option, value, text in BLOCK.findall(page.read_text("utf-8")):
        if option == "file":
            Path(value).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "toml":
            validate_study(tomllib.loads(text))
        elif language == "json":
            json.loads(text)
        for line in text.splitlines() if language == "sh" else ():
            if line.startswith("restoration-agent "):
                assert cli.main(shlex.split(line, comments=True)[1:]) == int(value or 0), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles], anchor


TABLES = [kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, BaseModel)]
NAMES = {
    "study-file": [
        *(key for table in TABLES if table is not schema.StudyFile for key in table.model_fields),
        *typing.get_args(EventKind),
        *builtin.NAMES,
    ],
    "reference": [
        *ra.__all__,
        *cli.COMMANDS,
        *(f.name for f in (*fields(ra.Plan), *fields(ra.Situation))),
        *(word for element, actions in ACTIONS.items() for word in (element, *actions)),
    ],
    "simulators": [*MODELS, *(a for m in MODELS.values() for a in m.attributes), *GridState.__annotations__],
    "timing": [*WORDING, *CAUSES],
    "formulation": [family.__name__ for family in FAMILIES if not family.__name__.endswith("variables")],
}


def left_out(words, *pages):
    text = "".join((ROOT / "docs" / f"{page}.md").read_text("utf-8") for page in pages)
    return [word for word in words if not re.search(rf"[`.\[]{re.escape(word)}[`( \]]", text)]


@pytest.mark.parametrize("name", NAMES)
def test_no_name_is_left_out(name):
    assert left_out(NAMES[name], name) == []


def test_no_flag_is_left_out():
    (commands,) = (action.choices for action in cli._parser()._actions if action.dest == "command")
    flags = {
        flag for parser in commands.values() for action in parser._actions for flag in action.option_strings
    }
    assert left_out(flags - {"-h", "--help"}, "reference", "sweep") == []


@pytest.mark.parametrize("name", [name for name in ra.__all__ if name.islower()])
def test_a_function_is_listed_with_its_parameters(name):
    (listed,) = re.findall(
        rf"^\| `{name}\((.*?)\)`", (ROOT / "docs/reference.md").read_text("utf-8"), re.MULTILINE
    )
    assert re.findall(r"\w+", listed) == list(inspect.signature(getattr(ra, name)).parameters)


def test_no_part_of_a_result_is_left_out():
    study = study_of(ring())
    result = ra.Result(study, recorded(study))
    members = [name for name in (*dir(result), *dir(ra.Wiring)) if not name.startswith("_")]
    frames = ("timeline", "dgs", "storages", "curtailment", "islands", "loads", "findings")
    columns = [column for frame in frames for column in getattr(result, frame)]
    assert left_out([*members, *result.summary, *columns], "reference") == []
