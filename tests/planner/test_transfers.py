"""Making room on the healthy grid. Ratings read as MW, and a remote operation takes 30 s."""

import numpy as np
import pandapower.networks
import pytest

import restoration_agent as ra
from restoration_agent.planner import restoration
from restoration_agent.planner.problem.problem import Step
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.programs.pickup import dispatched
from restoration_agent.planner.search import transfers
from restoration_agent.planner.sequence.realise import realise
from restoration_agent.planner.sequence.safety import SafetyCheck, Target
from testbed.real_grids import binding_study, with_fault
from testbed.referee import played_weighted_mwh
from testbed.small import dg, off_s, operations, played, problem_of, small_net, study_of


def chain(tiers):
    """The outage's 1 MW fits on feeder 1 once that has passed 1 MW on to feeder 2, and so on.

    Each feeder S - Xn - Yn is full with its two loads, but for the last. The tie Yn - Xn+1 leads on.
    """
    numbers = range(1, tiers + 2)
    lines = "S-A " + " ".join(f"S-X{n} X{n}-Y{n}" for n in numbers)
    ties = "A-X1 " + " ".join(f"Y{n}-X{n + 1}" for n in numbers[:-1])
    loads = dict.fromkeys(["A", *(f"{letter}{n}" for n in numbers for letter in "XY")], 1)
    return small_net(lines, ties, loads, mva={f"S-X{n}": 2.1 for n in numbers[:-1]})


@pytest.mark.parametrize("tiers", [1, 2, 3])
def test_load_is_passed_on_through_as_many_tiers_as_it_takes(tiers):
    result = played(chain(tiers))
    done = [text for _, _, text in operations(result)]
    assert done[::2] == [*(f"close Y{n}-X{n + 1}" for n in range(tiers, 0, -1)), "close A-X1"]
    assert result.summary["ens_mwh"] == pytest.approx((2 * tiers + 1) * 30 / 3600)
    assert played_weighted_mwh(result.study, result.commands) == pytest.approx(result.summary["ens_mwh"])
    assert set(result.sheet.purpose[:-1]) == {"makes room for load 0 ('A')"}


def test_the_paper_s_scope_leaves_the_healthy_grid_alone():
    result = played(chain(1), switching={"scope": "outage"})
    assert operations(result) == []
    assert result.plans[0].bound == pytest.approx(1, rel=0.01)


def test_no_healthy_switch_moves_where_one_tie_will_do(monkeypatch):
    net = chain(2)
    net.line.loc[net.line["name"] == "S-X1", "max_i_ka"] *= 2
    monkeypatch.delattr(transfers, "_try")  # the search must not even widen
    assert operations(played(net)) == [(0, 30, "close A-X1")]


def test_a_locked_switch_is_no_part_of_a_transfer():
    assert operations(played(chain(1), switching={"locked": ["Y1-X2"]})) == []


def test_a_crew_s_closing_is_followed_by_the_opening_within_a_remote_operation():
    result = played(chain(1), switching={"manual": ["Y1-X2"], "manual_seconds": 900})
    assert [done_s for _, done_s, _ in operations(result)] == [900, 901, 931]


def test_an_open_transfer_counts_its_interruption():
    result = played(chain(1), switching={"transfer": "open"})
    assert [text.split()[0] for _, _, text in operations(result)] == ["open", "close", "close"]
    assert result.summary["ens_mwh"] == pytest.approx((90 + 30) / 3600)


def test_the_return_after_a_repair_undoes_the_transfers():
    result = played(chain(2), fault=[{"id": "S-A", "repair_minutes": 20}])
    closed = result.study.net.switch.closed.copy()
    for command in result.commands.itertuples():
        closed[command.index] = command.action == "close"
    assert closed.equals(result.study.net.switch.closed) and len(result.commands) > 10


@pytest.mark.parametrize(("line", "fewest"), [(22, 3), pytest.param(21, 5, marks=pytest.mark.slow), (29, 3)])
def test_the_33_bus_grid_is_rerouted_with_the_fewest_operations(line, fewest):
    keys = {"grid": {"switches": "both_ends"}, "limits": {"vm_min_pu": 0.9}}
    result = ra.run(study_of(pandapower.networks.case33bw(), [{"id": line}], **keys))
    assert result.safe
    assert (result.summary["loads_dark_at_end"], result.summary["operations"]) == (0, fewest)


def weak_twin():
    """The second line S-D takes half of the current, and has room for 0.6 MW."""
    net = small_net("S-A A-B B-C S-D S-D", "C-D", dict.fromkeys("ABCD", 1) | {"D": 0.5})
    net.line.loc[4, "max_i_ka"] *= 0.06
    return net


