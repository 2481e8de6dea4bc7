"""Copies of the regions, one for each way in, so that power and voltage cannot turn round in a relaxation."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from restoration_agent.planner.problem.area import HEALTHY, Arc, Area

GRID = -1  # the parent of the copies that a tie feeds


@dataclass(eq=False)
class Copy:
    arc: Arc
    upstream: frozenset[int]  # regions that every path to this copy passes
    parents: list[int] = field(default_factory=list)
    downstream: np.ndarray = field(
        default_factory=lambda: np.zeros(0, bool)
    )  # regions it may feed, and its own


def unfold(area: Area) -> list[Copy]:
    """Supply paths that end with the same arc share a copy. No path is left out."""
    copies = _by_arc(area)
    for copy in copies:
        copy.downstream = np.arange(area.count) == copy.arc.child
    changed = True
    while changed:
        changed = False
        for copy in reversed(copies):
            for parent in (copies[number] for number in copy.parents if number != GRID):
                more = copy.downstream & ~parent.downstream
                more[list(parent.upstream)] = False
                if more.any():
                    parent.downstream |= more
                    changed = True
    return copies


def _by_arc(area: Area) -> list[Copy]:
    copies = {arc: Copy(arc, frozenset(), [GRID]) for arc in area.arcs_from[HEALTHY]}
    feeds: dict[Arc, set[Arc]] = {}
    queue = list(copies)
    for entry in queue:
        upstream = copies[entry].upstream | {entry.child}
        for arc in area.arcs_from[entry.child]:
            if arc.child in upstream:
                continue
            feeds.setdefault(arc, set()).add(entry)
            if arc not in copies or not copies[arc].upstream <= upstream:
                copies[arc] = Copy(arc, upstream & copies[arc].upstream if arc in copies else upstream)
                queue.append(arc)
    number = {arc: position for position, arc in enumerate(copies)}
    for arc, entries in feeds.items():
        copies[arc].parents = sorted(number[entry] for entry in entries)
    return list(copies.values())
