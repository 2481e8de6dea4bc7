"""The whole model, in the paper's order."""

from __future__ import annotations

from pyomo.environ import ConcreteModel

from restoration_agent.errors import InputError
from restoration_agent.planner.model import flow, generation, objectives, pickup, radiality, timing, variables
from restoration_agent.planner.model.data import Data
from restoration_agent.planner.problem.problem import Problem
from restoration_agent.planner.programs.linear import Deadline

FAMILIES = (
    variables.configuration_variables,
    variables.period_variables,
    radiality.orientation,  # (5) to (7)
    radiality.one_parent,  # (8), (9)
    radiality.no_islands,  # (11) to (13)
    radiality.switch_operations,  # (14)
    timing.time_mapping,  # (15)
    timing.step_times,  # (16)
    timing.status_by_period,
    pickup.pickup_needs_supply,  # (17)
    pickup.no_interruption,  # (18)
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
    generation.voltage_control,
    objectives.reliability,  # (2)
    objectives.switching,  # (3)
    objectives.losses,  # (4)
)


def build_model(problem: Problem, deadline: Deadline) -> tuple[ConcreteModel, Data]:
    """Without an objective: `solve` takes the three in turn, as (1) asks."""
    network = problem.grid.network
    if network.units.zip_shares.any():
        raise InputError('[solver] method = "monolithic" cannot model voltage-dependent loads')
    if not network.branches.symmetric:
        raise InputError('[solver] method = "monolithic" cannot model an asymmetric impedance')
    model, data = ConcreteModel("restoration"), Data(problem)
    for family in FAMILIES:
        deadline.check()
        family(model, data)
    return model, data
