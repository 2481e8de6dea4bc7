"""Seeded tiny grids, and their optimum by exhaustive search.

Only `checks` calls the package, and only through its public interface. To look at one seed:

    python -m testbed.exhaustive wide 17
"""

from testbed.exhaustive.as_study import as_study
from testbed.exhaustive.families import FAMILIES, random_grid
from testbed.exhaustive.on_slots import optimum
from testbed.exhaustive.search import optimum_in_seconds

__all__ = ["FAMILIES", "as_study", "optimum", "optimum_in_seconds", "random_grid"]
