"""Whole loads across the periods, against a search through all their pick-up times."""

import itertools

import numpy as np
import pytest

from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.load_sets import LoadSets
from restoration_agent.planner.bound.pickup_order import cheapest_order
from restoration_agent.planner.bound.slotwise import Slotwise
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search import proof
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.proposals import propose
from testbed.small import dg, problem_of, small_net, solved, study_of

LOADS, SLOTS, DG_MW = 4, 8, 1.0


def all_orders(loads, periods):
    """[order, load, period]: whether it is on."""
    pickups = np.array(list(itertools.product(range(periods + 1), repeat=loads)))
    return pickups[:, :, None] <= np.arange(periods)


@pytest.mark.parametrize("seed", range(6))
def test_the_cheapest_order_is_that_of_all_orders(seed):
    random, slopes = np.random.default_rng(seed), np.array([0, 0.5, 1, 7])
    dark, extra = random.uniform(0, 1, (2, 5, 8))
    sets = (all_orders(3, 5) << np.arange(3)[:, None]).sum(axis=1)
    sums = [table[np.arange(5), sets].sum(axis=1) for table in (dark, extra)]
    costs = sums[0] + 7 * np.maximum(sums[1] - 1.5, 0)
    order = cheapest_order(dark, extra, 1.5, slopes, np.inf)
    assert order.bound_mwh == pytest.approx(costs.min()) and order.sets == sets[costs.argmin()].tolist()
    assert cheapest_order(dark, extra, 1.5, slopes, costs.min() - 0.1)[:2] == (costs.min() - 0.1, [])


def least_mwh(demand_mw, priorities, room_mw, energy_mwh):
    """With no losses. The DG is ready from the third slot on."""
    on = all_orders(LOADS, SLOTS)
    dg_mw = np.maximum((on * demand_mw).sum(axis=1) - room_mw, 0)
    possible = (dg_mw <= DG_MW * (np.arange(SLOTS) >= 2)).all(axis=1) & (dg_mw.sum(axis=1) / 4 <= energy_mwh)
    return (~on[possible] * demand_mw * priorities[:, None]).sum(axis=(1, 2)).min() / 4


def short_of_fuel(tmp_path, seed):
    """A study, and its optimum with a little more and a little less room.

    Some slots are alike. With odd seeds, a load without a breaker takes a part of the tie.
    """
    random, names = np.random.default_rng(seed), [f"L{number}" for number in range(LOADS)]
    sizes_mw, priorities = random.uniform(0.4, 1.2, LOADS), random.choice([1, 1, 3], LOADS)
    factors = np.repeat(random.uniform(0.7, 1.2, 4), [2, 1, 3, 2])
    room_mw, energy_mwh, fixed_mw = 0.55 * sizes_mw.sum(), random.uniform(0.3, 0.7), 0.3 * (seed % 2)
    net = small_net(
        f"S-A S-D {' '.join(f'A-{name}' for name in names)}",
        "A-D",
        dict(zip(names, sizes_mw, strict=True)) | ({"A": fixed_mw} if fixed_mw else {}),
        {"A": 0},
        {"A-D": room_mw + fixed_mw},
    )
    net.load["profile"] = ["factor" if name in names else None for name in net.load["name"]]
    rows = (f"{slot // 4:02}:{slot % 4 * 15:02},{factor}" for slot, factor in enumerate(factors))
    (tmp_path / "profile.csv").write_text("\n".join(["time,factor", *rows]))
    loads = [{"id": name, "priority": int(one)} for name, one in zip(names, priorities, strict=True)]
    keys = {
        "grid": {"profiles": tmp_path / "profile.csv"},
        "dg": [dg("A", DG_MW, energy_mwh=energy_mwh)],
        "load": loads + [{"id": "A", "breaker": False}] * (seed % 2),
    }
    optima_mwh = (
        least_mwh(sizes_mw[:, None] * factors, priorities, room_mw + more_mw, energy_mwh)
        for more_mw in (0.02, -0.005)
    )
    return study_of(net, minutes=15 * SLOTS, **keys), *optima_mwh


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_the_optimum_where_fuel_is_short(tmp_path, seed):
    study, generous, achievable = short_of_fuel(tmp_path, seed)
    problem, prices = problem_of(study), np.random.default_rng(seed).uniform(0.5, 2, 1)
    incumbents = Incumbents(problem, 0.01, Deadline(), lambda _: None)
    propose(incumbents, [])
    slotwise = Slotwise(Backbone(problem, True), incumbents.best, prices, Deadline())
    for phase in slotwise.phases:
        phase.grow(np.inf, np.inf)
    by_periods, sets = slotwise.bound, LoadSets(slotwise)
    sets.grow(np.inf, np.inf)
    assert sets.is_exact and by_periods - 0.01 <= sets.bound <= achievable
    assert seed % 2 or sets.bound >= 0.99 * generous


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_it_closes_the_gap_without_the_relaxation_of_the_whole_problem(tmp_path, monkeypatch, seed):
    """As on a large grid, for which that is too slow."""
    monkeypatch.setattr(proof, "_refine", lambda *_: None)
    study, generous, achievable = short_of_fuel(tmp_path, seed)
    assert 0.99 * generous <= solved(problem_of(study)).bound <= achievable
