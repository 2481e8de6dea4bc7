"""The relaxations, against optima that are known by hand or by exhaustive search."""

import itertools

import numpy as np
import pandapower as pp
import pytest

import restoration_agent as ra
from restoration_agent.planner.bound.backbone import Backbone
from restoration_agent.planner.bound.chains import chains_of, hubs_of
from restoration_agent.planner.bound.loss_caps import LossCaps
from restoration_agent.planner.bound.outline import Outline
from restoration_agent.planner.bound.ranges import Ranges
from restoration_agent.planner.bound.slotwise import Slotwise
from restoration_agent.planner.bound.subset_sums import SubsetSums, cheapest_cover
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.programs.linear import Deadline
from testbed.exhaustive import as_study, optimum, random_grid
from testbed.real_grids import binding_study, sampled_faults, with_fault
from testbed.relaxed import cut_off, hidden_by_the_chains, slotwise_bound
from testbed.small import problem_of, ring, small_net, solved, study_of, with_profile


def bound_of(net, far=None, surplus=False):
    problem = problem_of(study_of(net)).over_the_whole_grid
    outline = Outline(problem, True, None if far is None else far(problem))
    best = solved(problem).best
    return slotwise_bound(Backbone(problem, True, outline, surplus), best, np.zeros(0)), outline


def test_a_lateral_that_forks_is_folded_once():
    net = small_net("S-A S-D D-E E-F E-G", "A-D", dict.fromkeys("AFG", 1))
    grid = Backbone(problem_of(study_of(net)), fold=True)
    assert grid.demand[grid.kept, 0].real.sum() == pytest.approx(2, abs=1e-3)


def test_whole_loads_count():
    bound, _ = bound_of(ring(tie_mva=2.5))
    assert bound == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("each_mva", "dark_mwh"), [(1.25, 2), (1.75, 1), (2.25, 0)])
def test_a_double_circuit_carries_what_both_lines_do(each_mva, dark_mwh):
    net = small_net("S-A A-B B-C S-D S-D", "C-D", dict.fromkeys("ABCD", 1), mva={"S-D": each_mva})
    bound, outline = bound_of(net)
    assert [twins.parted for twins in outline.twins] == [True]
    assert bound == pytest.approx(dark_mwh, abs=0.02)


def test_opening_the_weaker_of_two_parallel_lines_is_covered():
    net = small_net("S-A A-B B-C S-D S-D", "C-D", dict.fromkeys("ABCD", 1))
    net.line.loc[3, "max_i_ka"] *= 0.06  # it takes half of the current, and has room for 0.6 MW
    assert bound_of(net)[0] == pytest.approx(0, abs=1e-6)


def test_a_mesh_that_may_be_opened_is_a_free_source():
    net = small_net("S-A S-D D-E E-F D-F", "F-A", dict.fromkeys("ADEF", 1), mva={"F-A": 0.5})
    bound, outline = bound_of(net)
    assert outline.free.any()
    assert bound == pytest.approx(1, abs=0.01)


def test_far_zones_only_weaken_the_bound():
    net = small_net("S-A A-B S-D D-E", "E-B", dict.fromkeys("ABDE", 1), mva={"S-D": 2.5, "E-B": 1.5})
    assert bound_of(net)[0] == pytest.approx(2, abs=0.02)
    assert bound_of(net, far=lambda problem: problem.state.live)[0] == pytest.approx(1, abs=0.02)


def test_a_surplus_cannot_be_burnt_as_losses():
    net = small_net("S-A S-D", "A-D", {"A": 0.5}, sgens={"A": 4})
    net.line.loc[1, ["r_ohm_per_km", "x_ohm_per_km", "max_i_ka"]] = 8, 8, 1
    trial = pp.from_json_string(pp.to_json(net))
    trial.switch["closed"] = trial.switch["name"] != "S-A"
    pp.runpp(trial, numba=False)
    assert trial.res_bus.vm_pu.max() > 1.06
    net.bus["max_vm_pu"] = 1.05
    assert bound_of(net)[0] == pytest.approx(0, abs=1e-6)
    assert bound_of(net, surplus=True)[0] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("taken_on", "most_mw"), [(False, 4), (True, 3)])
def test_a_load_that_must_be_on_offsets_the_generator_behind_it(taken_on, most_mw):
    """S-D carries 4 MW back with the load off; with it on, 1 MW back, or 3 MW out with B dead."""
    problem = problem_of(study_of(small_net("S-A A-B S-D", "A-D", {"A": 3}, sgens={"B": 4})))
    backbone = Backbone(problem, True, surplus=True)
    hubs = hubs_of(backbone)
    loads = problem.grid.loads.is_load & problem.waiting & taken_on
    caps = LossCaps(Ranges(backbone, [1]), hubs, chains_of(backbone, hubs), loads)
    used = backbone.area.arcs_from[HEALTHY]
    assert caps.without((), used)[0][2] ** 0.5 == pytest.approx(most_mw / 0.9, rel=0.01)


