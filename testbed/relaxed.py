"""Are the relaxations what they claim to be? A schedule that the AC power flow accepts must fit into them."""

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.blocks import first_blocks
from restoration_agent.planner.bound.effort import Effort
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.relaxation import Relaxation
from restoration_agent.planner.bound.slotwise import slotwise_bounds
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.proposals import propose
from testbed.small import problem_of

ROUNDING = 1e-5


def cut_off(study):
    """Whether a relaxation prices the search's best schedule above its true cost."""
    problem = problem_of(study)
    incumbents = Incumbents(problem, 0.01, Deadline(), lambda _: None)
    propose(incumbents, [])
    if (best := incumbents.best) is None or not problem.area.arcs:
        return False
    none = np.zeros(len(problem.loads.optional), bool)
    blocks = [block._replace(on_average=True) for block in first_blocks(problem)]
    windows = [(step.period, step.period) for step in best.steps] or [(0, problem.periods.count)]
    backbone = Backbone(problem, True, Outline(problem, covering=True))
    model = Relaxation(backbone, blocks, windows, Deadline(), none)
    with model.decisions.fixed(best.steps):
        whole = model.tighten(20, 1e-4).objective
    prices = np.maximum(incumbents.pickup(best.steps).fuel_prices, 0)
    by_periods, _ = next(slotwise_bounds(backbone, best.steps, prices, none, 0.01, Effort(Deadline())))
    return max(whole, by_periods) > best.objective + ROUNDING
