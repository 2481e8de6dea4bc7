"""Plays commands on pandapower alone, by the rules of docs/timing.md, sharing no code with the package.

It covers one fault at the start, with ideal protection and no repair.
"""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph, unsupplied_buses


def _isolate(net, fault):
    """Opens the switches around the faulted zone."""
    graph = nx.Graph()
    switched = {(s.et, s.element, s.bus) for s in net.switch.itertuples()}
    for table, kind, ends in (("line", "l", ("from_bus", "to_bus")), ("trafo", "t", ("hv_bus", "lv_bus"))):
        for index, *buses in net[table][list(ends)].itertuples():
            graph.add_edges_from(((kind, index), ("b", b)) for b in buses if (kind, index, b) not in switched)
    graph.add_node(faulted := (fault.element[0], fault.index))
    zone = nx.node_connected_component(graph, faulted)
    around = [(("b", s.bus) in zone) != ((s.et, s.element) in zone) for s in net.switch.itertuples()]
    net.switch.loc[around, "closed"] = False
    net.ext_grid.loc[[("b", bus) in zone for bus in net.ext_grid.bus], "in_service"] = False
    return {index for kind, index in zone if kind == "b"}


def _readings(net, study, slot):
    """More is worse."""
    for table in ("load", "storage"):
        net[table]["p_mw"], net[table]["q_mvar"] = (
            study.actual.p_mw[table][slot],
            study.actual.q_mvar[table][slot],
        )
    pp.runpp(net, numba=False)
    loading = np.append(net.res_line.loading_percent, net.res_trafo.loading_percent) / 100
    return np.concatenate([-net.res_bus.vm_pu, net.res_bus.vm_pu, loading])


def _loops(net):
    graph = create_nxgraph(net, multi=True)
    graph.add_edges_from(("source", bus) for bus in net.ext_grid.bus[net.ext_grid.in_service])
    live = graph.subgraph(nx.node_connected_component(graph, "source"))
    return live.number_of_edges() - len(live) + 1


def played_weighted_mwh(study, commands):
    """Asserts every rule on the way."""
    net, normal, limits, rules = (
        copy.deepcopy(study.net),
        copy.deepcopy(study.net),
        study.limits,
        study.switching,
    )
    faulted_buses, normal_loops = _isolate(net, study.faults[0]), _loops(normal)
    ratings = np.append(limits.max_loading_percent["line"], limits.max_loading_percent["trafo"]) / 100
    ceiling = np.concatenate([-limits.vm_min_pu, limits.vm_max_pu, ratings])
    dgs, setpoints = {dg.index: dg for dg in study.dgs}, {}
    fuel_mwh = dict.fromkeys(dgs, 0.0)
    operations = commands[commands.action != "setpoint"]
    assert operations.done_s.is_unique
    for row in operations.itertuples():
        by_hand = row.element == "switch" and row.index in rules.manual
        assert row.done_s - row.issued_s == (rules.manual_seconds if by_hand else rules.remote_seconds)

    times_s = {*range(0, study.duration_s, study.slot_s), *commands.done_s}
    times_s = sorted(
        t for t in times_s | {t + rules.reconnect_seconds for t in operations.done_s} if t < study.duration_s
    )
    back_s, supplied, total_mwh = dict.fromkeys(net.bus.index, -np.inf), False, 0.0
    for time_s, until_s in zip(times_s, [*times_s[1:], study.duration_s], strict=True):
        slot, hours = time_s // study.slot_s, (until_s - time_s) / 3600
        for row in commands[commands.done_s == time_s].itertuples():
            if row.action == "setpoint":
                setpoints[row.index] = complex(row.p_mw, row.q_mvar)
            else:
                column = "closed" if row.element == "switch" else "in_service"
                net[row.element].at[row.index, column] = row.action == "close"
        dead = unsupplied_buses(net)
        assert dead >= faulted_buses
        back_s |= dict.fromkeys(dead, until_s)
        assert _loops(net) <= normal_loops or until_s - time_s <= rules.remote_seconds

        for grid in (net, normal):
            grid.sgen["p_mw"], grid.sgen["q_mvar"] = (
                study.actual.p_mw["sgen"][slot],
                study.actual.q_mvar["sgen"][slot],
            )
        for table in ("sgen", "storage"):
            back = [back_s[bus] + rules.reconnect_seconds <= time_s for bus in net[table].bus]
            net[table]["in_service"] = normal[table].in_service & np.array(back, bool)
        for index, dg in dgs.items():
            if net.sgen.bus[index] in dead:
                setpoints[index] = 0j
            if (power := setpoints.get(index)) is not None:
                assert not power or back_s[net.sgen.bus[index]] + dg.startup_s <= time_s
                assert 0 <= power.real <= dg.p_max_mw + 1e-6 and abs(power) <= dg.s_max_mva + 1e-6
                net.sgen.loc[index, ["p_mw", "q_mvar", "scaling", "in_service"]] = (
                    power.real,
                    power.imag,
                    1.0,
                    True,
                )
            fuel_mwh[index] += net.sgen.p_mw[index] * net.sgen.scaling[index] * hours
            assert fuel_mwh[index] <= dg.energy_mwh + 1e-6

        readings = _readings(net, study, slot)
        if (readings > ceiling + 1e-5).any():
            assert not (readings > np.fmax(ceiling, _readings(normal, study, slot)) + 1e-5).any(), time_s
        on = (net.load.in_service & ~net.load.bus.isin(dead)).to_numpy()
        assert not (supplied & ~on).any(), f"a load is interrupted at {time_s} s"
        supplied = on
        total_mwh += (np.maximum(net.load.p_mw * net.load.scaling, 0) * ~on) @ study.load_priority * hours
    return total_mwh
