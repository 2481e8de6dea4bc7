"""The model as a file for other solvers."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from restoration_agent.errors import InputError
from restoration_agent.planner.model.build import build_model
from restoration_agent.planner.model.files import write_lp, write_mps
from restoration_agent.planner.model.names import Names
from restoration_agent.planner.problem.observe import Observation
from restoration_agent.planner.problem.problem import Problem
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.relief import loops_opened, outlook, repair_s_of, until_after
from restoration_agent.protocol.plan import Situation

WRITERS: dict[str, Callable[..., object]] = {".lp": write_lp, ".mps": write_mps}


def write_model(situation: Situation, path: str | os.PathLike[str]) -> Path:
    """Writes the MISOCP with its first objective, in weighted MWh. The file appears whole or not at all."""
    path = Path(path)
    if (suffix := path.suffix.lower()) not in WRITERS:
        raise InputError(f"{path}: a model file must end in {' or '.join(WRITERS)}")
    try:
        # Made first, so that a bad path is found before the model is built.
        with tempfile.TemporaryDirectory(prefix=".model-", dir=path.parent) as folder:
            model, data = build_model(posed_problem(situation), Deadline())
            staged = Path(folder, "model" + suffix)
            WRITERS[suffix](model, staged, Names(data, situation.study.net))
            os.replace(staged, path)
    except OSError as error:
        raise InputError(f"{path}: cannot write the model: {error.strerror or error}") from error
    return path


def posed_problem(situation: Situation) -> Problem:
    """The one that the planner solves in this situation, over all that the study's scope lets move."""
    observation = Observation(situation)
    grid = observation.grid()
    state = loops_opened(grid, observation.state(grid)).last
    if state.time_s >= grid.end_s:
        raise InputError("There is no model to write: the run ends before a command could arrive")
    repair_s = repair_s_of(situation, state)
    ahead = outlook(observation.with_margin(until_after(repair_s, grid)), state)
    relief = None if ahead.attainable is ahead.tolerant else ahead.relief
    return Problem(ahead.attainable, state, repair_s, relief, whole_grid=grid.switching.scope == "grid")