def test_the_weaker_of_two_parallel_lines_is_taken_out():
    result = played(weak_twin())
    first, second = result.commands.itertuples()
    assert (first.action, result.study.net.switch.element[first.index]) == ("open", 4)
    assert (second.action, second.done_s) == ("close", 60)
    assert result.plans[0].objective == 0 and result.sheet.purpose[0].startswith("makes room for")
    assert f"opens a loop of the normal state at switch {first.index} " in result.plans[0].notes[0]


def test_a_line_that_was_taken_out_is_back_after_the_repair():
    result = played(weak_twin(), fault=[{"id": "S-A", "repair_minutes": 30}])
    moves = result.commands.groupby("index").action.agg(list)
    assert len(moves) >= 2 and result.summary["loads_dark_at_end"] == 0
    assert all(len(actions) == 2 for switch, actions in moves.items() if switch > 1)


def test_parallel_lines_stay_in_if_that_costs_nothing():
    net = small_net("S-A A-B B-C S-D S-D", "C-D", dict.fromkeys("ABCD", 1), mva={"C-D": 2.5})
    moved = played(net).commands.query("element == 'switch'")["index"]
    assert len(moved) and not net.switch.element[moved].isin([3, 4]).any()


def test_a_small_load_does_not_hold_up_the_transfer_for_an_important_one():
    lines, loads = "S-A S-B S-X X-Y S-Z", {"A": 1, "B": 0.1, "X": 1, "Y": 1}
    net = small_net(lines, "A-X Y-Z B-Z", loads, mva={"S-X": 2.1})
    result = played(net, fault=[{"id": "S-A"}, {"id": "S-B"}], load=[{"id": "A", "priority": 10}])
    assert [text for _, _, text in operations(result)][2:] == ["close A-X", "close B-Z"]
    assert result.summary["weighted_ens_mwh"] == pytest.approx((10 * 90 + 0.1 * 120) / 3600)


def test_an_important_load_does_not_wait_for_the_transfers_that_the_others_need():
    """D's feeder has room for A at once, and for B only once H has gone to K's feeder and F to G's."""
    mva = {"S-D": 3.1, "S-G": 2.1}
    net = small_net("S-A A-B S-D D-F S-G G-H S-K", "A-D F-G H-K", dict.fromkeys("ABDFGHK", 1), mva=mva)
    assert off_s(played(net, load=[{"id": "A", "priority": 50}])) == {"A": 60, "B": 210}


def test_the_search_takes_out_a_parallel_line_without_the_bound_s_help(monkeypatch):
    monkeypatch.setattr(restoration, "prove", lambda *_: None)
    result = played(weak_twin())
    assert result.summary["ens_mwh"] == pytest.approx(3 * 60 / 3600)


def test_crews_begin_early_where_the_fuel_would_not_bridge_their_work():
    """A is due at 00:30, after two manual transfers. Until those are done, it needs the DG."""
    net = chain(2)
    pandapower.create_sgen(net, net.bus.index[net.bus["name"] == "X1"][0], 0, name="GX1")
    switching = {"manual": ["Y1-X2", "Y2-X3"], "manual_seconds": 900}
    study = study_of(net, minutes=120, switching=switching, dg=[dg("X1", 1.1, energy_mwh=0.02)])
    problem = problem_of(study).over_the_whole_grid
    names = net.switch["name"].to_numpy()[problem.grid.network.switches.row]
    moved = np.isin(names, ["A-X1", "Y1-X2", "X1-Y1", "Y2-X3", "X2-Y2"])
    steps = [Step(problem.periods.first_from(1800), problem.state.closed ^ moved)]
    target = Target.of(problem, dispatched(problem, steps, problem.reachable(steps), Deadline()))
    timeline = realise(SafetyCheck(problem.grid, Deadline()), problem.state, target)
    assert timeline.sequence.weighted_mwh(7200) == pytest.approx((1800 + 1 + 30) / 3600)


@pytest.mark.slow
@pytest.mark.usefixtures("shared_dir")
def test_a_schedule_without_transfers_stands_in_for_those_whose_transfer_is_never_safe():
    study = with_fault(binding_study("tpc83", seconds=240), "line", 46)
    result = ra.run(study)
    assert result.safe and result.plans[0].objective < 4.9  # the best schedules' orders reach 6.96
    assert played_weighted_mwh(study, result.commands) == pytest.approx(result.summary["weighted_ens_mwh"])
