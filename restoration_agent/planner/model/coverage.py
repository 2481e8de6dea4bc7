"""What the model cannot state, and where its optimum is no bound on all the plans that a study allows."""

from __future__ import annotations

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.planner.model.data import Data
from restoration_agent.planner.network.topology import abnormal_loops
from restoration_agent.planner.problem.area import DARK
from restoration_agent.planner.problem.problem import Problem


def refuse_what_is_not_modelled(problem: Problem) -> None:
    network, controllers = problem.grid.network, problem.grid.controllers.settings
    branches = network.branches
    charged = branches.shunt_start.any() or branches.shunt_end.any()
    for present, what in (
        (network.units.zip_shares.any(), "voltage-dependent loads"),
        (not branches.symmetric, "an asymmetric impedance"),
        (charged and not network.charges_open_branches, "the power flow option neglect_open_switch_branches"),
        *(
            (c.continuous, f"the continuous tap controller of {c.element} {c.indices[0]}")
            for c in controllers
        ),
    ):
        if present:
            raise InputError(
                f'[solver] method = "monolithic" and the model file cannot model {what}; '
                "the default method can"
            )


def why_no_bound(data: Data) -> str | None:
    """A way in which a plan could do better than the model allows, if there is one."""
    problem, grid, area, units = data.problem, data.grid, data.area, data.grid.network.units
    whole_grid = grid.switching.scope == "grid"
    in_scope = (area.region_of_zone >= 0) | ((area.region_of_zone != DARK) & (area.rerouted | whole_grid))
    limited = (np.isfinite(units.q_min_mvar) | np.isfinite(units.q_max_mvar))[data.circuit.holders]
    reasons = {
        "it leaves the healthy feeders as they are": whole_grid and not problem.whole_grid,
        "it opens no loop that is closed at the start": (
            in_scope[grid.network.switch_zones[area.on_normal_loops]].any()
            or abnormal_loops(grid.network, problem.state.closed).any()
        ),
        "it adds new cold load to old": (
            problem.loads.comes_back_cold & problem.supplied & ~np.isnan(problem.state.back_since_s)
        ).any(),
        "which of several generators reaches its Q limit depends on the power flow": limited.sum() > 1,
        "it assumes a range for a generator's reactive power": data.ranges.assumed,
        "the net's own limits cut set-points": np.isfinite(units.drawn_range[grid.device_units]).any(),
    }
    return next((reason for reason, applies in reasons.items() if applies), None)
