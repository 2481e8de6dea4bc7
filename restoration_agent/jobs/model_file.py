"""The first fault's model as a file, for other solvers."""

from __future__ import annotations

from pathlib import Path

from restoration_agent.planner.model import export
from restoration_agent.plant.script import states_until_first_plan
from restoration_agent.protocol.plan import Situation
from restoration_agent.report.output import PathLike
from restoration_agent.study.load import StudySource, load_study


def write_model(study: StudySource, path: PathLike) -> Path:
    """Writes the MISOCP that the agent faces at its first plan, as an .lp or .mps file."""
    loaded = load_study(study)
    state = states_until_first_plan(loaded)[-1]
    return export.write_model(Situation(loaded.as_known_in_advance(), state, loaded.forecast), path)
