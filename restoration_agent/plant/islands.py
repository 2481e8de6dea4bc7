"""Which grid-forming unit holds which part, and what becomes of it when that part meets another source."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from restoration_agent.plant.switchgear import Switchgear
from restoration_agent.plant.units import Unit


def part_of(switchgear: Switchgear, zones: Iterable[int]) -> np.ndarray:
    """Marks all that the closed switches join to these zones."""
    label = switchgear.topology.parts(switchgear.closed)
    return np.isin(label, label[list(zones)])


def can_form(unit: Unit, switchgear: Switchgear, live: np.ndarray) -> bool:
    return not (part_of(switchgear, [unit.zone]) & (live | switchgear.faulted)).any()


def meeting(row: int, formers: Sequence[Unit], switchgear: Switchgear, live: np.ndarray) -> list[Unit]:
    """The units whose islands this switch is about to join to another live part, the smaller first."""
    one, other = switchgear.topology.sides[row]
    if not formers or not (live[one] and live[other]) or part_of(switchgear, [one])[other]:
        return []
    joined = part_of(switchgear, [one, other])
    return sorted((unit for unit in formers if joined[unit.zone]), key=lambda unit: unit.rating.p_max_mw)
