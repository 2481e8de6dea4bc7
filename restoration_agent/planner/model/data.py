"""The model's sets and parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, ConstraintList

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.problem.area import DARK, HEALTHY
from restoration_agent.planner.problem.problem import Problem


class Data:
    """Step 0 is the state at the start. Points are buses, fused where a switch stays closed."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.grid, self.area = problem, problem.grid, problem.area
        self.backbone = backbone = Backbone(problem, fold=False)
        self.periods = list(range(problem.periods.count))
        self.steps = list(range(1, min(problem.max_steps, problem.periods.count) + 1))
        self.all_steps = [0, *self.steps]
        self.regions = list(range(self.area.count))
        self.switches = self.area.switches.tolist()
        self.arcs = dict(enumerate(self.area.arcs))
        self.arcs_of: dict[int, list[int]] = {}  # by switch that can supply something
        for number, arc in self.arcs.items():
            self.arcs_of.setdefault(arc.switch, []).append(number)
        self.links = list(self.arcs_of)
        self.points = np.flatnonzero(backbone.region != DARK).tolist()
        self.branches = np.flatnonzero(backbone.region[backbone.start] != DARK).tolist()
        self.waiting = np.flatnonzero(problem.waiting).tolist()
        self.optional = np.flatnonzero(problem.loads.optional).tolist()
        self.dgs = list(range(len(self.grid.devices)))
        holds_voltage = ~np.isnan(self.grid.network.units.vm_set_pu) & (self.area.region_of_unit != DARK)
        self.regulators = [
            u
            for u in np.flatnonzero(holds_voltage).tolist()
            if backbone.point_of_unit[u] not in backbone.sources
        ]
        peak_mva = np.abs(problem.demand).max(axis=1).sum() * (1 + self.grid.loads.cold_load.extra)
        charging_mva = np.abs(self.grid.network.branches.shunt_end).sum() * 2 + np.abs(backbone.shunt).sum()
        self.big_mva = float(3 * (peak_mva + charging_mva + sum(dg.s_max_mva for dg in self.grid.devices)))

    def ends(self, switch: int) -> tuple[int, int]:
        switches = self.grid.network.switches
        return int(self.backbone.point[switches.start[switch]]), int(
            self.backbone.point[switches.end[switch]]
        )


def family(model: ConcreteModel, name: str) -> Any:
    """Adds an empty list of constraints, and returns the function that fills it."""
    model.add_component(name, constraints := ConstraintList())
    return lambda relation: None if relation is True else constraints.add(relation)


def live_in_step(model: ConcreteModel, region: int, step: int) -> Any:
    return model.x[region, step] if region >= 0 else int(region == HEALTHY)


def live_in_period(model: ConcreteModel, region: int, period: int) -> Any:
    return model.x_t[region, period] if region >= 0 else int(region == HEALTHY)


def running(model: ConcreteModel, data: Data, unit: int, period: int) -> Any:
    """L for any unit."""
    return model.on[unit, period] if data.problem.waiting[unit] else int(data.problem.on_anyway[unit, period])
