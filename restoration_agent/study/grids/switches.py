"""Switches for grids that have too few, and the warning where the study adds none."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd

from restoration_agent.study.grids.inspection import BRANCH_TABLES, BUS_COLUMNS, SWITCHED_TABLE
from restoration_agent.study.select import label, labels, names, texts
from restoration_agent.study.study import Fault

REMEDY = 'add switches = "both_ends" to [grid]'
LINE_DATA = ("length_km", "r_ohm_per_km", "x_ohm_per_km", "parallel")
MOST_FAULTS_EXAMINED = 10  # each takes a pass over the grid, and one is enough to warn


def busbars(net: pp.pandapowerNet) -> pd.Series:
    """By bus: the lowest of the buses that closed bus switches join it to."""
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
    graph = nx.Graph(zip(couplers.bus, couplers.element, strict=True))
    lowest = {
        bus: first for buses in nx.connected_components(graph) for first in [min(buses)] for bus in buses
    }
    return pd.Series([lowest.get(bus, bus) for bus in net.bus.index], net.bus.index)


def source_buses(net: pp.pandapowerNet) -> set[int]:
    buses = {*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.in_service & net.gen.slack]}
    return {bus for bus in buses if net.bus.at[bus, "in_service"]}


def idle_lines(net: pp.pandapowerNet) -> pd.Index:
    """Out of service, but fit to be ties: between two buses in service, and with all their data."""
    line, usable = net.line, net.bus.index[net.bus.in_service]
    whole = line[list(LINE_DATA)].notna().all(axis=1)
    ends = line.from_bus.isin(usable) & line.to_bus.isin(usable) & (line.from_bus != line.to_bus)
    return line.index[~line.in_service & whole & ends]


def one_switch_a_line(net: pp.pandapowerNet) -> str:
    """At the end nearer the source, so that the way a line is drawn makes no difference."""
    graph = pp.topology.create_nxgraph(net, multi=False)
    depth = pd.Series(nx.multi_source_dijkstra_path_length(graph, source_buses(net), weight=lambda *_: 1))
    line, ties = net.line, idle_lines(net)
    from_depth, to_depth = (
        depth.reindex(line[end]).fillna(len(graph)).to_numpy() for end in BUS_COLUMNS["line"]
    )
    buses = line.from_bus.where(from_depth <= to_depth, line.to_bus)
    _add(net, buses, line.index, [name or None for name in texts(line, "name")], line.index)
    net.switch["closed"] = line.in_service.to_numpy()
    line.loc[ties, "in_service"] = True
    return (
        f"The grid has no switches, so each of its {len(line)} lines got one, with the line's index and "
        f"name, at the end nearer the source; {len(ties)} out-of-service lines became open ties."
    )


def switches_at_both_ends(net: pp.pandapowerNet) -> list[str]:
    """A new tie is open at one end only, so that one operation closes it."""
    notes, ties, bare = [], idle_lines(net), _bare_ends(net)
    if bare:
        lines, buses = zip(*bare, strict=True)
        line_names, bus_names = names(net, "line"), names(net, "bus")
        indices = net.switch.index.max() + 1 + np.arange(len(bare))
        _add(net, buses, lines, [f"{line_names[line]} at {bus_names[bus]}" for line, bus in bare], indices)
        notes.append(f"Each line end without a switch got one: switches {indices[0]} to {indices[-1]}.")
    on_ties = net.switch[(net.switch.et == "l") & net.switch.element.isin(ties)]
    for _, own in on_ties.groupby("element"):
        if own.closed.all():
            net.switch.at[own.index[-1], "closed"] = False
    net.line.loc[ties, "in_service"] = True
    if len(ties):
        notes.append(f"Lines out of service became open ties: {labels(net, 'line', ties)}.")
    return notes


def _bare_ends(net: pp.pandapowerNet) -> list[tuple[int, int]]:
    on_lines = net.switch[net.switch.et == "l"]
    switched = set(zip(on_lines.element, on_lines.bus, strict=True))
    ends = net.line[list(BUS_COLUMNS["line"])].itertuples()
    return [
        (line, bus) for line, *buses in ends for bus in dict.fromkeys(buses) if (line, bus) not in switched
    ]


def _add(
    net: pp.pandapowerNet,
    buses: Sequence[int] | pd.Series,
    lines: Sequence[int] | pd.Index,
    titles: Sequence[str | None],
    indices: np.ndarray | pd.Index,
) -> None:
    stations = {*source_buses(net), *net.trafo.lv_bus}
    kinds = ["CB" if bus in stations else "LBS" for bus in buses]
    pp.create_switches(net, np.asarray(buses), np.asarray(lines), "l", type=kinds, name=titles, index=indices)


def lines_without_switch(net: pp.pandapowerNet) -> pd.Index:
    return net.line.index[net.line.in_service].difference(net.switch.element[net.switch.et == "l"])


def switch_warnings(net: pp.pandapowerNet, faults: Sequence[Fault], had_none: bool) -> list[str]:
    """For a grid that is taken as given."""
    found, lines, bare = [], int(net.line.in_service.sum()), len(lines_without_switch(net))
    if had_none:
        found.append(
            "The grid has no switches, and each line got only one, so a line fault also takes the bus behind "
            f"it. To isolate the line alone, {REMEDY}."
        )
    elif 2 * bare > lines:
        found.append(
            f"The grid has few switches: {bare} of its {lines} lines have none, so a fault takes all that no "
            f"switch parts from it, up to a whole feeder. To isolate each line alone, {REMEDY}."
        )
    elif faults and _bare_ends(net):
        found += _faults_that_take_more(net, faults[:MOST_FAULTS_EXAMINED])
    if len(idle := idle_lines(net)):
        found.append(
            f"Lines out of service are never used: {labels(net, 'line', idle)}. "
            f"If they are open ties, {REMEDY}."
        )
    return found


def _faults_that_take_more(net: pp.pandapowerNet, faults: Sequence[Fault]) -> list[str]:
    graph = _connections(net)
    as_given = nx.subgraph_view(graph, filter_edge=lambda a, b: not graph[a][b]["switched"])
    both_ends = nx.subgraph_view(as_given, filter_node=lambda node: node[0] != "line")
    loads = net.load[net.load.in_service & (net.load.p_mw > 0)]

    def within_reach(zone: set[tuple[str, int]]) -> int:
        rest = graph.copy()
        rest.remove_nodes_from(zone)
        fed = {("bus", bus) for bus in source_buses(net)}
        reached = set().union(*(part for part in nx.connected_components(rest) if part & fed))
        return sum(("bus", bus) in reached for bus in loads.bus)

    for fault in faults:
        if (node := (fault.element, fault.index)) not in graph:
            continue
        zone = nx.node_connected_component(as_given, node)
        least = {node} if fault.element == "line" else nx.node_connected_component(both_ends, node)
        if zone != least and (lost := within_reach(least) - within_reach(zone)):
            return [
                f"For want of switches, the fault on {label(net, *node)} takes more than itself, and puts "
                f"{lost} more of the loads out of reach. If each line can be isolated alone, {REMEDY}."
            ]
    return []


def _connections(net: pp.pandapowerNet) -> nx.Graph:
    """Buses and branches in service, joined wherever current could flow with all switches closed."""
    switch, graph = net.switch, nx.Graph()
    switched = set(zip(switch.et.map(SWITCHED_TABLE), switch.element, switch.bus, strict=True))
    for table in BRANCH_TABLES:
        for index, *buses in net[table].loc[net[table].in_service, list(BUS_COLUMNS[table])].itertuples():
            for bus in buses:
                graph.add_edge((table, index), ("bus", bus), switched=(table, index, bus) in switched)
    for table, other, bus in switched:
        if table == "bus":
            graph.add_edge(("bus", bus), ("bus", other), switched=True)
    graph.remove_nodes_from(("bus", bus) for bus in net.bus.index[~net.bus.in_service])
    return graph
