"""Six ways of protecting Bus 2 of the Roy Billinton Test System, and the textbook's way to its indices."""

import tomllib

import networkx as nx
import pandas as pd

import restoration_agent as ra
from restoration_agent.study.builtin import path_of, rbts2

# Disconnectors, fuses, ties, and a transformer's hours.
CASES = {
    "A": (True, True, True, 200),
    "B": (False, False, False, 200),
    "C": (False, True, False, 200),
    "D": (True, False, True, 200),
    "E": (True, True, True, 10),
    "F": (True, False, False, 200),
}
KEYS = ("saifi", "saidi_hours", "eens_mwh_per_year")
# By failure modes and effects from the system's tables. A, D and E equal the results of RELRAD.
EXPECTED = {
    "A": (0.248211, 3.612587, 37.745679),
    "B": (0.602353, 22.496435, 231.263353),
    "C": (0.248211, 4.162989, 43.82444),
    "D": (0.602353, 6.749831, 67.286071),
    "E": (0.248211, 0.765575, 8.843829),
    "F": (0.602353, 9.934076, 149.187651),
}


def study_of_case(case, net=None, **more):
    disconnectors, fuses, ties, trafo_hours = CASES[case]
    keys = tomllib.loads(path_of("rbts-bus2").read_text("utf-8")) | more
    del keys["grid"]
    keys["reliability"]["trafo_repair_hours"] = trafo_hours
    for key, present in (("manual", disconnectors), ("fuses", fuses)):
        if not present:
            del keys["switching"][key]
    return ra.load_study(keys, net=rbts2.network(disconnectors, fuses, ties) if net is None else net)


def failure_modes_and_effects(net, trafo_hours=200):
    """Each load's interruptions and hours a year, from the grid's graph alone."""
    graph, switch_at = nx.Graph(), {row.element: row.type for row in net.switch.itertuples() if row.et == "l"}
    failures = []
    for line in net.line.itertuples():
        graph.add_edge(line.from_bus, line.to_bus, device=switch_at.get(line.Index))
        failures.append((line.to_bus, 0.065 * line.length_km, 5))
    for trafo in net.trafo.itertuples():
        graph.add_edge(trafo.hv_bus, trafo.lv_bus, device=None)
        failures.append((trafo.lv_bus, 0.015, trafo_hours))
    source, ties = net.ext_grid.bus[0], net.switch.loc[net.switch.et == "b", ["bus", "element"]].to_numpy()

    def joined(bus, *parting):
        edges = [edge for edge in graph.edges if graph.edges[edge]["device"] not in parting]
        return nx.node_connected_component(nx.compose(nx.empty_graph([bus]), nx.Graph(edges)), bus)

    found = pd.DataFrame(0.0, net.load.name, ["interruptions_per_year", "hours_per_year"])
    for bus, rate, hours in failures:  # a section lies in the zone of its far end
        healthy = nx.Graph([*graph.edges, *ties])
        healthy.remove_nodes_from(joined(bus, "CB", "DS", "fuse"))
        restored = nx.node_connected_component(healthy, source)
        cut = graph.copy()
        cut.remove_nodes_from(joined(bus, "CB", "fuse"))
        for load in net.load.itertuples():
            if load.bus not in cut or not nx.has_path(cut, source, load.bus):
                found.loc[load.name] += [rate, rate * (1 if load.bus in restored else hours)]
    return found
