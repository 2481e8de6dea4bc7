"""The few changes that a grid needs before it is simulated. Each one is told in a note."""

from __future__ import annotations

import networkx as nx
import pandapower as pp
import pandas as pd

from restoration_agent.study.grids.inspection import BUS_COLUMNS, inspect_grid
from restoration_agent.study.schema import GridTable
from restoration_agent.study.select import labels, texts


def prepare(net: pp.pandapowerNet, grid: GridTable) -> list[str]:
    """Checks and changes the net in place."""
    inspect_grid(net)
    for table in ("bus", *BUS_COLUMNS):
        net[table] = net[table].sort_index()
    net.switch["z_ohm"] = net.switch.z_ohm.fillna(0.0)
    pp.reset_results(net)
    net.load[["p_mw", "q_mvar"]] *= grid.load_scale
    net.sgen[["p_mw", "q_mvar"]] *= grid.generation_scale
    net.gen["p_mw"] *= grid.generation_scale
    return [*_switches(net), *_taps(net), *_controls(net)]


def _switches(net: pp.pandapowerNet) -> list[str]:
    if len(net.switch) or not len(net.line):
        return []
    # At the end nearer the source, so that the way a line is drawn makes no difference.
    graph = pp.topology.create_nxgraph(net, multi=False)
    sources = {*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.slack]} & set(graph)
    depth = pd.Series(nx.multi_source_dijkstra_path_length(graph, sources, weight=lambda *_: 1))
    line, ties = net.line, ~net.line.in_service
    from_depth, to_depth = (
        depth.reindex(line[end]).fillna(len(graph)).to_numpy() for end in BUS_COLUMNS["line"]
    )
    buses = line.from_bus.where(from_depth <= to_depth, line.to_bus)
    busbars = {*sources, *net.trafo.lv_bus}
    pp.create_switches(
        net,
        buses.to_numpy(),
        line.index,
        "l",
        closed=(~ties).to_numpy(),
        type=["CB" if bus in busbars else "LBS" for bus in buses],
        name=[name or None for name in texts(line, "name")],
        index=line.index,
    )
    line["in_service"] = True
    return [
        f"The grid has no switches, so each of its {len(line)} lines got one, with the line's index and "
        f"name, at the end nearer the source; {ties.sum()} out-of-service lines became open ties."
    ]


def _taps(net: pp.pandapowerNet) -> list[str]:
    notes = []
    for table in ("trafo", "trafo3w"):
        frame = net[table]
        if not len(frame):
            continue
        if "tap_changer_type" not in frame:
            frame["tap_changer_type"] = None
        off_neutral = (frame.tap_pos - frame.tap_neutral).abs().fillna(0) > 0
        ignored = frame.index[off_neutral & (frame.tap_step_percent > 0) & frame.tap_changer_type.isna()]
        if len(ignored) and "autoTap" in frame:
            frame["tap_changer_type"] = frame.tap_changer_type.astype(object)
            frame.loc[ignored, "tap_changer_type"] = "Ratio"
            notes.append(
                f"SimBench gives no tap_changer_type; it was set to Ratio, so that the tap counts, "
                f"on {labels(net, table, ignored)}."
            )
        elif len(ignored):
            notes.append(f"pandapower ignores the tap of {labels(net, table, ignored)}: no tap_changer_type.")
    return notes


def _controls(net: pp.pandapowerNet) -> list[str]:
    notes = []
    if len(net.controller):
        notes.append(f"The grid's {len(net.controller)} controllers are not run; taps stay where they are.")
        net.controller = net.controller.iloc[:0]
    if net.get("user_pf_options"):
        notes.append(
            f"The grid's power flow options ({', '.join(net.user_pf_options)}) give way to the defaults."
        )
        net.user_pf_options = {}
    return notes
