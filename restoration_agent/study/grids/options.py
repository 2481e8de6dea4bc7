"""The net's power flow options: those that change the physics are followed, the others dropped.

What is only a change of data is written into the tables. The rest stays in `user_pf_options`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from restoration_agent.errors import InputError
from restoration_agent.study.grids.mending import ZIP_COLUMNS, told
from restoration_agent.study.select import labels
from restoration_agent.study.study import Powers

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# The values that each may take; the first is pandapower's default.
CHOICES: dict[str, tuple[Any, ...]] = {
    "enforce_q_lims": (False, True),
    "enforce_p_lims": (False, True),
    "voltage_depend_loads": (True, False),
    "consider_line_temperature": (False, True),
    "calculate_voltage_angles": (True, False, "auto"),
    "neglect_open_switch_branches": (False, True),
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
}
NOT_FOLLOWED = {
    "distributed_slack": "the external grids take up all of the balance",
    "tdpf": "the lines' resistance does not rise with their current",
}
ALPHA_PER_KELVIN = 0.004  # pandapower's, where the line table has no alpha
LIMITED = {"enforce_p_lims": ("p_mw", ("sgen", "gen")), "enforce_q_lims": ("q_mvar", ("sgen",))}


def follow_options(
    net: pandapowerNet, enforce_q_lims: bool | None, notes: list[str], warnings: list[str]
) -> None:
    given = dict(net.get("user_pf_options") or {})
    if enforce_q_lims is not None:
        given["enforce_q_lims"] = enforce_q_lims
    options = _physical(given)
    if options:
        notes.append(
            f"Power flow options: {', '.join(f'{key} = {value}' for key, value in options.items())}."
        )
    if others := [key for key in given if key not in (*CHOICES, *NOT_FOLLOWED, "switch_rx_ratio")]:
        notes.append(f"The grid's other power flow options ({', '.join(others)}) give way to the defaults.")
    warnings += [
        f"The grid's option {key} is not followed: {so}."
        for key, so in NOT_FOLLOWED.items()
        if given.get(key)
    ]

    if not options.pop("voltage_depend_loads", True):
        net.load[list(ZIP_COLUMNS)] = 0.0
    if options.pop("consider_line_temperature", False):
        _warm_lines(net)
    if options.get("calculate_voltage_angles") == "auto":
        high = set(net.bus.index[net.bus.vn_kv > 70])  # pandapower's rule
        options["calculate_voltage_angles"] = bool(high & set(net.line.from_bus) & set(net.line.to_bus))
    if options.get("enforce_q_lims"):
        notes += _capability_curves(net)
    net.pop("q_capability_characteristic", None)
    for table in ("sgen", "gen"):
        net[table]["reactive_capability_curve"] = False
    net.user_pf_options = options


def _physical(given: dict[str, Any]) -> dict[str, Any]:
    """Those that differ from pandapower's defaults, as plain values."""
    options = {}
    for key, choices in CHOICES.items():
        value = given.get(key, choices[0])
        value = value.lower() if isinstance(value, str) else value
        if value not in choices:
            raise InputError(f"the grid's power flow option {key} is {value!r}; it must be one of {choices}")
        if value != choices[0]:
            options[key] = choices[choices.index(value)]
    if (ratio := given.get("switch_rx_ratio", 2)) != 2:
        if not isinstance(ratio, int | float | np.number) or not 0 <= ratio < np.inf:
            raise InputError(
                f"the grid's power flow option switch_rx_ratio is {ratio!r}; it must be 0 or more"
            )
        options["switch_rx_ratio"] = float(ratio)
    return options


def _warm_lines(net: pandapowerNet) -> None:
    line = net.line
    celsius = _column(line, "temperature_degree_celsius")
    if (missing := celsius.isna() & line.in_service).any():
        raise InputError(
            f"the grid asks for consider_line_temperature, but {labels(net, 'line', line.index[missing])} "
            "has no temperature_degree_celsius"
        )
    alpha = _column(line, "alpha").fillna(0.0) if "alpha" in line else ALPHA_PER_KELVIN
    line["r_ohm_per_km"] *= 1 + alpha * (celsius.fillna(20.0) - 20)


def _capability_curves(net: pandapowerNet) -> list[str]:
    notes, curves = [], net.get("q_capability_curve_table")
    if "q_capability_characteristic" not in net or not isinstance(curves, pd.DataFrame):
        return []
    for table in ("sgen", "gen"):
        frame = net[table]
        ids = _column(frame, "id_q_capability_characteristic")
        curved = (_column(frame, "reactive_capability_curve") == 1) & ids.isin(curves.id_q_capability_curve)
        for index in frame.index[curved]:
            points = curves[curves.id_q_capability_curve == ids[index]].sort_values("p_mw")
            for end in ("min", "max"):
                limit = np.interp(frame.at[index, "p_mw"], points.p_mw, points[f"q_{end}_mvar"])
                frame.at[index, f"{end}_q_mvar"] = limit
        notes += told(
            net, table, curved, "Reactive limits are those of the capability curve at the grid's own p_mw"
        )
    return notes


def take_bounds(net: pandapowerNet) -> tuple[Powers, Powers]:
    """The least and most that the options enforce_p_lims and enforce_q_lims let the generators' powers be.

    They move from the net to the profiles: else pandapower would also clip set-points, unseen by the agent.
    """
    least, most = Powers({}, {}), Powers({}, {})
    for option, (column, tables) in LIMITED.items():
        for table in tables if net.user_pf_options.get(option) else ():
            low, high = (_column(net[table], f"{end}_{column}").to_numpy() for end in ("min", "max"))
            getattr(least, column)[table], getattr(most, column)[table] = low, high
            net[table][column] = np.fmin(np.fmax(net[table][column], low), high)
    net.user_pf_options.pop("enforce_p_lims", None)
    if net.user_pf_options.get("enforce_q_lims"):
        net.sgen["min_q_mvar"] = net.sgen["max_q_mvar"] = np.nan
    return least, most


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    values = frame[name] if name in frame else pd.Series(np.nan, frame.index)
    return pd.to_numeric(values, errors="coerce").astype(float)


def limits_not_kept(net: pandapowerNet, notes: list[str], warnings: list[str]) -> None:
    """Names the ratings and devices in the grid's tables that a power flow, and so a study, passes over."""

    def has(table: str, *columns: str) -> pd.Series:
        # pandapower's converters write 1e9 for no limit.
        given = pd.concat([_column(net[table], column).abs() < 1e8 for column in columns], axis=1)
        return given.any(axis=1) & net[table].in_service

    if not net.user_pf_options.get("enforce_q_lims"):
        unkept = has("gen", "min_q_mvar", "max_q_mvar") & ~net.gen.slack
        warnings += [
            f"{text} To keep them, add enforce_q_lims = true to [grid]."
            for text in told(
                net, "gen", unkept, "As in a plain runpp, a gen holds its voltage beyond its reactive limits"
            )
        ]
    bounds = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
    notes += told(
        net, "ext_grid", has("ext_grid", *bounds), "The P and Q limits of an external grid are not kept"
    )
    notes += told(
        net, "gen", has("gen", *bounds) & net.gen.slack, "The P and Q limits of a slack gen are not kept"
    )
    notes += told(net, "impedance", net.impedance.in_service, "An impedance has no limit on its loading")
    for table in ("ward", "xward"):
        notes += told(
            net, table, net[table].in_service, "A ward is live with its bus, and neither switched nor counted"
        )
    if isinstance(devices := net.pop("protection", None), pd.DataFrame) and len(devices):
        notes.append("The grid's protection table is not run; see protection and fuses in [switching].")
