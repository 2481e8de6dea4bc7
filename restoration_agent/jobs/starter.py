"""A commented study to start from."""

from __future__ import annotations

import json
import os
import re
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.jobs.telling_fault import telling_fault
from restoration_agent.plant.topology import Topology
from restoration_agent.report.output import check_writable, write_files
from restoration_agent.report.terminal import printable
from restoration_agent.study.grids.switches import REMEDY
from restoration_agent.study.load import load_study
from restoration_agent.study.select import texts
from restoration_agent.study.study import Study


def write_starter(grid: str, path: Path) -> None:
    """`grid` is a file or folder, a SimBench code, or the name of a pandapower network."""
    if path.exists():
        raise InputError(f"{path}: it exists already; choose another name with --out")
    check_writable(path.parent)
    is_path = Path(grid).exists() or "/" in grid or (Path(grid).suffix[1:].isalpha())
    source = "file" if is_path else "simbench" if re.match(r"\d-", grid) else "pandapower"
    keys: dict[str, Any] = {"grid": {source: grid, "controllers": True}}
    if source == "simbench":
        keys["time"] = {"start": "2016-01-20 17:00"}  # a winter evening
    try:
        study = load_study(keys)
    except InputError:  # if the controllers were not the cause, this fails too
        keys["grid"]["controllers"] = False
        study = load_study(keys)
    fault = None if (both_ends := _has_few_switches(study)) else telling_fault(study)
    if fault is None or not fault.restores:
        keys["grid"]["switches"] = "both_ends"
        other = telling_fault(switched := load_study(keys))
        if fault is None or other.restores:
            study, fault, both_ends = switched, other, True

    value, net = Path(os.path.relpath(grid, path.parent)).as_posix() if is_path else grid, study.net
    text = Template(files(__package__).joinpath("starter.toml").read_text("utf-8")).substitute(
        source=f"{source} = {_quoted(value)}",
        switches="" if both_ends else "# ",
        controllers="" if study.tap_controllers else "# ",
        curtail="" if _has_generation(study) else "# ",
        start=_quoted(f"{study.start:%Y-%m-%d %H:%M}" if study.start.year > 1970 else "09:00"),
        tie=_id(study, "switch", next(iter(net.switch.index[~net.switch.closed]), None)),
        trafo=_id(study, "trafo", next(iter(net.trafo.index), None)),
        **{
            t: _id(study, t, net[t].p_mw.abs().idxmax() if len(net[t]) else None)
            for t in ("load", "sgen", "storage")
        },
        element=_quoted(fault.element),
        fault=_id(study, fault.element, fault.index),
    )
    write_files(path.parent, {path.name: text})


def _has_few_switches(study: Study) -> bool:
    """The study warns of it, or most lines cannot be isolated without a load."""
    topology, net = Topology(study.net), study.net
    loaded = topology.zones_at_buses("load")[net.load.in_service.to_numpy(bool)]
    with_load = np.isin(topology.zones["line"][net.line.in_service.to_numpy(bool)], loaded)
    return 2 * with_load.sum() > len(with_load) or any(REMEDY in warning for warning in study.warnings)


def _has_generation(study: Study) -> bool:
    net = study.net
    return any(
        (
            units.in_service
            & units.bus.isin(net.bus.index[net.bus.in_service])
            & (units.p_mw * units.scaling > 0)
        ).any()
        for units in (net.sgen, net.gen[~net.gen.slack])
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _id(study: Study, table: str, index: int | None) -> str:
    """Its name if no other has it."""
    if index is None:
        return "0"
    known = texts(study.net[table], "name")
    name = known[study.net[table].index.get_loc(index)]
    return _quoted(name) if name and known.count(name) == 1 and printable(name) == name else str(index)
