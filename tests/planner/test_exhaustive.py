"""The planner against exhaustive search. The benchmark takes more seeds."""

import pytest

import restoration_agent as ra
from testbed.exhaustive import as_study, optimum, random_grid
from testbed.referee import played_weighted_mwh
from testbed.small import problem_of, solved

GAP, ROUNDING = 0.01, 1e-6


@pytest.mark.parametrize("seed", range(33))
def test_bound_optimum_and_objective(tmp_path, seed):
    grid = random_grid(seed)
    study = ra.load_study(**as_study(grid, tmp_path))
    low, high = optimum(grid, generous=True) - ROUNDING, optimum(grid, generous=False) + ROUNDING

    on_slots = solved(problem_of(study), GAP)
    assert on_slots.bound <= high
    assert low <= on_slots.objective <= high / (1 - GAP)

    result = ra.plan(study)
    (plan,) = result.plans
    assert plan.bound <= high and low <= plan.objective
    # Where the best schedule has no safe order in seconds, the plan must say that it falls short.
    assert plan.objective <= high / (1 - GAP) or plan.status != "optimal"
    assert played_weighted_mwh(study, result.commands) == pytest.approx(plan.weighted_ens_mwh)
