"""The planner against exhaustive search. The benchmark takes more seeds.

`python -m testbed.exhaustive FAMILY SEED` shows a seed's grid, plan and optimum.
"""

import pytest

from testbed.exhaustive.checks import NEAR, checks

SEEDS = {"narrow": range(17), "wide": range(22), "devices": range(12)}


@pytest.mark.slow
@pytest.mark.parametrize(("family", "seed"), [(family, seed) for family in SEEDS for seed in SEEDS[family]])
def test_the_plan_is_safe_and_optimal_and_its_figures_are_true(family, seed):
    found = checks(family, seed, pandapower=seed % 6 == 0)
    assert NEAR in found or not all(found.values()), "the search must find a safe plan to compare with"
    assert [claim for claim, holds in found.items() if not holds] == []
