"""A grid without a study, as mosaik-pandapower-2 takes it: nothing about it is checked or changed."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from restoration_agent.errors import InputError
from restoration_agent.study.grids.read import quietly, read_grid_file
from restoration_agent.study.limits import resolve_limits
from restoration_agent.study.powers import powers
from restoration_agent.study.schema import LimitsTable
from restoration_agent.study.study import Study
from restoration_agent.study.timeline import EPOCH

SOURCES = ("json", "xlsx", "net", "simbench", "network_function")
SIMBENCH_SLOT_S = 900
FOREVER_S = 10**12


def read_plain(params: Mapping[str, Any]) -> tuple[pp.pandapowerNet, dict[tuple[str, str], Any]]:
    """The net, and SimBench's absolute values by table and column."""
    given = [source for source in SOURCES if params.get(source) is not None]
    if len(given) != 1:
        raise InputError(f"Grid needs exactly one of study, {', '.join(SOURCES)}")
    source, value = given[0], params[given[0]]
    if source == "net":
        if not isinstance(value, pp.pandapowerNet):
            raise InputError("Grid: net must be a pandapowerNet; to another process, pass a file as json")
        return value, {}
    if source == "network_function":
        import pandapower.networks

        if not callable(function := getattr(pandapower.networks, value, None)):
            raise InputError(f"Grid: pandapower.networks has no function {value!r}")
        return function(**params.get("params", {})), {}
    if source == "simbench":
        import simbench

        with quietly():
            net = simbench.get_simbench_net(value)
            return net, simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    return read_grid_file(Path(value), f".{source}"), {}


def plain_study(net: pp.pandapowerNet, series: Mapping[tuple[str, str], Any]) -> Study:
    """The default rules, for as long as the World runs."""
    slots = max((len(frame) for frame in series.values()), default=1)
    given = powers(net, [], slots)
    for (table, column), frame in series.items():
        if len(frame) == slots:
            getattr(given, column)[table][:, net[table].index.get_indexer(frame.columns)] = frame.to_numpy(
                float
            )
    return Study(
        name=str(net.name),
        net=copy.deepcopy(net),
        start=EPOCH,
        duration_s=FOREVER_S,
        slot_s=SIMBENCH_SLOT_S if series else FOREVER_S,
        forecast=given,
        actual=given,
        limits=resolve_limits(net, LimitsTable()),
        load_priority=np.ones(len(net.load)),
        load_has_breaker=np.ones(len(net.load), bool),
    )
