"""From a study file, a built-in name or a dictionary to a Study."""

from __future__ import annotations

import copy
import datetime as dt
import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from restoration_agent.errors import InputError
from restoration_agent.study import builtin, schema
from restoration_agent.study.clock import seconds
from restoration_agent.study.elements import load_column, resolve_dgs, resolve_reliability, resolve_switching
from restoration_agent.study.events import resolve_events
from restoration_agent.study.limits import resolve_limits
from restoration_agent.study.study import AgentSettings, ColdLoad, SolverSettings, Study, Powers, POWER_TABLES
from restoration_agent.study.validate import suggestion, validate, validate_study

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def load_study(
    source: Any,
    *,
    max_steps: int | None = None,
    time_limit_seconds: float | None = None,
    gap: float | None = None,
    start: Any = None,
    require_fault: bool = True,
) -> Study:
    if isinstance(source, Study):
        study = source
    else:
        known = source in builtin.NAMES
        path = builtin.path_of(source) if known else Path(source)
        data = tomllib.loads(path.read_text("utf-8-sig"))
        if start is not None:
            data.setdefault("time", {})["start"] = start
        net = None
        if known and source.startswith("tpc83"):
            from restoration_agent.study.builtin.tpc83 import network

            net = network()
        study = study_from_dict(
            data, net=net, base_dir=path.parent, name=path.stem, require_fault=require_fault
        )
    solver = {
        k: v for k, v in {"time_limit_seconds": time_limit_seconds, "gap": gap}.items() if v is not None
    }
    validate_study({"solver": solver, "switching": {"max_steps": max_steps}})
    return replace(
        study,
        solver=replace(study.solver, **solver),
        switching=replace(study.switching, max_steps=max_steps or study.switching.max_steps),
    )


def study_from_dict(
    data: Mapping[str, Any],
    *,
    net: pandapowerNet | None = None,
    base_dir: Any = ".",
    name: str = "study",
    require_fault: bool = True,
) -> Study:
    import numpy as np
    import pandapower as pp
    import pandas as pd

    spec, base_dir = validate_study(data), Path(base_dir)
    net = copy.deepcopy(net) if net is not None else pp.from_json(str(base_dir / str(spec.grid.file)))
    net.load[["p_mw", "q_mvar"]] *= spec.grid.load_scale
    start = spec.time.start or dt.time(9)
    if isinstance(start, dt.time):
        start = dt.datetime.combine(dt.date(2000, 1, 1), start)
    duration_s, slot_s = seconds(spec.time.duration_minutes), seconds(spec.time.slot_minutes)
    slots = math.ceil(duration_s / slot_s)
    factors = {table: np.ones((slots, len(net[table]))) for table in POWER_TABLES}
    if spec.grid.profiles or spec.grid.builtin:
        from restoration_agent.study.builtin.tpc83 import daily_profiles

        if spec.grid.builtin:
            frame = pd.DataFrame(
                {"time": [f"{i // 4:02}:{i % 4 * 15:02}" for i in range(96)], **daily_profiles()}
            )
        else:
            frame = pd.read_csv(base_dir / str(spec.grid.profiles))
        at_s = [
            int(t[:2]) * 3600 + int(t[3:5]) * 60 - start.hour * 3600 - start.minute * 60 for t in frame.time
        ]
        rows = np.searchsorted(at_s, np.arange(slots) * slot_s, "right") - 1
        for table in POWER_TABLES:
            for row, profile in enumerate(net[table].get("profile", ())):
                if isinstance(profile, str) and profile:
                    factors[table][:, row] = frame[profile].to_numpy()[rows]
    forecast = Powers(
        {t: f * net[t].p_mw.to_numpy(float) for t, f in factors.items()},
        {t: f * (0.0 if t == "gen" else net[t].q_mvar.to_numpy(float)) for t, f in factors.items()},
    )
    dgs = resolve_dgs(net, spec)
    faults, events = resolve_events(net, spec, dgs, base_dir)
    if require_fault and not faults:
        raise InputError("the study needs a [[fault]]")
    return Study(
        name=name,
        net=net,
        start=start,
        duration_s=duration_s,
        slot_s=slot_s,
        forecast=forecast,
        actual=forecast,
        limits=resolve_limits(net, spec.limits),
        load_priority=load_column(net, spec, "priority", 1.0),
        load_has_breaker=load_column(net, spec, "breaker", True),
        switching=resolve_switching(net, spec),
        dgs=dgs,
        faults=faults,
        events=events,
        cold_load=ColdLoad(spec.cold_load.extra, max(seconds(spec.cold_load.decay_minutes), 1)),
        agent=AgentSettings(**spec.agent.model_dump()),
        solver=SolverSettings(**spec.solver.model_dump()),
        reliability=resolve_reliability(net, spec),
    )
