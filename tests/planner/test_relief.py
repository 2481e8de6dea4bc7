"""One of two parallel supplies is lost, and the other is overloaded. Ratings read as MW."""

import pandapower as pp
import pytest

import restoration_agent as ra
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.relief import outlook
from restoration_agent.planner.sequence.switching import SwitchingSequence
from restoration_agent.planner.sequence.timeline import safe_timeline
from testbed.small import dg, off_s, operations, played, problem_of, small_net, study_of, with_profile

FAULT = "S-T"


def twin_fed(mva, loads, more_lines="", ties=""):
    """S - M, and S - T - M beside it; each load hangs on M by a line of its own."""
    lines = f"S-M S-T T-M {' '.join(f'M-{name}' for name in loads)} {more_lines}"
    return small_net(lines, ties, loads, mva={"S-M": mva})


def priorities(**by_name):
    return [{"id": name, "priority": priority} for name, priority in by_name.items()]


def test_the_cheapest_loads_are_shed_rather_than_the_fewest():
    net = twin_fed(3.1, {"A": 2, "B": 1, "C": 0.9, "D": 1})
    result = played(net, fault=FAULT, load=priorities(A=3, D=5))
    assert operations(result) == [(0, 30, "open B"), (30, 60, "open C")]
    assert result.summary["inherited_violation_seconds"] == 60
    plan = result.plans[0]
    assert plan.bound <= plan.objective == pytest.approx((3570 + 0.9 * 3540) / 3600)


def test_a_transfer_comes_before_shedding():
    result = played(twin_fed(1.1, {"A": 1, "B": 1}, "S-N", "B-N"), fault=FAULT)
    assert [text.split()[0] for _, _, text in operations(result)] == ["close", "open"]
    assert result.summary["ens_mwh"] == 0
    assert result.sheet.purpose[0] == "relieves a broken limit"


def test_loads_without_breakers_are_shed_by_a_switch():
    loads = [{"name": "*", "breaker": False}, *priorities(A=2)]
    result = played(twin_fed(1.1, {"A": 1, "B": 1}), fault=FAULT, load=loads)
    assert operations(result) in ([(0, 30, "open M-B")], [(0, 30, "open B-M")])


def test_a_load_comes_back_when_the_peak_is_over(tmp_path):
    net = twin_fed(2.1, {"A": 1, "B": 1})
    keys = with_profile(tmp_path, net, "load", "A", "00:00,2 00:30,1")
    result = played(net, fault=FAULT, load=priorities(A=5), **keys)
    assert operations(result) == [(0, 30, "open B"), (1770, 1800, "close B")]


def test_a_later_overload_is_in_the_first_plan(tmp_path):
    net = twin_fed(2.1, {"A": 1, "B": 1})
    keys = with_profile(tmp_path, net, "load", "A", "00:00,1 00:30,2")
    result = played(net, fault=FAULT, load=priorities(A=5), **keys)
    assert off_s(result) == {"B": pytest.approx(1800, abs=30)}
    assert result.plans[0].objective == pytest.approx(0.5, rel=0.02)


def test_a_slight_overload_costs_no_load_and_the_plan_says_so():
    result = ra.run(study_of(twin_fed(1.99, {"A": 1, "B": 1}), FAULT))
    assert operations(result) == [] and result.safe
    assert "does not keep the loading limit of line 0 ('S-M')" in result.plans[0].notes[0]
    assert result.plans[0].status == "feasible"


def test_an_overload_from_generation_is_cleared_by_opening_its_feeder():
    net = small_net("S-M S-T T-M M-A M-B", loads={"A": 0.5, "B": 1}, sgens={"A": 4}, mva={"S-M": 2})
    result = played(net, None, fault=FAULT)
    assert off_s(result) == {"A": 3570}
    assert result.summary["inherited_violation_seconds"] == 30


def test_a_dg_relieves_no_more_than_its_apparent_power_allows():
    """The loads take |2 + j| = 2.24 MVA, and 2.15 without B. P and Q each at the rating would leave 1."""
    net = twin_fed(1.2, {"A": 1.9, "B": 0.1})
    net.load["q_mvar"] = [1.0, 0.0]
    pp.create_sgen(net, net.load.bus[0], 1, name="GA")
    result = played(net, fault=FAULT, dg=[dg("A", 1, s_max_mva=1)])
    assert operations(result) == [(0, 30, "open B")]
    assert result.summary["inherited_violation_seconds"] == 30


def test_a_broken_limit_is_excused_no_longer_than_its_relief_lasts():
    problem = problem_of(study_of(twin_fed(1.1, {"A": 1, "B": 1}), FAULT))
    grid = outlook(problem.grid, problem.state).strict

    def is_accepted(until_s):
        sequence = SwitchingSequence(grid, (problem.state,), relief_s=((0, until_s),))
        return safe_timeline(sequence, 900, Deadline()) is not None

    assert is_accepted(900) and not is_accepted(60)
