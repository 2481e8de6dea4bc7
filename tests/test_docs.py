"""The manual's examples run, its links lead somewhere, and it leaves no public name out."""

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
from restoration_agent.protocol.messages import GridState
from restoration_agent.report.wording import CAUSES
from restoration_agent.sims.entities import MODELS
from restoration_agent.study import builtin, schema
from restoration_agent.study.study import EventKind
from restoration_agent.study.validate import validate_study

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: (file|status)=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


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
    "reference": [*ra.__all__, *cli.COMMANDS, *(f.name for f in (*fields(ra.Plan), *fields(ra.Situation)))],
    "simulators": [*MODELS, *(a for m in MODELS.values() for a in m.attributes), *GridState.__annotations__],
    "timing": [*WORDING, *CAUSES],
    "formulation": [family.__name__ for family in FAMILIES if not family.__name__.endswith("variables")],
}


@pytest.mark.parametrize("name", NAMES)
def test_no_name_is_left_out(name):
    text = (ROOT / "docs" / f"{name}.md").read_text("utf-8")
    assert [word for word in NAMES[name] if not re.search(rf"[`.]{re.escape(word)}[`( \]]", text)] == []
