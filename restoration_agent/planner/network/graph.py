"""Graph searches on edge lists. The graphs are small and many, so a library's set-up would dominate."""

from __future__ import annotations

import numpy as np

FEW_EDGES = 120  # up to here a plain loop beats the array operations


def components(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A label for each of `count` vertices, equal for those that the edges connect.

    The labels count up from zero in the order of each component's first vertex.
    """
    if count + len(start) <= 2 * FEW_EDGES:
        return _by_union(count, start, end)
    first = first_connected(count, start, end)
    return (np.cumsum(first == np.arange(count)) - 1)[first]


def first_connected(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each vertex, the lowest one that it is connected to."""
    first = np.arange(count)
    while len(start):
        np.minimum.at(first, np.maximum(start, end), np.minimum(start, end))
        while np.count_nonzero((further := first[first]) != first):
            first = further[further]
        start, end = first[start], first[end]
        apart = start != end
        start, end = start[apart], end[apart]
    return first


def _by_union(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    parent = list(range(count))
    for one, other in zip(start.tolist(), end.tolist(), strict=True):
        while (above := parent[one]) != one:
            one = above
        while (above := parent[other]) != other:
            other = above
        if one < other:
            parent[other] = one
        else:
            parent[one] = other
    # A parent comes before its children, so it holds its label by the time they ask.
    found = 0
    for vertex, above in enumerate(parent):
        if above == vertex:
            parent[vertex] = found
            found += 1
        else:
            parent[vertex] = parent[above]
    return np.array(parent, int)


def on_cycles(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Which edges are no bridges: those that a spanning forest leaves over, and the paths that they close."""
    ends = list(zip(start.tolist(), end.tolist(), strict=True))
    around: list[list[int]] = [[] for _ in range(count)]
    for edge, (one, other) in enumerate(ends):
        around[one].append(edge)
        around[other].append(edge)
    depth, above, via = [-1] * count, list(range(count)), [-1] * count
    spare = set()
    for root in range(count):
        if depth[root] >= 0:
            continue
        depth[root], reached = 0, [root]
        for vertex in reached:
            for edge in around[vertex]:
                if edge != via[vertex]:
                    one, other = ends[edge]
                    far = other if one == vertex else one
                    if depth[far] < 0:
                        depth[far], above[far], via[far] = depth[vertex] + 1, vertex, edge
                        reached.append(far)
                    else:
                        spare.add(edge)
    marked = set(spare)
    for edge in spare:
        one, other = ends[edge]
        while one != other:
            if depth[one] < depth[other]:
                one, other = other, one
            marked.add(via[one])
            one = above[one]
    looped = np.zeros(len(ends), bool)
    looped[list(marked)] = True
    return looped
