"""The planner against exhaustive search. The benchmark takes more seeds.

`python -m testbed.exhaustive FAMILY SEED` shows a seed's grid, plan and optimum.
"""

import pytest

from testbed.exhaustive.checks import NEAR, checks

SEEDS = {"narrow": range(17), "wide": range(22), "devices": range(12)}


@pytest.mark.slow
@pytest.mark.parametrize("family", SEEDS)
def test_plans_are_safe_and_optimal_and_their_figures_true(family):
    found = {seed: checks(family, seed, pandapower=seed % 6 == 0) for seed in SEEDS[family]}
    failed = [(seed, claim) for seed in found for claim, holds in found[seed].items() if not holds]
    assert [(seed, claim) for seed, claim in failed if claim != NEAR] == []
    # A plan may fall short of the optimum if it says so, but seldom.
    assert len([seed for seed in found if not found[seed].get(NEAR)]) <= 1, failed
