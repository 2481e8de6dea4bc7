"""Closing the gap from both sides: the two bounds, and the search for better schedules beside them."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import numpy as np

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.effort import Effort
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.slotwise import slotwise_bounds
from restoration_agent.planner.problem.problem import Step, relative_gap
from restoration_agent.planner.programs.linear import OutOfTime
from restoration_agent.planner.search.configurations import spanning
from restoration_agent.planner.search.exchange import Exchange
from restoration_agent.planner.search.incumbents import Incumbents, is_large
from restoration_agent.planner.search.refinement import Refinement

PATIENT_ROUNDS = 2  # a small outage has so many rounds of refinement to itself


def prove(incumbents: Incumbents, thorough: bool = False) -> None:
    """Until the gap is reached, or no relaxation can be made any tighter."""
    exchange = Exchange(incumbents)
    if incumbents.proven or not incumbents.problem.grid.network.branches.symmetric:
        while exchange.sweep():
            pass
        return
    slot_by_slot_at = 0 if is_large(incumbents.problem) else PATIENT_ROUNDS
    for number, _ in enumerate(Refinement(incumbents).rounds()):
        if number == slot_by_slot_at:
            _slot_by_slot(incumbents, exchange)
        elif number > slot_by_slot_at:
            exchange.sweep()
        if incumbents.proven:
            return


def _slot_by_slot(incumbents: Incumbents, exchange: Exchange) -> None:
    """The bound on a second core, better schedules on this one. Results are taken in order, so that the
    speed of the two changes nothing."""
    problem, best, gap = incumbents.problem, incumbents.best, incumbents.gap
    if best is None or (pickup := incumbents.pickup(best.steps)) is None:
        return
    prices = np.maximum(pickup.fuel_prices, 0)
    rounds = slotwise_bounds(
        Backbone(problem, True, Outline(problem, True)),
        best.steps,
        prices,
        incumbents.heavy_loads,
        max(gap / 3, 1e-3),
        Effort(incumbents.deadline),
    )
    results: SimpleQueue[tuple[float, np.ndarray | None] | None] = SimpleQueue()
    bounds: list[float] = []

    def work() -> None:
        try:
            for bound, closed in rounds:
                bounds.append(bound)
                results.put((bound, closed))
                if relative_gap(incumbents.objective, bound) <= gap:
                    return
        finally:
            results.put(None)

    try:
        with ThreadPoolExecutor(1) as pool:
            worker = pool.submit(work)
            while not incumbents.proven and (result := results.get()) is not None:
                incumbents.raise_bound(result[0])
                if result[1] is not None and not incumbents.proven:
                    _try_configuration(incumbents, result[1])
                exchange.sweep()
            worker.result()
    except OutOfTime:
        incumbents.raise_bound(max(bounds, default=0.0))
        raise


def _try_configuration(incumbents: Incumbents, closed: np.ndarray) -> None:
    problem, area = incumbents.problem, incumbents.problem.area
    steps = () if incumbents.best is None else incumbents.best.steps
    earlier = steps[: min(1, problem.max_steps - 1)] if problem.turning_period else ()
    for positions in (closed, area.positions(spanning(area, closed).values())):
        incumbents.consider([*earlier, Step(problem.turning_period * len(earlier), positions)])
    incumbents.round_promising(1)
    incumbents.solve_promising(1)
