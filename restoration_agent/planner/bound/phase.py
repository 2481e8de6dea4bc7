"""The program for one part of the bound period by period, and what its tree should branch on."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.branching import FINE, Fixed, Tree
from restoration_agent.planner.bound.compact import CompactSnapshot
from restoration_agent.planner.bound.decisions import Decisions
from restoration_agent.planner.bound.effort import Effort
from restoration_agent.planner.bound.running import Running
from restoration_agent.planner.bound.snapshot import GridModel
from restoration_agent.planner.bound.units import dot
from restoration_agent.planner.bound.whole_loads import WholeLoads, heavy_loads
from restoration_agent.planner.problem.area import HEALTHY, Arc
from restoration_agent.planner.problem.devices.dispatchable import Stock
from restoration_agent.planner.problem.problem import EQUAL_MWH, Problem, Schedule, Step
from restoration_agent.planner.programs.linear import Deadline, Sum, total

# With most costs zero, the simplex method wanders among equal solutions for far longer. So ties are
# broken, by closed loops, the least losses and the fewest moves, at costs never above 0 in a true state.
STAYING = 0.1  # the moves' share of that
COST_SIZE = 1e4  # the known cost is scaled to it, so that the tie-break is clear of the solver's tolerance
ROUNDING = 1e-4  # of that size: a bound that passes a sum of loads by less may do so by the solver's error
MOST_SUGGESTIONS = 2  # at a time; each takes some tenths of a second to follow
NEARLY_WHOLE = 0.01
LEAST_JUMP = 0.005  # of squared voltage: where none jumps, the duals alone choose the branching


class Suggestion(NamedTuple):
    periods: range
    closed: np.ndarray
    dark: np.ndarray | None  # the loads that are off, unless it is only rounded from a mixture of states
    judged: list[int]  # the periods that it was found for, by the last of them


class _AnyPeriod:
    """Any one of some periods: that whose variable in `shares` is 1."""

    def __init__(self, decisions: Decisions, periods: list[int], running: Running) -> None:
        self.decisions, self.problem, self.periods = decisions, decisions.problem, periods
        self.program, self.running = decisions.program, running
        self.use = decisions.uses[1]
        self.shares = [self.program.variable(0, 1) for _ in periods]
        self.program.equal(total(self.shares), 1)
        self.status = cache(self._status)
        self.whole: list[int] = []  # the unit of each integer that it adds

    def _status(self, unit: int) -> list[Sum]:
        problem, program, periods = self.problem, self.program, self.periods
        live = self.decisions.live_in(int(self.decisions.area.region_of_unit[unit]), 0)
        possible, certain = self.running.possible[unit, periods], self.running.certain[unit, periods]
        # A load that is on at the start stays on until relief first allows otherwise.
        stays_on = (
            problem.loads.sheddable[unit] & ~np.logical_or.accumulate(problem.loads.may_go_off[unit])[periods]
        )
        certain = certain | stays_on
        if not live.terms and (certain | ~possible).all():
            return [share * (live.constant * sure) for share, sure in zip(self.shares, certain, strict=True)]
        status = [
            share if stays else program.variable(0, 1) if may else Sum()
            for share, stays, may in zip(self.shares, stays_on, possible, strict=True)
        ]
        for on, share, stays in zip(status, self.shares, stays_on, strict=True):
            if on.terms and not stays and len(periods) > 1:
                program.at_most(on, share)
        program.at_most(total(status), live)
        if certain.any():
            program.at_most(live - dot(self.shares, 1.0 * ~certain), dot(status, 1.0 * certain))
        if problem.loads.optional[unit]:
            program.equal(program.variable(0, 1, integer=True), total(status))
            self.whole.append(unit)
        return status

    def cold(self, unit: int) -> tuple[list[Sum], list[Sum]]:
        """It has come back no sooner than the plan starts."""
        problem, loads, status = self.problem, self.problem.grid.loads, self.status(unit)
        since_s = np.nan if problem.supplied[unit] else problem.state.time_s
        least = loads.cold_load.factor(problem.periods.slots[self.periods] * loads.slot_s, since_s)
        pairs = list(zip(least.tolist(), status, strict=True))
        return [f * on for f, on in pairs], [(1 + loads.cold_extra[unit] - f) * on for f, on in pairs]

    def follows_its_bus(self, unit: int) -> bool:
        return bool(self.running.certain[unit, self.periods].all())


class Phase(GridModel):
    """Periods with the same units ready and the same slow work possible. A group is judged at its end.

    Its cost is the weighted power that is off, and the power taken from stocks at their `prices`. Its bound
    may fall short of the relaxation's by about the share `tolerance`.
    """

    def __init__(
        self,
        backbone: Backbone,
        groups: list[list[int]],
        prices: np.ndarray,
        best: Schedule,
        deadline: Deadline,
        tolerance: float,
    ) -> None:
        super().__init__(backbone, Effort(deadline), [(0, 0)], timed=False)
        problem, program, judged = self.problem, self.program, [group[-1] for group in groups]
        reached = np.isin(backbone.area.region_of_unit, list(self.decisions.limit_slow_work(judged[-1])))
        mixture = _AnyPeriod(self.decisions, judged, backbone.running)
        hours = np.array([problem.periods.hours[group].sum() for group in groups])
        weighted_mw = np.array([problem.loads.weighted_mwh[:, g].sum(axis=1) for g in groups]).T / hours
        heavy = heavy_loads(problem, weighted_mw, best.on[:, judged]) & backbone.surplus & (not prices.any())
        snapshot = self._snapshot = CompactSnapshot(self, mixture, heavy)
        cost = dot(mixture.shares, weighted_mw[~problem.supplied | problem.waiting].sum(axis=0))
        for unit in np.flatnonzero(problem.waiting & problem.grid.loads.is_load).tolist():
            cost.add(dot(mixture.status(unit), weighted_mw[unit]), -1)
        self.groups, self._weighted_mw, self._rates = groups, weighted_mw, dict[int, np.ndarray]()
        floor_mw = weighted_mw[~problem.supplied & ~(problem.waiting & reached)].sum(axis=0)
        self.stocks_range_mw = np.zeros(2)  # the least and the most that they can cost
        for number, stock in priced_stocks(problem, prices).items():
            device, rates = problem.grid.devices[number], prices[number] * np.array(stock.rates_mw)
            highs = [control.high for control in device.controls]
            refill_mw = float(np.minimum(rates, 0) @ highs)
            cost.add(dot(snapshot.levels[number], rates) if number in snapshot.levels else refill_mw)
            self._rates[number] = rates
            floor_mw += refill_mw
            self.stocks_range_mw += refill_mw, np.maximum(rates, 0) @ highs
        known_mw, self.halted = self._cost_mw(best), False
        self.cost_size_mw = max(np.abs([known_mw, floor_mw]).max(), EQUAL_MWH)
        scale = self.scale = COST_SIZE / self.cost_size_mw
        self._first = Step(0, problem.positions(best.steps)[judged[-1]])
        tie_break = (1 - STAYING) * snapshot.import_less_its_most() + STAYING * self._moves_less_their_most()
        if pairings := snapshot.pairings.values():
            tie_break = (tie_break - Sum(dict.fromkeys(pairings, 1 / len(pairings)))) * 0.5
        program.minimise(scale * cost + tolerance / 2 * COST_SIZE * tie_break)
        self._at_stake_mwh = (known_mw - floor_mw) * hours
        self._loads = np.array(mixture.whole, int)
        self._twins = list(range(len(program.integers), len(program.integers) + len(snapshot.pairings)))
        program.integers += snapshot.pairings.values()
        self._position = {arc: number for number, arc in enumerate(backbone.area.arcs)}
        self.families = np.arange(len(program.integers))
        for chain in snapshot.chains:
            self.families[[self._position[arc] for arc in chain.arcs]] = self._position[chain.arcs[0]]
        self.stakes = np.zeros((len(program.integers), len(groups)))
        self.stakes[len(self._position) :][: len(mixture.whole)] = scale * weighted_mw[mixture.whole]
        self.integer_of = {unit: number for number, unit in enumerate(mixture.whole, len(self._position))}
        self._regained = {
            integer: int(backbone.area.region_of_unit[unit])
            for unit, integer in self.integer_of.items()
            if not best.on[unit, judged].all()
        }
        self.whole_loads = WholeLoads(problem, weighted_mw, heavy, known_mw, scale, ROUNDING * COST_SIZE)
        shares = [share.column for share in mixture.shares]
        self.tree = Tree(
            self, shares, hours / scale, scale * floor_mw, scale * known_mw, tolerance * COST_SIZE
        )

    def _cost_mw(self, schedule: Schedule) -> np.ndarray:
        problem, judged = self.problem, [group[-1] for group in self.groups]
        cost_mw = (self._weighted_mw * ~schedule.on[:, judged]).sum(axis=0)
        for number, rates in self._rates.items():
            device, slots = problem.grid.devices[number], problem.periods.slots[judged]
            cost_mw += rates @ device.levels(schedule.dispatch[number, judged], slots)
        return cost_mw

    def measure_against(self, schedule: Schedule) -> None:
        self.tree.known = np.minimum(self.tree.known, self.scale * self._cost_mw(schedule))

    def _moves_less_their_most(self) -> Sum:
        """As a share: the regions that are supplied otherwise than in the best schedule, no two alike."""
        area, use = self.backbone.area, self.decisions.uses[1]
        usual = set(area.image_of(self._first.closed).values())
        others = [use[arc] for arc in area.arcs if arc not in usual]
        return dot(others, np.linspace(0.5, 1, len(others)) / max(area.count, 1)) - 1

    def doubts(self, values: np.ndarray) -> np.ndarray:
        jumps = list(self._snapshot.voltage_jumps(values).values())
        return LEAST_JUMP + np.append(jumps, np.zeros(len(self.program.integers) - len(jumps)))

    def rounded_up(self, bounds: np.ndarray) -> np.ndarray:
        return bounds if self._rates else self.whole_loads.rounded_up(bounds)

    def narrow(self, fixed: Fixed) -> None:
        if self._snapshot.surplus is not None:
            self._snapshot.surplus.narrow(self._arcs(fixed))

    def undecided(self, fixed: Fixed, values: np.ndarray) -> int | None:
        surplus, levels = self._snapshot.surplus, values[self.program.integers]
        region = HEALTHY
        if surplus is not None and self._regained:
            heaviest = max(self._regained, key=lambda integer: self.stakes[integer].max() * levels[integer])
            if heaviest not in fixed and levels[heaviest] > NEARLY_WHOLE:
                return heaviest
            region = self._regained[heaviest]
        for integer in self._twins:
            if integer not in fixed and NEARLY_WHOLE < levels[integer] < 1 - NEARLY_WHOLE:
                return integer
        arc = None if surplus is None else surplus.undecided(self._arcs(fixed), values, region)
        return None if arc is None else self._position[arc]

    def _arcs(self, fixed: Fixed) -> dict[Arc, int]:
        """They are the first of the integers."""
        arcs = self.backbone.area.arcs
        return {arcs[integer]: use for integer, use in fixed.items() if integer < len(arcs)}

    def grow(self, work: float, wanted_mwh: float) -> None:
        """By about so much effort, unless the bound has gained what is wanted before."""
        until_spent, tree = self.program.effort.spent + work, self.tree
        if not self.program.effort.spent:  # the tangents of a good configuration serve those near it
            chosen = np.arange(len(tree.shares)) == tree.open.argmax()
            self.program.bound(tree.shares, chosen, chosen)
            with self.decisions.fixed([self._first]):
                self.tighten(3, FINE)
        tree.grow(
            lambda: self.program.effort.spent < until_spent and not self.halted, self.least_mwh + wanted_mwh
        )
        if not (self._rates or self.problem.loads.sheddable.any()):
            tree.raise_to(self.whole_loads.implied(tree.least))

    @property
    def least_mwh(self) -> float:
        return float(self.tree.least @ self.tree.hours)

    def suggestions(self) -> list[Suggestion]:
        """For the periods that weigh most, the latest that beats the best schedule; else one that may."""
        tree = self.tree
        solutions, tree.solutions = tree.solutions, {}
        heaviest = sorted(solutions, key=lambda group: -self._at_stake_mwh[group])[:MOST_SUGGESTIONS]
        if not solutions and (values := tree.most_promising()) is not None:
            return [self._suggestion(values, int(tree.open.argmax()), whole=False)]
        return [self._suggestion(solutions[group], group, whole=True) for group in heaviest]

    def _suggestion(self, values: np.ndarray, group: int, whole: bool) -> Suggestion:
        area, on = self.backbone.area, values[self.program.integers][len(self._position) :]
        forest = area.most_used({arc: use.at(values) for arc, use in self.decisions.uses[1].items()})
        parted = [leader for leader, both in self._snapshot.pairings.items() if values[both] < 0.5]
        back = [switch for switch, share in self._snapshot.charged_back.items() if share.at(values) > 0.5]
        return Suggestion(
            range(self.groups[0][0], self.groups[-1][-1] + 1),
            area.nearest_configuration(forest.values(), parted, back * whole),
            self._loads[on[: len(self._loads)] < 0.5] if whole else None,
            self.groups[group],
        )


def priced_stocks(problem: Problem, prices: np.ndarray) -> dict[int, Stock]:
    """By device: the stock that is used up."""
    devices, energy_mwh = problem.grid.devices, problem.state.energy_mwh
    return {
        number: stock
        for number in np.flatnonzero(prices > 0).tolist()
        for stock in devices[number].stocks(energy_mwh[number], relaxed=True)[:1]
    }
