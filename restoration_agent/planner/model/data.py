"""The model's sets and parameters."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from restoration_agent.planner.model.circuit import Circuit
from restoration_agent.planner.model.ranges import Ranges
from restoration_agent.planner.problem.grid import NO_FORMER
from restoration_agent.planner.problem.problem import Problem

BEFORE = -1  # as a period: the state at the start


class Data:
    """Step 0 is the state at the start. Switches, units and devices have their numbers in the Grid."""

    def __init__(self, problem: Problem, fuel_weight: float = 0.0) -> None:
        self.fuel_weight = fuel_weight
        self.problem, self.grid, self.area = problem, problem.grid, problem.area
        self.periods = list(range(problem.periods.count))
        self.steps = list(range(1, min(problem.max_steps, problem.periods.count) + 1))
        self.all_steps = [0, *self.steps]
        self.regions = list(range(self.area.count))
        self.switches = self.area.switches.tolist()
        self.arcs = dict(enumerate(self.area.arcs))
        self.arcs_of: dict[int, list[int]] = {}  # by switch that can supply something
        self.arcs_into: dict[int, list[int]] = {region: [] for region in self.regions}
        self.arcs_from: dict[int, list[int]] = {region: [] for region in self.area.arcs_from}
        for number, arc in self.arcs.items():
            self.arcs_of.setdefault(arc.switch, []).append(number)
            self.arcs_into[arc.child].append(number)
            self.arcs_from[arc.parent].append(number)
        self.links = list(self.arcs_of)
        self.formers = [switch for switch in self.links if self.grid.forming[switch]]
        self.sources = [NO_FORMER, *self.formers]  # the external grids count as one
        self.region_of_unit = self.area.region_of_unit.tolist()
        self.waiting = np.flatnonzero(problem.waiting).tolist()
        self.loads = [unit for unit in self.waiting if self.grid.loads.is_load[unit]]
        self.optional = np.flatnonzero(problem.loads.optional).tolist()
        self.devices = dict(enumerate(self.grid.devices))
        self.controls = [(n, c) for n, device in self.devices.items() for c in range(len(device.controls))]
        self.circuit = Circuit(problem)
        self.ranges = Ranges(problem, self.circuit)
        # Where relief finds no power flow at all, no limit applies, and so no equation of the flow does.
        limited = np.isfinite(self.grid.envelope.ceiling).any(axis=0)
        self.flow_periods = [period for period in self.periods if limited[problem.periods.slots[period]]]

    def sources_of_regions(self, closed: np.ndarray) -> dict[int, int]:
        """By region: the forming switch that supplies it under these positions; else NO_FORMER, or DEAD."""
        pairs = zip(self.area.region_of_zone.tolist(), self.grid.former_of_zone(closed).tolist(), strict=True)
        return {region: source for region, source in pairs if region >= 0}

    @cached_property
    def first_source(self) -> dict[int, int]:
        return self.sources_of_regions(self.problem.state.closed)
