"""What loads, generators and devices draw in a snapshot, shared out among the copies of their regions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from restoration_agent.planner.bound.balance import Draws
from restoration_agent.planner.bound.cones import Cones
from restoration_agent.planner.bound.ranges import Ranges
from restoration_agent.planner.problem.area import HEALTHY, Arc
from restoration_agent.planner.problem.devices.dispatchable import Dispatchable
from restoration_agent.planner.programs.linear import Sum, total

# By period, a power and how much of it may be added; and the most of that in any one period.
Option = tuple[np.ndarray, Sequence[Sum], float]


class Mixture(Protocol):
    """What a snapshot is the average of. Lists are by period, and weighted by its share."""

    periods: list[int]
    shares: list[Sum]
    use: dict[Arc, Sum]  # for which share of the time each arc is live

    def status(self, unit: int) -> list[Sum]: ...

    def cold(self, unit: int) -> tuple[list[Sum], list[Sum]]:
        """The least share of its demand that a load draws which comes back cold, and how much more it may."""

    def follows_its_bus(self, unit: int) -> bool: ...


def dot(variables: Sequence[Sum], factors: np.ndarray) -> Sum:
    result = Sum()
    for variable, factor in zip(variables, factors.tolist(), strict=True):
        if factor:
            result.add(variable, factor)
    return result


class Units:
    def __init__(self, cones: Cones, ranges: Ranges, mixture: Mixture) -> None:
        self.cones, self.program, self.ranges, self.mixture = cones, cones.program, ranges, mixture
        self.backbone, self.problem, self.periods = ranges.backbone, ranges.backbone.problem, mixture.periods
        self.levels: dict[int, list[Sum]] = {}  # by device and control: its mean

    def add(self, unit: int, number: int | None, balances: Sequence[Draws]) -> None:
        problem, point = self.problem, int(self.backbone.point_of_unit[unit])
        status, demand = self.mixture.status(unit), problem.demand[unit, self.periods]
        options: list[Option] = []
        if not any(on.terms or on.constant for on in status):
            return
        if self.backbone.running.needs_the_grid[unit]:
            ties = [
                arc for arc in self.backbone.area.arcs_from[HEALTHY] if not problem.grid.forming[arc.switch]
            ]
            self.program.at_most(total(status), total(self.mixture.use[arc] for arc in ties))
        drawing, size_mva = status, float(np.abs(demand).max())
        if problem.loads.comes_back_cold[unit]:
            extra = float(problem.grid.loads.cold_extra[unit])
            drawing, room = self.mixture.cold(unit)
            options.append((demand, room, extra))
            size_mva *= 1 + extra
        if number is not None:
            device = problem.grid.devices[number]
            size_mva += 2 * device.size_mva
            self.levels[number] = self._controls(device, point, total(status), balances)
            options += [
                (-control.high * control.fed(problem.periods.slots[self.periods]), status, 1.0)
                for control in device.controls
                if isinstance(control.fed_mva, np.ndarray)
            ]
        follows = self.mixture.follows_its_bus(unit)
        self.draw(point, demand, drawing, options, balances, follows)
        swing = float(self.backbone.zip_swing[point]) * size_mva
        for balance in balances:
            balance.may_draw(point, (-swing, swing), (-swing, swing))
        if unit in self.ranges.regulation:
            self._regulate(unit, number, point, balances, follows)

    def _controls(self, device: Dispatchable, point: int, ready: Sum, balances: Sequence[Draws]) -> list[Sum]:
        """(26) and (28). A control whose effect varies in time is an option on the unit's demand instead."""
        steady = [not isinstance(control.fed_mva, np.ndarray) for control in device.controls]
        highs = [c.high * plain for c, plain in zip(device.controls, steady, strict=True)]
        parts = [[b.between(0, high, b.share) if high else Sum() for high in highs] for b in balances]
        levels = [total(of_copies) for of_copies in zip(*parts, strict=True)]
        fed = np.array([c.fed_mva if plain else 0 for c, plain in zip(device.controls, steady, strict=True)])
        for level, control in zip(levels, device.controls, strict=True):
            if level.terms:
                self.program.at_most(level, control.high * ready)
        for part, balance in zip(parts, balances, strict=True):
            balance.p[point].add(dot(part, fed.real), -1)
            balance.q[point].add(dot(part, fed.imag), -1)
        if all(steady) and np.isfinite(device.s_max_mva):
            for part, share in [*zip(parts, (b.share for b in balances), strict=True), (levels, ready)]:
                self.cones.add_disc(dot(part, fed.real), dot(part, fed.imag), device.s_max_mva * share)
        return levels

    def _regulate(
        self, unit: int, number: int | None, point: int, balances: Sequence[Draws], follows: bool
    ) -> None:
        """It surely holds its voltage only if it runs, has no limit on Q, and is at no source's busbar."""
        problem, units = self.problem, self.backbone.network.units
        holds = bool(problem.grid.holds_voltage[unit])
        if not holds and not (problem.supplied[unit] and problem.state.setpoints[number or 0] is None):
            return
        low, high = self.ranges.regulation[unit]
        holds &= follows and unit not in self.ranges.at_a_source
        holds &= bool(np.isinf([units.q_min_mvar[unit], units.q_max_mvar[unit]]).all())
        for balance in balances:
            balance.may_draw(point, (0, 0), (-high, -low))
            if holds:
                self.program.equal(balance.v[point], units.vm_set_pu[unit] ** 2 * balance.share)

    def draw(
        self,
        point: int,
        demand: np.ndarray,
        drawing: Sequence[Sum],
        options: Sequence[Option],
        balances: Sequence[Draws],
        follows: bool,
    ) -> None:
        """Shares a power out among the copies. With `follows`, it is drawn whenever the point is live."""
        program, powers = self.program, np.array([demand, *(option[0] for option in options)])
        if not (largest := complex(powers.flat[np.abs(powers).argmax()])):
            return
        along = powers / largest
        one_way = np.abs(along.imag).max() < 1e-12
        for direction, series in (
            [(largest, along.real)] if one_way else [(1, powers.real), (1j, powers.imag)]
        ):
            amount, lows, highs = dot(drawing, series[0]), series[0], series[0]
            for power, (_, room, most) in zip(series[1:], options, strict=True):
                less, more, added = np.minimum(power, 0), np.maximum(power, 0), program.variable(-np.inf)
                program.at_most(dot(room, less), added)
                program.at_most(added, dot(room, more))
                amount, lows, highs = amount + added, lows + most * less, highs + most * more
            low, high = float(lows.min()), float(highs.max())
            low, high = (low, high) if follows else (min(low, 0), max(high, 0))
            if high - low < 1e-12:
                parts = [high * balance.share for balance in balances]
            elif len(balances) == 1:
                parts = [amount]
                if balances[0].share.terms:
                    program.at_most(amount, high * balances[0].share)
            else:
                parts = [balance.between(low, high, balance.share) for balance in balances]
                program.equal(total(parts), amount)
            for part, balance in zip(parts, balances, strict=True):
                balance.leaves(point, part, direction)
