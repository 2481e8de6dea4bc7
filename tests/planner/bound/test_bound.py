"""The bound on grids that are too large for exhaustive search."""

import numpy as np
import pytest

import restoration_agent as ra
from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.effort import Effort
from restoration_agent.planner.bound.slotwise import slotwise_bounds
from restoration_agent.planner.programs.linear import Deadline
from testbed.exhaustive import as_study, optimum, random_grid
from testbed.real_grids import binding_study, sampled_faults, with_fault
from testbed.relaxed import cut_off
from testbed.small import problem_of, small_net, solved, study_of


def test_a_lateral_that_forks_is_folded_once():
    net = small_net("S-A S-D D-E E-F E-G", "A-D", dict.fromkeys("AFG", 1))
    grid = Backbone(problem_of(study_of(net)), fold=True)
    assert grid.demand[grid.kept, 0].real.sum() == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("name", ["mv_oberrhein", "1-MV-rural--0-sw", "cigre_mv", "case33bw"])
def test_no_relaxation_cuts_off_a_safe_schedule(name):
    study = binding_study(name, minutes=90)
    assert not any(cut_off(with_fault(study, *fault)) for fault in sampled_faults(study, 6, seed=1)[:6])


@pytest.mark.parametrize("seed", range(20))
def test_the_bound_for_large_outages_holds_at_any_fuel_price(tmp_path, seed):
    grid = random_grid(seed)
    problem = problem_of(ra.load_study(**as_study(grid, tmp_path)))
    prices = np.random.default_rng(seed).uniform(0, 2) * np.isfinite(problem.state.energy_mwh)
    rounds = slotwise_bounds(
        Backbone(problem, True),
        solved(problem).best.steps,
        prices,
        problem.loads.optional,
        0,
        Effort(Deadline()),
    )
    assert max(bound for bound, _ in rounds) <= optimum(grid, generous=False) + 1e-6
