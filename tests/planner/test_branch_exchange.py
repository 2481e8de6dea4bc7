"""What the search guesses about a branch exchange, and what it makes of a relaxation's state."""

import numpy as np
import pytest

from restoration_agent.planner.bound.phase import Suggestion
from restoration_agent.planner.programs.linear import Deadline
from restoration_agent.planner.search.branch_exchange import branch_exchanges, estimates
from restoration_agent.planner.search.configurations import spanning
from restoration_agent.planner.search.incumbents import Incumbents
from restoration_agent.planner.search.suggestions import follow
from testbed.real_grids import binding_study, with_fault
from testbed.small import problem_of, small_net, study_of


@pytest.mark.parametrize(("name", "line"), [("mv_oberrhein", 27), ("1-MV-rural--0-sw", 12), ("case33bw", 7)])
def test_an_estimate_has_most_of_what_an_exchange_changes(name, line):
    problem = problem_of(with_fault(binding_study(name, minutes=15), "line", line)).over_the_whole_grid
    area, drawn = problem.area, problem.demand[:, :1] / 2
    forest = spanning(area, problem.state.closed)

    def flow_of(forest):
        return problem.grid.circuit(area.positions(forest.values())).solve(drawn, drawn != 0)

    before, errors = flow_of(forest), []
    exchanges = list(branch_exchanges(area, forest, problem.state.closed))
    (estimate,) = estimates(area, forest, before, drawn, exchanges)
    buses = problem.grid.network.nodes.bus_row >= 0
    for number, exchange in enumerate(exchanges):
        after = flow_of(exchange.made(area, forest))
        if after.converged.all() and after.vm_pu[buses & after.circuit.live_nodes].min() > 0.9:
            for key, among, floor in (("vm_pu", buses, 1e-3), ("loading", slice(None), 1e-2)):
                was, true = (getattr(flow, key)[among, 0] for flow in (before, after))
                error = np.abs(getattr(estimate, key)[among, number] - true).max()
                errors.append(error / max(np.abs(true - was).max(), floor))
    assert len(errors) >= 8 and np.median(errors) < 0.05 and max(errors) < 0.5


def followed(net, closed_by_name, dark_names):
    """The objective once a state with these switches and these loads dark has been suggested."""
    problem = problem_of(study_of(net)).over_the_whole_grid
    network, closed = problem.grid.network, problem.state.closed.copy()
    for name, position in closed_by_name.items():
        closed[net.switch["name"].to_numpy()[network.switches.row] == name] = position
    dark = np.flatnonzero(np.isin(net.load["name"].to_numpy()[network.units.row], dark_names))
    incumbents = Incumbents(problem, 0.01, Deadline(), lambda _: None)
    incumbents.consider([])
    follow(incumbents, Suggestion(range(4), closed, dark, [0, 1, 2, 3]))
    return incumbents.objective


def test_the_loads_of_a_suggestion_are_tried_as_they_are():
    """Only 0.9 and 1.05 MW fill the tie."""
    loads = {"A": 0.9, "B": 1.5, "C": 1.05, "E": 1.2}
    net = small_net("S-A A-B B-C C-E S-D", "E-D", loads, mva={"E-D": 2})
    assert followed(net, {"E-D": True}, ["B", "E"]) == pytest.approx(1.5 + 1.2)


def test_a_suggestion_that_overloads_a_healthy_feeder_is_mended():
    """D's feeder has room for A only once F has gone to G's, and that only once H has gone to K's."""
    loads = dict.fromkeys("ADFGHK", 1)
    net = small_net("S-A S-D D-F S-G G-H S-K", "A-D F-G H-K", loads, mva={"S-D": 2.1, "S-G": 2.1})
    assert followed(net, {"A-D": True}, []) == 0
