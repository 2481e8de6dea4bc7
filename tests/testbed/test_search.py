"""The exhaustive search against grids solved by hand, against pandapower, and against the referee."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pandapower.networks import case33bw

import restoration_agent as ra
from testbed.exhaustive import as_study, optimum, optimum_in_seconds, random_grid
from testbed.exhaustive.by_hand import behind_a_transformer, grid_of, line, one_tie, twin_cables, two_tiers
from testbed.exhaustive.checks import Case
from testbed.exhaustive.grid import Generator, Unit
from testbed.exhaustive.radial import fewest_operations, radial_states
from testbed.exhaustive.stand_in import fast_flow
from testbed.referee import Pandapower, play

BATTERY = Unit(1, 0.35, energy_mwh=0.3, charge=0.0)
FORMING = Unit(1, 1.6, -1, 1, forming=True)
HAND_SOLVED = {
    "a tie for all": (one_tie(2), 0),
    "a tie for the larger load": (one_tie(1.2), 0.5),
    "a tie for the smaller load, by priority": (one_tie(1.2, priority={2: 3}), 1),
    "loads without breakers": (one_tie(1.2, without_breaker=(1, 2)), 1.5),
    "a load that is on stays on": (one_tie(1.6, factors={2: [1, 1, 2, 1]}), 0.5),
    "a manual tie": (one_tie(2, switch="manual", manual_s=1800), 0.75),
    "a locked tie": (one_tie(2, switch="locked"), 1.5),
    # The larger load takes 1.5 MW in the first slot and 1.31 in the second; 0.75 more fit only in the third.
    "cold load": (one_tie(2, cold_extra=0.5), 0.25),
    "a DG's start-up": (one_tie(1.2, unit=Unit(1, 0.5, startup_s=1800)), 0.25),
    "a DG's fuel": (one_tie(1.2, unit=Unit(1, 0.5, energy_mwh=0.09)), 0.375),
    "a transfer": (two_tiers(), 0),
    "relief by priority": (twin_cables(), 2),
    "a generator that lifts the voltage": (one_tie(9, ohm=2, generator=Generator(1, 6)), 1.5),
    "curtailment": (one_tie(9, ohm=2, generator=Generator(1, 6, curtailable=True)), 0),
    "a gen that holds the voltage": (one_tie(9, ohm=4 + 4j, generator=Generator(1, 0, vm_pu=0.97)), 0.125),
    # It is ready in the second slot. With 0.2 MW of room it stores 0.1 MWh in two, and the last takes 0.075.
    "a battery that charges first": (one_tie(1.2, unit=BATTERY), 0.375),
    "one step of the tap": (behind_a_transformer(1), 3.5),
    "two steps of the tap": (behind_a_transformer(2), 0),
    "an island": (one_tie(2, switch="locked", unit=FORMING), 0.375),
    "an island's largest step": (one_tie(2, switch="locked", unit=replace(FORMING, max_step_mw=0.6)), 1.125),
    "an island's energy": (one_tie(2, switch="locked", unit=replace(FORMING, energy_mwh=0.51)), 1),
    "an island that hands over": (
        one_tie(2, switch="manual", manual_s=1800, unit=replace(FORMING, energy_mwh=0.45)),
        0.375,
    ),
}


@pytest.mark.parametrize("name", HAND_SOLVED)
def test_a_grid_solved_by_hand(tmp_path, name):
    grid, weighted_mwh = HAND_SOLVED[name]
    best = optimum_in_seconds(grid)
    assert best.weighted_mwh == pytest.approx(weighted_mwh)
    assert optimum_in_seconds(grid, generous=True).weighted_mwh <= best.weighted_mwh
    play(ra.load_study(**as_study(grid, tmp_path, "grid")), best.commands, fast_flow(grid))


def test_the_outage_s_scope_moves_no_healthy_switch():
    assert optimum_in_seconds(two_tiers(), scope="outage").weighted_mwh == pytest.approx(1)


def test_a_transfer_needs_a_safe_loop():
    """Load 3 fits on the weak tie, which in the loop would also take a share of the heavy load 2."""
    lines = [line(0, 1, fault_s=0), line(0, 2, 4.1, ohm=1), line(2, 3), line(1, 2, closed=False)]
    grid = grid_of([*lines, line(0, 3, 1.1, closed=False)], {1: 1, 2: 2.7, 3: 1})
    assert optimum_in_seconds(grid, generous=True).weighted_mwh == 0
    assert optimum_in_seconds(grid).weighted_mwh == pytest.approx(1)


def test_a_limit_that_nothing_can_clear_has_no_optimum():
    lines = [line(0, 1, 1, switch="none"), line(0, 1, 1, fault_s=0)]
    assert optimum_in_seconds(grid_of(lines, {1: 1.5}, without_breaker=(1,))).weighted_mwh == math.inf


@pytest.mark.parametrize("seed", range(8))
def test_the_generous_optimum_is_below_the_one_on_slots(seed):
    grid = random_grid(seed)
    assert optimum_in_seconds(grid, generous=True, scope="outage").weighted_mwh <= optimum(grid, False) + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"),
    [("wide", 1), ("wide", 3), ("wide", 19), ("devices", 3), ("devices", 5), ("devices", 8)],
)
def test_pandapower_agrees_on_every_state_of_the_optimal_commands(family, seed):
    case = Case(family, seed)
    best, exact = case.optimum(), Pandapower(case.study)

    def both(snapshot):
        ours, theirs = case.flow(snapshot), exact(snapshot)
        rated = len(case.grid.lines)
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-7)
        np.testing.assert_allclose(ours[1][:rated], np.nan_to_num(theirs[1][:rated]), atol=1e-3)
        np.testing.assert_allclose(ours[2], theirs[2], atol=1e-5)
        return theirs

    played = play(case.study, case.after_history(best.commands), both)
    assert played.whole_slots_mwh(case.from_s) <= best.weighted_mwh + 1e-9


@pytest.mark.slow
def test_the_radial_states_of_the_33_bus_grid():
    net = case33bw()
    states = radial_states(net)
    assert len(states) == 50_751  # the published count of its spanning trees
    assert [fewest_operations(net, states, line, 0.9) for line in (0, 2, 10, 21)] == [None, 3, 1, 5]
