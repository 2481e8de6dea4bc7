"""Local search for one good configuration, by exchanging branches of a forest that spans the area."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.area import HEALTHY, Area, Forest, upwards
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.problem import Problem, Step
from restoration_agent.planner.programs.injections import InjectionProgram
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.branch_exchange import branch_exchanges
from restoration_agent.planner.search.load_case import LoadCase, Neighbour
from restoration_agent.planner.search.waiting import waiting_mwh

MOST_PERIODS = 8  # the hardest ones stand for the rest
MOST_STRESSED = 3  # of them, by the limits and not by the grid's demand
TRIED_PER_MOVE = 8  # by an LP, in the order of the power flow's quick guess; later ones hardly ever win
MOST_RATED = 24  # of one configuration's neighbours, when all are compared: under half a second
MORE_LOAD = 0.15  # of all that waits: what a neighbour is asked to carry besides
MORE_ROOM = 0.97  # of the violation with that load: a normal loop is not opened for less
SOME = 1e-4  # of a load or region: less is the solver's rounding
HEAVY = 0.3  # of all that is dark: a load that weighs more cannot be rated as partly on
MOST_SETTLED = 4  # of such loads, since by that share there can be no more
SHORTEST_TAIL = 0.1  # of the hours
EASIER = 0.98  # of the peak's excess over a limit: a tail that is no easier brings no load back


@dataclass(frozen=True, eq=False)
class Rated:
    forest: Forest  # spans all that can be reached
    live: frozenset[int]  # the regions worth energising
    dark_mw: float  # weighted, on average
    score: float
    share: np.ndarray  # by unit: how much of it is supplied
    dispatch: np.ndarray


def spanning(area: Area, closed: np.ndarray) -> Forest:
    """Keeps closed what is closed, and adds the quickest ties."""
    cost = np.where(closed, 0, area.grid.switch_seconds + 1).tolist()
    return area.cheapest_forest({arc: cost[arc.switch] for arc in area.arcs})


class Earlier(NamedTuple):
    """The configuration that holds before the one searched for."""

    closed: np.ndarray
    dark_mw: float


class Search:
    """Rates a forest by a small LP: each load and DG keeps one value from period `first` to `last`.

    Where the demand falls off after its peak, they get a second value for that tail.
    """

    def __init__(
        self,
        problem: Problem,
        area: Area,
        first: int,
        last: int,
        deadline: Deadline,
        after: Earlier | None = None,
    ) -> None:
        self.problem, self.area, self.deadline, self.after = problem, area, deadline, after
        self.first, self.last = first, last
        grid, span = problem.grid, np.arange(first, last + 1)
        self.hours = float(problem.periods.hours[span].sum())
        self.waiting = problem.waiting & (area.region_of_unit >= HEALTHY)
        self.weighted_mw = problem.loads.weighted_mwh[:, span].sum(axis=1) * problem.waiting / self.hours
        self.before = problem.state.closed if after is None else after.closed
        outlasted = np.arange(first, last + 1 + (last + 1 in problem.late_dg_periods))
        self.periods, self._in_a_load_case = self._hardest(outlasted)
        self._peak_count = len(self.periods)  # one for the tail may follow
        tail = self._tail(span)
        self._tail_hours = float(problem.periods.hours[tail].sum())
        self._tail_mw = problem.loads.weighted_mwh[:, tail].sum(axis=1) * problem.waiting / self.hours
        if len(tail):
            later = tail[len(tail) // 2 :]
            self.periods = np.append(self.periods, later[self._stress[later].argmax()])
        self._times_s = problem.periods.start_s[self.periods]
        self.running = problem.on_anyway[:, last] | (self.waiting & (problem.live_by[:, last] >= 0))
        cold = 1 + grid.loads.cold_extra * (self.waiting & ~problem.supplied)
        self.demand = problem.demand[:, self.periods] * (self.running * cold)[:, None]
        self.kept = set(area.forest_of(self.before))
        if problem.loads.relief[first] and after is None:
            self.kept -= set(area.region_of_zone[area.droppable].tolist())
        self.head_start_s = int(problem.periods.start_s[first] - problem.periods.start_s[0])
        self._as_at_the_start = after is None and not first and not 0 < problem.dgs_ready_period <= last
        self._rated: dict[frozenset, Rated | None] = {}

    @cached_property
    def _stress(self) -> np.ndarray:
        return self.problem.stress([Step(0, self.area.positions(spanning(self.area, self.before).values()))])

    def _tail(self, span: np.ndarray) -> np.ndarray:
        """The second half of the periods after the worst; none if loads cannot come back in it."""
        problem, grid = self.problem, self.problem.grid
        varies = len({grid.first_alike[slot] for slot in problem.periods.slots[span]}) > MOST_PERIODS
        if not varies or grid.formers or problem.relief is not None:
            return span[:0]
        stress = self._stress[span]
        worst = len(span) - 1 - int(stress[::-1].argmax())
        tail = span[(worst + len(span) + 1) // 2 :]
        long_enough = problem.periods.hours[tail].sum() >= SHORTEST_TAIL * self.hours
        easier = long_enough and self._stress[tail[len(tail) // 2 :]].max() < EASIER * stress[worst]
        return tail if easier else span[:0]

    def _hardest(self, span: np.ndarray) -> tuple[np.ndarray, int]:
        """And how many of them lead: those of the most and the least demand, and the worst for a limit."""
        alike = np.array(self.problem.grid.first_alike)[self.problem.periods.slots[span]]
        span = span[np.sort(np.unique(alike, return_index=True)[1])]
        demand = self.problem.demand[:, span]
        order = np.argsort(demand.real.sum(axis=0) + demand.imag.sum(axis=0) / 2, kind="stable")
        local = int(demand.real[self.waiting].sum(axis=0).argmax())
        stressed = []
        # An island's energy is judged on these periods too, so there they must be a fair sample.
        if len(span) > MOST_PERIODS and not self.problem.grid.formers:
            stressed = np.argsort(-self._stress[span], kind="stable")[:MOST_STRESSED].tolist()
        leading = dict.fromkeys([order[-1], order[0], *stressed[:1]])
        periods = span[list(leading | dict.fromkeys([local, *stressed, *order[::-2]]))[:MOST_PERIODS]]
        return periods, len(leading)

    def positions(self, rated: Rated, also_live: Iterable[int] = ()) -> np.ndarray:
        ways = (upwards(rated.forest, region) for region in also_live)
        return self.area.positions(rated.forest[region] for region in rated.live.union(*ways))

    def improve(self, closed: np.ndarray) -> Iterator[Rated]:
        """Ever better configurations, starting near these switch positions."""
        forest, best = spanning(self.area, closed), None
        if self.after is not None or (closed != self.problem.state.closed).any():
            best = self.rate(forest)
            if best is not None:
                yield best
        while True:
            ranked = self._ranked_neighbours(forest, best, TRIED_PER_MOVE, itself=best is None)
            better = None
            for other in (one for one in ranked if best is None or self._may_beat(one, best)):
                rated = self.rate(other)
                if rated is not None and (best is None or rated.score < best.score - 1e-9):
                    better = rated
                    break
            if better is None:
                return
            best, forest = better, better.forest
            yield best

    def _may_beat(self, forest: Forest, best: Rated) -> bool:
        """Once nothing is dark, only quicker switching can, and that takes no LP to tell."""
        if best.dark_mw > SOME / 100:
            return True
        loaded = self.area.region_of_unit[self.waiting & self.problem.grid.loads.is_load].tolist()
        live = self._worth_energising(forest, self.kept | set(loaded), set(forest))
        return self._scored(forest, live, best.share, best.dark_mw, best.dispatch).score < best.score - 1e-9

    def with_a_loop_opened(self, best: Rated) -> Search | None:
        """With the busbar split, or the parallel branch out, that leaves most room; None if none helps."""
        closed = self.area.positions(best.forest.values())
        switches = np.flatnonzero(self.area.on_normal_loops & closed).tolist()
        if not switches or best.dark_mw <= SOME / 100:
            return None
        case, chosen = self._with_more_load(best), None
        if not (present := case.violation(best.forest).size):  # the next load is larger than that
            case = self.load_case(np.ones(len(self.running)), best)
            present = case.violation(best.forest).size
        least = MORE_ROOM * present
        for switch in switches:
            area = self.area.with_loops_as(closed & (np.arange(len(closed)) != switch))
            if (size := replace(case, area=area).violation(best.forest).size) < least:
                least, chosen = size, area
        if chosen is None:
            return None
        return Search(self.problem, chosen, self.first, self.last, self.deadline, self.after)

    def likely_neighbours(self, forest: Forest) -> list[Forest]:
        """Of many, those that a power flow finds most promising."""
        return self._ranked_neighbours(forest, self.rate(forest), MOST_RATED)

    def _ranked_neighbours(
        self, forest: Forest, best: Rated | None, most: int, itself: bool = False
    ) -> list[Forest]:
        """By how far they break the limits with more load than is on now."""
        case = self._with_more_load(best)
        # On the healthy grid only what bears on a limit is worth a try.
        own = Neighbour(case, forest)
        stressed = case.regions_of(own.violation, forest) if self.area.rerouted.all() else None
        others = case.neighbours(forest, branch_exchanges(self.area, forest, self.before, stressed))
        return [one.forest for one in sorted([*others, *[own] * itself], key=lambda one: one.rank)[:most]]

    def _with_more_load(self, best: Rated | None) -> LoadCase:
        share = np.ones(len(self.running))
        if best is not None and self.waiting.any():
            size = np.abs(self.demand[:, 0]) * self.waiting
            level = min(1.0, (best.share @ size) / max(size.sum(), 1e-12) + MORE_LOAD)
            important = self.problem.grid.loads.priority > 1
            share = np.where(self.waiting, np.maximum(level, best.share * important), 1.0)
        return self.load_case(share, best)

    def load_case(self, share: np.ndarray, like: Rated | None) -> LoadCase:
        """The hardest periods, with this share of each unit, and the dispatch of another forest."""
        problem, grid = self.problem, self.problem.grid
        drawn = self.demand[:, : self._in_a_load_case] * share[:, None] + problem.state.tap_steps[:, None]
        if like is not None:
            drawn[grid.device_units] -= like.dispatch[:, :1] * share[grid.device_units, None]
        on = np.repeat((self.running & ~grid.starts_on_order)[:, None], drawn.shape[1], axis=1)
        return LoadCase(
            problem,
            self.area,
            self.before,
            self.periods[: self._in_a_load_case],
            drawn,
            on,
            self.hours,
            self.deadline,
        )

    def _seconds(self, closed: np.ndarray) -> int:
        return int(self.problem.grid.switch_seconds[closed != self.before].sum())

    def rate(self, forest: Forest) -> Rated | None:
        key = frozenset(forest.values())
        if key not in self._rated:
            self._rated[key] = self._rate(forest)
        return self._rated[key]

    def rate_near(self, closed: np.ndarray) -> Rated | None:
        return self.rate(spanning(self.area, closed))

    def _rate(self, forest: Forest) -> Rated | None:
        problem, grid, region_of = self.problem, self.problem.grid, self.area.region_of_unit
        every = np.arange(len(self.periods))
        circuits = [grid.circuit(self.area.positions(forest.values()))] * len(every)
        on = np.repeat(self.running[:, None], len(every), axis=1)
        drawn = self.demand * ~self.waiting[:, None] + problem.state.tap_steps[:, None]
        points = OperatingPoints(grid, circuits, self._times_s, on, drawn, on[grid.device_units])
        program = InjectionProgram(points, self.deadline, apart=every >= self._peak_count)
        forming = {grid.formers[arc.switch] for arc in forest.values() if arc.switch in grid.formers}
        program.shares_columns = len(every) > 1 and not (forming or grid.loads.cold_load.extra)
        bound_mw = np.bincount(
            region_of + 2, self.weighted_mw * ~problem.loads.optional, self.area.count + 2
        )[2:]
        live = {
            region: program.column(region in self.kept, 1, -bound_mw[region] - SOME / 100)
            for region in forest
        }
        live[HEALTHY] = program.column(1, 1)
        for region, arc in forest.items():
            program.row({live[region]: 1, live[arc.parent]: -1}, high=0)
        peak, tail = np.split(every, [self._peak_count])
        column_of = np.full(len(on), live[HEALTHY])
        in_the_tail = column_of.copy()
        for unit in np.flatnonzero(self.waiting).tolist():
            column = later = live[region_of[unit]]
            if problem.loads.optional[unit]:
                column = later = program.column(
                    0, 1, self._tail_mw[unit] - self.weighted_mw[unit] - SOME / 100
                )
                if len(tail):
                    later = program.column(0, 1, -self._tail_mw[unit])
                    program.row({column: 1, later: -1}, high=0)
                program.row({later: 1, live[region_of[unit]]: -1}, high=0)
            column_of[unit], in_the_tail[unit] = column, later
            program.draws(unit, np.where(every < len(peak), column, later), every, self.demand[unit])
        for number in np.flatnonzero(self.running[grid.device_units]).tolist():
            spans = list(every[:, None]) if number in forming else [peak, tail][: 1 + len(tail)]
            feeds = [program.feed(number, span.tolist()) for span in spans]
            hours = np.full(len(feeds), self.hours / len(feeds))
            if len(tail):
                hours = np.array([self.hours - self._tail_hours, self._tail_hours])
            program.keep_stocks(feeds, hours, problem.state.energy_mwh[number])
            if grid.demand[unit := grid.device_units[number]].any():  # only what it would feed can be spilled
                program.row({feeds[0].columns[0]: 1, column_of[unit]: -1}, high=0)
        values = self._whole_loads(program, self._whole_regions(program, forest, live), column_of)
        if values is None:
            return None
        share, dispatch = values[column_of] * (self.waiting | self.running), program.dispatch(values)
        later_share = values[in_the_tail] * (self.waiting | self.running)
        dark_mw = float(self.weighted_mw @ (1 - share) - self._tail_mw @ (later_share - share))
        needed = (later_share > SOME) & self.waiting & grid.loads.is_load
        # A DG that is not ready yet needs its bus live all the same.
        helping = (np.abs(dispatch[:, 0]) > SOME) | ~self.running[grid.device_units]
        needed[grid.device_units] = helping & grid.starts_on_order[grid.device_units]
        allowed = {region for region in forest if values[live[region]] > 0.5}
        wanted = self.kept | set(region_of[needed].tolist()) & allowed
        return self._scored(forest, self._worth_energising(forest, wanted, allowed), share, dark_mw, dispatch)

    def _whole_regions(
        self, program: InjectionProgram, forest: Forest, live: dict[int, int]
    ) -> np.ndarray | None:
        """A region is live or not: settle the partly live ones from the top."""
        while (values := program.solve_safely()) is not None:
            partial = [live[region] for region in forest if SOME < values[live[region]] < 1 - SOME]
            if not partial:
                break
            program.bound(partial[:1], 1, 1)
            if program.solve_safely() is None:
                program.bound(partial[:1], 0, 0)
        return values

    def _whole_loads(
        self, program: InjectionProgram, values: np.ndarray | None, column_of: np.ndarray
    ) -> np.ndarray | None:
        """Part of a load stands for several small ones, unless it weighs much against all that is dark."""
        for _ in range(MOST_SETTLED):
            if values is None:
                break
            share = values[column_of]
            at_risk_mw = self.weighted_mw * share * (share < 1 - SOME) * self.problem.loads.optional
            if at_risk_mw.max(initial=0) <= max(HEAVY * self.weighted_mw @ (1 - share), SOME):
                break
            values = program.settle([column_of[at_risk_mw.argmax()]], (1, 0))
        return values

    def _worth_energising(self, forest: Forest, wanted: set[int], allowed: set[int]) -> frozenset[int]:
        """The wanted regions, the way to them, and whatever is less work to energise than to cut off."""
        grid, area = self.problem.grid, self.area
        in_forest = {arc.switch for arc in forest.values()}
        work_s = dict.fromkeys((HEALTHY, *forest), 0.0)
        for switch in area.switches[self.before[area.switches]].tolist():
            for region in set(area.sides[switch].tolist()) & forest.keys() if switch not in in_forest else ():
                work_s[region] += grid.switch_seconds[switch]
        for region in area.region_of_unit[self.waiting & grid.loads.is_load].tolist():
            work_s[region] += grid.switching.remote_seconds
        chosen = set(wanted)
        for region, arc in reversed(forest.items()):
            cut_s = grid.switch_seconds[arc.switch] * self.before[arc.switch]
            if region in wanted:
                wanted.add(arc.parent)
            if region in wanted or (region in allowed and work_s[region] < cut_s):
                chosen.add(region)
            work_s[arc.parent] += work_s[region] if region in chosen else cut_s
        live = {HEALTHY}
        for region, arc in forest.items():
            if region in chosen and arc.parent in live:
                live.add(region)
        return frozenset(live - {HEALTHY})

    def _scored(
        self, forest: Forest, live: frozenset[int], share: np.ndarray, dark_mw: float, dispatch: np.ndarray
    ) -> Rated:
        grid = self.problem.grid
        moved = self.area.positions(forest[region] for region in live) != self.before
        shed = (
            self.problem.loads.optional & (share < 1 - SOME) & np.isin(self.area.region_of_unit, list(live))
        )
        regained_mw = max((self.after.dark_mw if self.after else self.weighted_mw.sum()) - dark_mw, 0)
        waiting, operations = 0.0, (moved & ~grid.manual).sum() + shed.sum()
        if self._as_at_the_start:
            arcs = {region: arc for region, arc in forest.items() if region in live}
            waiting = waiting_mwh(self.area, arcs, self.weighted_mw * share, shed)
            operations = 0
        remote_s = operations * grid.switching.remote_seconds
        manual_s = max(grid.manual_work_s(int((moved & grid.manual).sum())) - self.head_start_s, 0)
        start_up_s = (
            grid.switch_seconds[moved & grid.forming & ~self.before].max(initial=0) - self.head_start_s
        )
        wait_h = min((max(manual_s, start_up_s) + remote_s / 4) / 3600, self.hours)
        score = (
            dark_mw * self.hours + regained_mw * wait_h + waiting + 1e-8 * self._seconds(moved ^ self.before)
        )
        return Rated(forest, live, dark_mw, score, share, dispatch)
