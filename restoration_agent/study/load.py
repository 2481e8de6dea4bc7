"""From a study file, a built-in name or a dictionary to a Study."""

from __future__ import annotations

import datetime as dt
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from restoration_agent.errors import InputError
from restoration_agent.study import builtin
from restoration_agent.study.files import MAX_STUDY_BYTES, blamed_on, read_text
from restoration_agent.study.study import Study
from restoration_agent.study.validate import suggestion, validate_study

if TYPE_CHECKING:
    from pandapower import pandapowerNet

StudySource = Study | str | os.PathLike[str] | Mapping[str, Any]


def load_study(
    source: StudySource,
    *,
    net: pandapowerNet | None = None,
    max_steps: int | None = None,
    time_limit_seconds: float | None = None,
    gap: float | None = None,
    start: Any = None,
    proof: bool | None = None,
) -> Study:
    """Reads and checks a study: a TOML file, a built-in name, or a dictionary with a file's keys.

    `net` stands in for the grid that [grid] would name, and is copied. Other arguments override the study.
    """
    limits = {"time_limit_seconds": time_limit_seconds, "gap": gap, "proof": proof}
    given = validate_study({"solver": limits, "switching": {"max_steps": max_steps}})
    if isinstance(source, Study):
        if net is not None or start is not None:
            raise InputError("another grid or start needs the study's file or dictionary, not a loaded Study")
        study = source
    elif isinstance(source, Mapping):
        study = _from_keys(source, net, start, Path(), "study")
    else:
        path = _locate(source)
        with blamed_on(str(source) if str(source) in builtin.NAMES else path):
            study = _from_keys(_read_toml(path), net, start, path.parent, path.stem)
    solver = {key: getattr(given.solver, key) for key, value in limits.items() if value is not None}
    steps: dict[str, Any] = {} if max_steps is None else {"max_steps": given.switching.max_steps}
    return replace(study, solver=replace(study.solver, **solver), switching=replace(study.switching, **steps))


def profile_starts(source: StudySource) -> Sequence[dt.datetime | dt.time]:
    """Each `start`, one slot apart, for which the profiles cover the run. None if all powers are constant."""
    from restoration_agent.study.assemble import starts_of

    if isinstance(source, Study):
        raise InputError("other starts need the study's file or dictionary, not a loaded Study")
    if isinstance(source, Mapping):
        return starts_of(validate_study(source), Path())
    path = _locate(source)
    with blamed_on(path):
        return starts_of(validate_study(_read_toml(path)), path.parent)


def _locate(source: Any) -> Path:
    path = Path(source)
    if str(source) in builtin.NAMES and not path.is_file():
        return builtin.path_of(str(source))
    if not path.exists():
        hint = suggestion(str(source), builtin.NAMES) or f"; the built-in ones are {', '.join(builtin.NAMES)}"
        raise InputError(f"{source}: no such study file{'' if path.suffix else hint}", file=str(source))
    return path


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_STUDY_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        backslash = "\\" in str(error) or "hex value" in str(error)
        hint = "; write a Windows path with / or in 'single quotes'" if backslash else ""
        raise InputError(f"not valid TOML: {error}{hint}") from None


def _from_keys(
    data: Mapping[str, Any], net: pandapowerNet | None, start: Any, base_dir: Path, name: str
) -> Study:
    spec = validate_study(data)
    if start is not None:
        time = spec.time.model_copy(update={"start": validate_study({"time": {"start": start}}).time.start})
        spec = spec.model_copy(update={"time": time})
    # Imported late, so that a mistyped key is refused before pandapower has loaded.
    from restoration_agent.study.assemble import assemble

    return assemble(spec, net, base_dir, name)