def test_the_same_work_gives_the_same_bound():
    problem = problem_of(study_of(ring(tie_mva=2.5))).over_the_whole_grid
    best, results = solved(problem).best, set()
    for _ in range(2):
        (phase,) = Slotwise(Backbone(problem, True), best, np.zeros(0), Deadline()).phases
        phase.grow(0.01, np.inf)
        results.add((phase.least_mwh, phase.program.effort.spent, len(phase.tree.leaves)))
    assert len(results) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mv_oberrhein", "1-MV-rural--0-sw", "cigre_mv", "case33bw"])
def test_no_relaxation_cuts_off_a_safe_schedule(name):
    study = binding_study(name, minutes=45)
    assert not any(cut_off(with_fault(study, *fault)) for fault in sampled_faults(study, 4, seed=1)[:4])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mv_oberrhein", "1-MV-rural--0-sw", "cigre_mv", "case33bw"])
def test_the_chains_hide_no_state_that_only_just_keeps_its_limits(name):
    study = binding_study(name, minutes=30)
    hidden, tried = hidden_by_the_chains(with_fault(study, *sampled_faults(study, 2, seed=2)[0]), 1, 6)
    assert hidden == [] and tried >= 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_the_bound_by_periods_holds_at_any_fuel_price(tmp_path, seed):
    grid = random_grid(seed)
    problem = problem_of(ra.load_study(**as_study(grid, tmp_path)))
    prices = np.random.default_rng(seed).uniform(0, 2) * np.isfinite(problem.state.energy_mwh)
    backbone = Backbone(problem, True, Outline(problem, covering=True))
    assert slotwise_bound(backbone, solved(problem).best, prices) <= optimum(grid, generous=False) + 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_no_sum_of_loads_is_rounded_past(seed):
    random = np.random.default_rng(seed)
    sizes = random.choice([*random.uniform(0, 1, 3 + 2 * seed), 0], 12)
    every = np.array([sizes @ chosen for chosen in itertools.product((0, 1), repeat=len(sizes))])
    sums = SubsetSums(sizes, most=2.0)
    for value in random.uniform(-0.1, 2.5, 200):
        assert value <= sums.at_least(value) <= every[every >= value].min(initial=np.inf) + 1e-12


def test_like_loads_need_no_branching_to_be_counted_whole():
    """The tie has room for 7.5 of the twelve."""
    names = [f"L{number}" for number in range(12)]
    lines = " ".join(f"A-{name}" for name in names)
    net = small_net(f"S-A S-D {lines}", "A-D", dict.fromkeys(names, 1), mva={"A-D": 7.5, "S-A": 20})
    problem = problem_of(study_of(net))
    (phase,) = Slotwise(Backbone(problem, True), solved(problem).best, np.zeros(0), Deadline()).phases
    phase.grow(np.inf, np.inf)
    assert phase.least_mwh == pytest.approx(5) and len(phase.tree.leaves) == 1


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_cover_is_that_of_all_subsets_or_a_little_less(seed):
    (sizes, costs), needed = np.random.default_rng(seed).uniform(0, 1, (2, 9)), 0.3 + seed / 2
    subsets = np.array(list(itertools.product((0, 1), repeat=9)))
    enough, nearly = ((subsets @ costs)[subsets @ sizes >= share * needed].min() for share in (1, 0.99))
    assert nearly - 1e-12 <= cheapest_cover(sizes, costs, needed) <= enough + 1e-12


def test_the_peak_that_counts_is_the_feeders_own(tmp_path):
    """The tie has room for A or B once B has doubled, although the grid's demand is then at its lowest."""
    net = small_net("S-A A-B S-D", "B-D", {"A": 1, "B": 0.6, "D": 3}, mva={"B-D": 2})
    keys = with_profile(tmp_path, net, "load", "B", "00:00,1 00:45,2")
    (tmp_path / "profile.csv").write_text("time,factor,other\n00:00,1,2\n00:45,2,1")
    net.load.loc[2, "profile"] = "other"
    problem = problem_of(study_of(net, **keys))
    bound = slotwise_bound(Backbone(problem, True), solved(problem).best, np.zeros(0), work=10)
    assert bound == pytest.approx(0.6 * 0.75 + 1.2 * 0.25, rel=0.01)
