"""Are the relaxations what they claim to be? A schedule that the AC power flow accepts must fit into them."""

import math

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.blocks import first_blocks
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.relaxation import Relaxation
from restoration_agent.planner.bound.slotwise import COST_SIZE, Slotwise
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
    incumbents.round_promising(1)
    if (best := incumbents.best) is None or not problem.area.arcs:
        return False
    outline = Outline(problem, covering=True)
    costs = [relaxed_cost(Backbone(problem, True, outline, surplus), best) for surplus in (False, True)]
    return max(costs) > best.objective + ROUNDING


def relaxed_cost(backbone, schedule):
    """The least F^re of the whole problem's relaxation, with the schedule's steps."""
    problem = backbone.problem
    blocks = [block._replace(on_average=True) for block in first_blocks(problem)]
    windows = [(step.period, step.period) for step in schedule.steps] or [(0, problem.periods.count)]
    model = Relaxation(backbone, blocks, windows, Deadline(), np.zeros_like(problem.waiting))
    with model.decisions.fixed(schedule.steps):
        return model.tighten(20, 1e-4).objective


def slotwise_bound(backbone, schedule, prices, work=math.inf):
    slotwise = Slotwise(backbone, schedule, prices, Deadline())
    for phase in slotwise.phases:
        phase.tree.known += 10 * COST_SIZE * (work == math.inf)  # so that its own cost hides no error
        phase.grow(work, math.inf)
    return slotwise.bound
