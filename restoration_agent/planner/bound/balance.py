"""The branch-flow equations (19) and (22) to (25) of one piece of grid, in one copy.

Every equation is homogeneous and every limit is scaled by the copy's share of the time, so an unused copy
carries nothing and no big M is needed. All of it is convex, so averages of true states satisfy it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from restoration_agent.planner.bound.backbone import Piece
from restoration_agent.planner.bound.cones import Cones
from restoration_agent.planner.bound.ranges import Range, Ranges
from restoration_agent.planner.bound.sections import Section
from restoration_agent.planner.programs.linear import LinearProgram, Sum, total

FIRST_TANGENTS = (
    1.0,
    0.6,
    0.3,
)  # shares of the most that can flow; losses are then at most 4 % of theirs short
UNRATED = 1e9  # a squared current beyond any real one, which would only upset the solver


class Beyond(NamedTuple):
    """The sum of the largest currents of all that a branch or switch supplies."""

    current: Sum
    squared: Sum  # at least its square
    most: float


class Draws:
    """What leaves each point of a piece, in that share of the time for which it is supplied in one way."""

    def __init__(self, program: LinearProgram, piece: Piece, share: Sum) -> None:
        self.program, self.share = program, share
        self.p, self.q = {point: Sum() for point in piece.points}, {point: Sum() for point in piece.points}
        self.v: dict[int, Sum] = {}  # squared, where it is a variable

    def between(self, low: float, high: float, share: Sum) -> Sum:
        """A new variable, from `low` to `high` times the share."""
        if not share.terms:
            return self.program.variable(low * share.constant, high * share.constant)
        variable = self.program.variable(min(low, 0), max(high, 0))
        for limit, sign in ((low, -1), (high, 1)):
            if limit:
                self.program.at_most(sign * variable, (sign * limit) * share)
        return variable

    def leaves(self, point: int, amount: Sum, direction: complex) -> None:
        if direction.real:
            self.p[point].add(amount, direction.real)
        if direction.imag:
            self.q[point].add(amount, direction.imag)

    def may_draw(self, point: int, p_mw: Range, q_mvar: Range, share: Sum | None = None) -> None:
        for direction, (low, high) in ((1, p_mw), (1j, q_mvar)):
            if low or high:
                self.leaves(point, self.between(low, high, share or self.share), direction)


class Balance(Draws):
    """With voltages and branches. `likely` is the largest flow to expect, outwards."""

    def __init__(
        self, cones: Cones, ranges: Ranges, piece: Piece, share: Sum, entries: dict[int, Sum], likely: complex
    ) -> None:
        super().__init__(cones.program, piece, share)
        self.cones, self.ranges, self.backbone, self.v = cones, ranges, ranges.backbone, dict(entries)
        self.currents: dict[int, Sum] = {}  # squared, by branch
        self.paired: dict[int, Sum] = {}  # by the leader of twins: for which share of the time both are in
        self.beyond: dict[int, list[Beyond]] = {point: [] for point in piece.points}
        for point in piece.points:
            if point not in entries:
                self.v[point] = self.voltage(share, point)
            self.leaves(point, self.v[point], self.backbone.shunt[point].conjugate())
        self.forest = self.backbone.outwards(piece, entries or self.backbone.sources)
        inwards = {branch for branch, near, _ in self.forest if near == self.backbone.end[branch]}
        for branch in piece.branches:
            self._branch(branch, -likely if branch in inwards else likely)

    def voltage(self, share: Sum, *points: int) -> Sum:
        """A new variable, within the limits of all these points."""
        low, high = max(self.ranges.v_low[p] for p in points), min(self.ranges.v_high[p] for p in points)
        return self.between(low, high, share)

    def remains(self, point: int, v: Sum, share: Sum) -> Sum:
        """The point's voltage for the rest of the time, if it is `v` for this share."""
        rest, time = self.v[point] - v, self.share - share
        low, high = self.ranges.v_low[point], self.ranges.v_high[point]
        self.program.at_most(low * time, rest)
        self.program.at_most(rest, high * time)
        if high - low < 1e-3:  # else implied
            self.program.at_most(share, self.share)
        return rest

    def _branch(self, branch: int, likely: complex) -> None:
        ends = int(self.backbone.start[branch]), int(self.backbone.end[branch])
        sections, voltages = self.backbone.sections[branch], [self.v[point] for point in ends]
        if len(sections) == 1:
            self.currents[branch] = self._section(sections[0], ends, voltages, self.share, likely)
            return
        both = self.paired[branch] = self.program.variable(0, 1)
        shared = [self.voltage(both, point) for point in ends]
        alone = [self.program.variable() for _ in ends]
        for point, v, rest in zip(ends, shared, alone, strict=True):
            self.program.equal(rest, self.remains(point, v, both))
        self.currents[branch] = self._section(sections[0], ends, alone, self.share - both, likely)
        self.currents[branch] += self._section(sections[1], ends, shared, both, likely)

    def _section(
        self, section: Section, ends: tuple[int, int], voltages: Sequence[Sum], share: Sum, likely: complex
    ) -> Sum:
        program, impedance, (least, most) = self.program, section.impedance, section.ratio_squared
        # The dual simplex method is faster, and surer of infeasibility, if every variable is bounded.
        reach = min(section.most_current, UNRATED**0.5)
        size = reach * (self.ranges.v_high[ends[0]] / least) ** 0.5
        p, q, current = (
            program.variable(-size, size),
            program.variable(-size, size),
            program.variable(0, reach**2),
        )
        v, v_end = voltages[0] * (1 / least), voltages[1]
        if least < most:
            v = program.variable()
            program.at_most(least * v, voltages[0])
            program.at_most(voltages[0], most * v)
        lowest = self.ranges.v_low[ends[0]] / most, self.ranges.v_low[ends[1]]
        highest = self.ranges.v_high[ends[0]] / least, self.ranges.v_high[ends[1]]
        drop = (2 * impedance.real * p).add(q, 2 * impedance.imag).add(current, -(abs(impedance) ** 2))
        if section.impedance_error:
            error = section.impedance_error * section.most_current
            reach = error * (2 * highest[0] ** 0.5 + 2 * abs(impedance) * section.most_current + error)
            drop.add(self.between(-reach, reach, share))
            losses = (-error * section.most_current, error * section.most_current)
            self.may_draw(ends[1], losses, losses, share)
        program.equal(v_end, v - drop)
        flows = (p, q), (impedance.real * current - p, impedance.imag * current - q)
        ratings, rows = section.ratings[:, self.ranges.periods].max(axis=1).tolist(), []
        for point, shunt, (p_in, q_in), here, rating, low, high in zip(
            ends, section.shunts.tolist(), flows, (v, v_end), ratings, lowest, highest, strict=True
        ):
            self.p[point].add(p_in)
            self.q[point].add(q_in)
            self.leaves(point, here, shunt.conjugate())
            if error := section.shunt_error * high:
                self.may_draw(point, (-error, error), (-error, error), share)
            if section.by_power and rating < UNRATED:
                self.cones.add_disc(
                    p_in + shunt.real * here, q_in - shunt.imag * here, (rating + error) * share
                )
            limit = rating / max(low, 0.01) ** (0.5 * section.by_power) + error / high**0.5
            # The squared current at a terminal, its shunt included, is linear in these variables.
            squared = (abs(shunt) ** 2 * here).add(current)
            rows.append((squared.add(2 * shunt.real * p_in).add(-2 * shunt.imag * q_in), limit))
        rows.sort(key=lambda row: row[1])
        for squared, limit in rows if section.shunts.any() else rows[:1]:
            if limit**2 < UNRATED:
                program.at_most(squared, limit**2 * share)
        largest = likely * min(rows[0][1] / abs(likely), 1) if likely else 0j
        self.cones.add_branch(p, q, current, v, (part * largest for part in FIRST_TANGENTS if largest))
        return current

    def cap_currents(self) -> dict[int, Beyond]:
        """No branch carries more than all beyond it can draw, so no surplus can vanish as losses.

        The square of a sum grows linearly with each constant that is added. Returns the sum by point.
        """
        sums = {}
        for branch, near, far in reversed(self.forest):
            self.beyond[near].append(beyond := self._sum_at(far))
            if not self.backbone.meshed[branch]:
                self.program.at_most(self.currents[branch], beyond.squared)
        for point in self.beyond.keys() - {far for _, _, far in self.forest} - self.backbone.sources:
            sums[point] = self._sum_at(point)
        return sums

    def _sum_at(self, point: int) -> Beyond:
        own, varying = float(self.ranges.current[point]), []
        for part in self.beyond[point]:
            if part.current.terms.keys() == self.share.terms.keys():
                own += part.most
            else:
                varying.append(part)
        current, squared, most = Sum(), total(part.squared for part in varying), 0.0
        for part in varying:
            if most:
                product = self.program.variable()
                self.program.at_most(product, most * part.current)
                self.program.at_most(product, part.most * current)
                squared.add(product, 2)
            current, most = current + part.current, most + part.most
        squared.add(current, 2 * own).add(self.share, own**2)
        return Beyond(current + own * self.share, squared, most + own)
