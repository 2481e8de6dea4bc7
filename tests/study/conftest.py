"""A grid for the tests of reading, built once."""

import copy

import pandapower as pp
import pytest


@pytest.fixture(scope="session")
def _station():
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110, 20, 20, 20, 20], name=["HV", "S", "A", "B", "C"])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", name="T")
    cable = "NA2XS2Y 1x185 RM/25 12/20 kV"
    pp.create_lines(net, [1, 2, 1, 3], [2, 3, 4, 4], 3.0, cable, name=["S-A", "A-B", "S-C", "B-C"])
    buses, lines = [1, 2, 2, 3, 1, 4, 3, 4], [0, 0, 1, 1, 2, 2, 3, 3]
    pp.create_switches(net, buses, lines, "l", closed=[True] * 7 + [False])
    pp.create_loads(net, [2, 3, 4], 2.0, 0.8, name=["A", "B", "C"])
    return net


@pytest.fixture
def net(_station):
    """HV - S - A - B . . C - S, with a transformer T, switches at all line ends, and 2 MW at A, B and C."""
    return copy.deepcopy(_station)
