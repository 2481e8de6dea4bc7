"""The fewest operations that restore all load, by a search through the radial states of a plain net."""

import itertools

import networkx as nx
import numpy as np

from testbed.exhaustive.flow import Flow
from testbed.exhaustive.grid import KV, Grid, Line, as_bits

AT_A_TIME = 200


def radial_states(net):
    """The open lines of each state that feeds every bus in one way. Lines out of service are the ties."""
    ends = dict(enumerate(zip(net.line.from_bus, net.line.to_bus, strict=True)))
    ties = np.flatnonzero(~net.line.in_service).tolist()
    tree = nx.Graph((*pair, {"line": number}) for number, pair in ends.items() if number not in ties)
    loops = dict.fromkeys(ends, 0)  # the ties on whose loop each line lies
    for bit, tie in enumerate(ties):
        path = itertools.pairwise(nx.shortest_path(tree, *ends[tie]))
        for number in (tie, *(tree.edges[pair]["line"] for pair in path)):
            loops[number] |= 1 << bit

    def extended(opened, cutting):
        # Opening a line cuts buses off just if its loops are the exclusive or of some opened lines' loops.
        if len(opened) == len(ties):
            yield opened
            return
        for number in range(opened[-1] + 1 if opened else 0, len(ends)):
            if loops[number] not in cutting:
                yield from extended((*opened, number), cutting | {other ^ loops[number] for other in cutting})

    return list(extended((), {0}))


def fewest_operations(net, states, faulted, vm_min_pu):
    """After the line's isolation, in whatever order. None if no state holds the voltage."""
    scale = (KV / net.bus.vn_kv[0]) ** 2 * net.line.length_km
    ohms = (net.line.r_ohm_per_km + 1j * net.line.x_ohm_per_km) * scale
    lines = tuple(
        Line((a, b), ohm, 1.0) for a, b, ohm in zip(net.line.from_bus, net.line.to_bus, ohms, strict=True)
    )
    grid, drawn = Grid(lines, {}, {}, {}), np.zeros(len(net.bus), complex)
    np.add.at(drawn, net.load.bus, net.load.p_mw + 1j * net.load.q_mvar)
    found = {faulted, *np.flatnonzero(~net.line.in_service).tolist()}
    ranked = sorted((len(found ^ set(opened)), opened) for opened in states if faulted in opened)
    for first in range(0, len(ranked), AT_A_TIME):
        flow, some = Flow(grid), ranked[first : first + AT_A_TIME]
        topologies = [flow.topology((1 << len(lines)) - 1 & ~as_bits(opened), 0, False) for _, opened in some]
        readings, _ = flow.solve(topologies, np.tile(drawn, (len(some), 1, 1)), ())
        if (safe := (readings[:, 0, : grid.buses] <= -vm_min_pu).all(axis=1)).any():
            return some[safe.argmax()][0]
    return None
