"""The whole model, in the paper's order."""

from __future__ import annotations

from pyomo.environ import ConcreteModel, Objective

from restoration_agent.planner.model import (
    flow,
    generation,
    islands,
    objectives,
    pickup,
    radiality,
    taps,
    timing,
    variables,
)
from restoration_agent.planner.model.coverage import refuse_what_is_not_modelled
from restoration_agent.planner.model.data import Data
from restoration_agent.planner.problem.problem import Problem
from restoration_agent.planner.programs.linear import Deadline

FAMILIES = (
    variables.configuration_variables,
    variables.period_variables,
    variables.flow_variables,
    variables.helper_variables,
    radiality.orientation,  # (5) to (7)
    radiality.one_parent,  # (8), (9)
    radiality.no_isolated_loops,  # (11) to (13)
    radiality.switch_operations,  # (14)
    timing.time_mapping,  # (15)
    timing.step_times,  # (16)
    timing.status_by_period,
    pickup.pickup_needs_supply,  # (17)
    pickup.no_interruption,  # (18)
    pickup.cold_load,
    flow.current_limits,  # (19)
    flow.open_switch_flows,  # (20)
    flow.voltage_limits,  # (21)
    flow.voltage_drop,  # (22)
    flow.power_balance,  # (23), (24)
    flow.current_cones,  # (25)
    generation.apparent_power,  # (26)
    generation.energy,  # (27)
    generation.power_limits,  # (28)
    generation.start_up,  # (29)
    generation.one_direction,
    generation.voltage_control,
    taps.tap_positions,
    taps.tap_voltages,
    islands.island_borders,
    islands.no_islanding,
    islands.load_steps,
    objectives.reliability,  # (2)
    objectives.switching,  # (3)
    objectives.operation,  # (4)
)


def build_model(problem: Problem, deadline: Deadline, fuel_weight: float = 0.0) -> tuple[ConcreteModel, Data]:
    """With the first objective of (1). `solve.stages` takes the three in turn."""
    refuse_what_is_not_modelled(problem)
    model, data = ConcreteModel("restoration"), Data(problem, fuel_weight)
    for family in FAMILIES:
        deadline.check()
        family(model, data)
    model.objective = Objective(expr=model.reliability)
    return model, data
