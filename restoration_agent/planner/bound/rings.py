"""No ring of regions may supply itself: (11) to (13), as cuts that are added where they are broken."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from restoration_agent.planner.problem.area import Arc
from restoration_agent.planner.programs.linear import LinearProgram, Sum, total

WHOLE = 10_000  # SciPy's flows are integers
NOTICEABLE = 0.01  # of a region's supply


def cut_rings(program: LinearProgram, uses: dict[Arc, Sum], regions: int, values: np.ndarray) -> None:
    """Into any set of regions leads at least as much supply as one of them has."""
    arcs = list(uses)
    parents, children = np.array([(arc.parent, arc.child) for arc in arcs], int).reshape(-1, 2).T % (
        regions + 1
    )
    levels = np.round(WHOLE * values[[use.column for use in uses.values()]]).astype(np.int32)
    used = levels > 0
    graph = csr_matrix((levels[used], (parents[used], children[used])), shape=(regions + 1, regions + 1))
    live = np.bincount(children, levels, regions + 1)
    _, ring = connected_components(graph, connection="strong")
    # Supply enters a ring at a region with two parents, or at none. Other regions' cuts follow from those.
    suspects = np.bincount(children[used], minlength=regions + 1) > 1
    suspects[np.unique(ring, return_index=True)[1]] = True
    suspects &= np.bincount(ring)[ring] > 1
    for region in np.flatnonzero(suspects).tolist():
        if not suspects[region]:
            continue
        most = maximum_flow(graph, regions, region)
        if most.flow_value < live[region] - NOTICEABLE * WHOLE:
            inside = np.zeros(regions + 1, bool)
            inside[breadth_first_order(((graph - most.flow) > 0).T.tocsr(), region)[0]] = True
            entering = np.flatnonzero(inside[children] & ~inside[parents]).tolist()
            supply = total(uses[arcs[number]] for number in np.flatnonzero(children == region).tolist())
            program.at_most(supply, total(uses[arcs[number]] for number in entering))
            suspects &= ~inside
