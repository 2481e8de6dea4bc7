"""Are the relaxations what they claim to be? A schedule that the AC power flow accepts must fit into them."""

import math
from dataclasses import replace

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.blocks import first_blocks
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.phase import COST_SIZE, Phase
from restoration_agent.planner.bound.relaxation import Relaxation
from restoration_agent.planner.bound.slotwise import Slotwise
from restoration_agent.planner.problem.problem import Problem, Schedule, Step
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.branch_exchange import branch_exchanges
from restoration_agent.planner.search.configurations import spanning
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


def hidden_by_the_chains(study, seed, count):
    """Of so many random states, those that the compact snapshot prices too high; and how many were tried.

    The limits are drawn in until the state only just keeps them, so that any error shows.
    """
    problem, random = problem_of(study).over_the_whole_grid, np.random.default_rng(seed)
    hidden, tried = [], 0
    forest = spanning(problem.area, problem.state.closed)
    for number in range(count):
        exchanges = list(branch_exchanges(problem.area, forest, problem.state.closed))
        trial = exchanges[random.integers(len(exchanges))].made(problem.area, forest) if exchanges else forest
        steps = (Step(0, problem.area.positions(trial.values())),)
        shed = random.random(len(problem.waiting)) < 0.3 * (number % 3 > 0)
        on = problem.reachable(steps) & ~(problem.loads.optional & shed)[:, None]
        points = problem.points(steps, on)
        values = points.readings(points.drawn)
        if not np.isnan(values).any():
            forest, tried = trial, tried + 1
            tight = _only_just(problem, values, at_each_bus=number % 2)
            if any(_is_hidden(tight, steps, on, surplus, random) for surplus in (False, True)):
                hidden.append(number)
    return hidden, tried


def _only_just(problem, values, at_each_bus):
    limits, nodes, worst = problem.grid.envelope, problem.grid.network.node_count, values.max(axis=1)
    for voltages in (worst[:nodes], worst[nodes : 2 * nodes]):
        dead = worst[nodes : 2 * nodes] == 0
        voltages[dead | (not at_each_bus)] = voltages.max()
    worst[2 * nodes :] = np.maximum(worst[2 * nodes :], 0.1)  # every rating has room for a line's charging
    ceiling = np.where(np.isinf(limits.ceiling), np.inf, worst[:, None] + 1e-5)
    grid = replace(problem.grid, envelope=replace(limits, ceiling=ceiling))
    return Problem(grid, problem.state, whole_grid=True)


def _is_hidden(problem, steps, on, surplus, random):
    outline, last = Outline(problem, covering=True), problem.periods.count - 1
    # Against a schedule with all on, the caps on the losses take every load to be on.
    known = on & on[problem.waiting, last].all()
    idle = Schedule(steps, known, np.zeros((len(problem.grid.devices), last + 1)), 0)
    backbone = Backbone(problem, True, outline, surplus)
    phase = Phase(backbone, [[last]], np.zeros(len(idle.dispatch)), idle, Deadline(), 1e-3)
    used, share = set(outline.image_of(steps[0].closed).values()), random.choice([0.2, 1])
    known = [
        n for n, arc in enumerate(outline.arcs) if not outline.loops[arc.switch] and random.random() < share
    ]
    phase.narrow({number: int(outline.arcs[number] in used) for number in known})
    with phase.decisions.fixed(steps):
        least_mwh = phase.tighten(30, 1e-4).objective * phase.tree.hours[0]
    return least_mwh > problem.loads.weighted_mwh[~on[:, last], last].sum() + ROUNDING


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
        if work == math.inf:  # so that its own cost hides no error
            phase.tree.known = np.minimum(phase.tree.known + 10 * COST_SIZE, phase.whole_loads.most)
        phase.grow(work, math.inf)
    return slotwise.bound
