"""A commented study to start from."""

from __future__ import annotations

import json
import os
import re
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.plant.topology import Topology
from restoration_agent.report.output import check_writable, write_files
from restoration_agent.report.terminal import printable
from restoration_agent.study.load import load_study
from restoration_agent.study.select import texts
from restoration_agent.study.study import Study

MOST_LINES_TRIED = 2000


def write_starter(grid: str, path: Path) -> None:
    """`grid` is a file or folder, a SimBench code, or the name of a pandapower network."""
    if path.exists():
        raise InputError(f"{path}: it exists already; choose another name with --out")
    check_writable(path.parent)
    is_path = Path(grid).exists() or "/" in grid or (Path(grid).suffix[1:].isalpha())
    source = "file" if is_path else "simbench" if re.match(r"\d-", grid) else "pandapower"
    study = load_study({"grid": {source: grid}})
    value = Path(os.path.relpath(grid, path.parent)).as_posix() if is_path else grid
    net, line = study.net, _telling_line(study)
    text = Template(files(__package__).joinpath("starter.toml").read_text("utf-8")).substitute(
        source=f"{source} = {_quoted(value)}",
        start=_quoted(f"{study.start:%Y}-01-20 17:00" if study.start.year > 1970 else "09:00"),
        tie=_id(study, "switch", next(iter(net.switch.index[~net.switch.closed]), None)),
        load=_id(study, "load", net.load.p_mw.idxmax() if len(net.load) else None),
        sgen=_id(study, "sgen", net.sgen.p_mw.idxmax() if len(net.sgen) else None),
        element=_quoted("bus" if line is None else "line"),
        fault=_id(study, "bus", net.bus.index[-1]) if line is None else _id(study, "line", line),
    )
    write_files(path.parent, {path.name: text})


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _id(study: Study, table: str, index: int | None) -> str:
    """Its name if no other has it."""
    if index is None:
        return "0"
    known = texts(study.net[table], "name")
    name = known[study.net[table].index.get_loc(index)]
    return _quoted(name) if name and known.count(name) == 1 and printable(name) == name else str(index)


def _telling_line(study: Study) -> int | None:
    """The one whose fault cuts off the most load that can be supplied another way."""
    topology, net = Topology(study.net), study.net
    load_mw = np.bincount(
        topology.zones_at_buses("load"), study.load_demand_mw(study.forecast)[0], topology.count
    )

    def stakes_mw(index: int) -> tuple[float, float]:
        faulted = topology.marked([topology.zone_of("line", index)])
        usable = ~topology.around(faulted)
        dead = ~topology.live(topology.normally_closed & usable, faulted)
        return load_mw @ (dead & topology.live(usable, faulted)), load_mw @ dead

    return max(net.line.index[net.line.in_service][:MOST_LINES_TRIED].tolist(), key=stakes_mw, default=None)
