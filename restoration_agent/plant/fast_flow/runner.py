"""The stand-in's door: what it can model, and `runpp` for all else."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandapower as pp

from restoration_agent.plant.fast_flow.branches import branches_of
from restoration_agent.plant.fast_flow.circuit import Circuit, Switched
from restoration_agent.plant.fast_flow.elements import Elements
from restoration_agent.plant.fast_flow.results import write_results
from restoration_agent.plant.fast_flow.tables import GiveWay, Tables

MODELLED = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch"),
    *("ext_grid", "gen", "load", "sgen", "storage", "shunt", "ward", "xward"),
}
# runpp's defaults. Those that are not FOLLOWED must keep them.
DEFAULTS: dict[str, Any] = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo_loading": "current",
    "switch_rx_ratio": 2,
    "enforce_q_lims": False,
    "voltage_depend_loads": True,
    "algorithm": "nr",
    "max_iteration": "auto",
    "tolerance_mva": 1e-8,
    "check_connectivity": True,
    "enforce_p_lims": False,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "neglect_open_switch_branches": False,
    "tdpf": False,
    "trafo3w_losses": "hv",
    "delta_q": 0,
}
FOLLOWED = {*list(DEFAULTS)[:6], "max_iteration"}
WITHOUT_EFFECT = {"numba", "lightsim2grid", "init", "init_vm_pu", "init_va_degree"}  # on the solution
NEWTON_ITERATIONS = 10  # runpp's default; whoever allows fewer may want to see it fail


class FastFlow:
    """It reads the whole net on each call, so the net may be edited in any way between calls."""

    def __init__(self) -> None:
        self.gave_way: str | None = None  # why the last call went to runpp
        self._circuit: Circuit | None = None

    def runpp(self, net: pp.pandapowerNet, **options: Any) -> None:
        """As `pandapower.runpp`: the same options, result tables and errors."""
        try:
            with np.errstate(all="ignore"):
                self._solve(net, _followed(net.user_pf_options, options))
            self.gave_way = None
            return
        except (GiveWay, LookupError, TypeError, ValueError) as reason:  # bad data gets runpp's own error
            self.gave_way = str(reason)
        pp.runpp(net, **options)

    def _solve(self, net: pp.pandapowerNet, options: dict[str, Any]) -> None:
        for name in _not_modelled(tuple(net)):
            if len(net[name].index):
                raise GiveWay(f"the net has a {name}")
        tables = Tables(net, MODELLED)
        branches, elements = branches_of(tables, options), Elements(tables, options)
        switched = Switched.of(tables, branches, elements)
        if self._circuit is None or not self._circuit.switched.equals(switched):
            self._circuit = Circuit(switched)
        write_results(tables, elements, self._circuit, self._circuit.solve(elements), options)
        net["converged"] = True


@functools.lru_cache(maxsize=8)
def _not_modelled(keys: tuple[str, ...]) -> list[str]:
    """Whatever takes part in a power flow has a table of results."""
    return [name for name in keys if f"res_{name}" in keys and name not in MODELLED]


def _followed(stored: dict[str, Any], passed: dict[str, Any]) -> dict[str, Any]:
    """As in runpp, an argument overrules the net's own option unless it is the default."""
    given = {key: value for key, value in stored.items() if key not in WITHOUT_EFFECT}
    for key, value in passed.items():
        if key not in WITHOUT_EFFECT and not (key in DEFAULTS and value == DEFAULTS[key]):
            given[key] = value
    for key, value in given.items():
        if key not in FOLLOWED and (key not in DEFAULTS or value != DEFAULTS[key]):
            raise GiveWay(f"the option {key}")
    options = DEFAULTS | given
    for key in ("calculate_voltage_angles", "enforce_q_lims"):
        if options[key] not in (False, True):
            raise GiveWay(f"the option {key}")
    if options["trafo_loading"] not in ("current", "power"):
        raise GiveWay("the option trafo_loading")
    if options["max_iteration"] != "auto" and options["max_iteration"] < NEWTON_ITERATIONS:
        raise GiveWay("the option max_iteration")
    return options
