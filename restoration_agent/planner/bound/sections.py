"""A branch as the relaxations see it: a pi section, with room for what taps and switches can change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from restoration_agent.planner.network.network import Network

INNER_VM_PU = (0.5, 1.5)  # assumed of points with no limit of their own, such as a transformer's star


class Section(NamedTuple):
    """Pairs are for the start, behind the ideal transformer, and for the end."""

    impedance: complex
    shunts: np.ndarray
    ratings: np.ndarray  # [terminal, period]: the largest current or, if `by_power`, apparent power
    ratio_squared: tuple[float, float]  # the least and the most
    by_power: bool
    impedance_error: float = 0.0  # by how much the true one may differ
    shunt_error: float = 0.0

    @property
    def exact(self) -> bool:
        return not (self.impedance_error or self.shunt_error or self.ratio_squared[0] < self.ratio_squared[1])

    @property
    def passive(self) -> bool:
        """Its losses are never negative."""
        return min(self.impedance.real, self.impedance.imag) >= self.impedance_error

    @property
    def most_current(self) -> float:
        """In the series impedance, in any safe state."""
        high = INNER_VM_PU[1] / min(self.ratio_squared[0], 1) ** 0.5
        rated = self.ratings[1].max() / (INNER_VM_PU[0] if self.by_power else 1)
        by_voltage = 2 * high / max(abs(self.impedance) - self.impedance_error, 1e-9)
        return float(min(rated + (abs(self.shunts[1]) + self.shunt_error) * high, by_voltage))


def sections_of(network: Network, loading: np.ndarray) -> list[Section]:
    """By branch. `loading` is [branch, period]."""
    branches = network.branches
    ratio = np.repeat(np.abs(branches.tap[:, None]) ** 2, 2, axis=1)
    values = np.array([branches.impedance, branches.shunt_start, branches.shunt_end])
    errors = np.zeros(values.shape)
    for group in network.tap_groups:
        ranges = np.array([group.impedance, group.shunt_start, group.shunt_end])
        ratio[group.branches], values[:, group.branches] = group.ratio_squared, ranges.mean(axis=2)
        errors[:, group.branches] = np.abs(ranges[..., 1] - ranges[..., 0]) / 2
    if not network.charges_open_branches:
        may_be_open = (network.nodes.bus_row[branches.ends] < 0).any(axis=0)
        errors[1:] += np.abs(values[1:]) * may_be_open
    errors[errors < 1e-12] = 0
    at_start = branches.rated_start * np.where(branches.by_power, 1, np.sqrt(ratio[:, 1]))
    ratings = np.column_stack([at_start, branches.rated_end])[:, :, None] * loading[:, None]
    return [
        Section(
            complex(values[0, b]),
            values[1:, b],
            ratings[b],
            (float(ratio[b, 0]), float(ratio[b, 1])),
            bool(branches.by_power[b]),
            float(errors[0, b]),
            float(errors[1:, b].max()),
        )
        for b in range(len(ratio))
    ]


def in_parallel(one: Section, other: Section, aligned: bool, parted: bool) -> Section:
    """If they can be `parted`, the other may be in the relaxation too, idle, and must then draw nothing."""
    if not aligned:
        other = other._replace(shunts=other.shunts[::-1], ratings=other.ratings[::-1])
    impedance, shunts = 1 / (1 / one.impedance + 1 / other.impedance), one.shunts + other.shunts
    high = INNER_VM_PU[1] / min(one.ratio_squared[0], 1) ** 0.5
    shunt_error = one.shunt_error + other.shunt_error
    ratings = []
    for twin in (one, other):
        whole = twin.impedance / impedance  # the series current of both over that of this one
        uneven = np.abs(shunts - whole * twin.shunts) + shunt_error + abs(whole) * twin.shunt_error
        ratings.append(abs(whole) * twin.ratings + uneven[:, None] * high ** (1 + twin.by_power))
    idle = (np.abs(other.shunts).sum() + 2 * other.shunt_error) * parted
    return one._replace(
        impedance=impedance,
        shunts=shunts,
        ratings=np.minimum(*ratings) if one.by_power == other.by_power else np.full_like(one.ratings, np.inf),
        impedance_error=one.impedance_error / 2,
        shunt_error=float(shunt_error + idle / max(1 - idle * abs(other.impedance), 1e-3)),
    )
