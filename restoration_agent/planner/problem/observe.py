"""From what the agent knows to the grid and state that the solvers work on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from restoration_agent.planner.network.build import build_network
from restoration_agent.planner.network.limits import Envelope, nodes_of, readings
from restoration_agent.planner.network.network import Network
from restoration_agent.planner.network.powerflow import Circuit
from restoration_agent.planner.network.topology import feeders
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.state import Crew, Operation, State
from restoration_agent.protocol.plan import Situation
from restoration_agent.study.study import DG, POWER_TABLES


class Observation:
    """The feeders that matter: those with an outage, a change or a broken limit, and their neighbours."""

    def __init__(self, situation: Situation) -> None:
        self.situation, self.study = situation, situation.study
        external = situation.bus_demand_mva
        demand_buses = [] if external is None else np.flatnonzero(np.abs(external).max(axis=0)).tolist()
        self._use(build_network(self.study.net, demand_buses))
        whole = self.grid()
        self._use(self.unfaulted.part(self._scope(whole, self.state(whole))))

    def _use(self, network: Network) -> None:
        self.unfaulted = network
        self._demand = self._forecast()
        circuit, on = Circuit(network, network.switches.normally_closed), np.ones(self._demand.shape, bool)
        flows = [circuit.solve(demand, on) for demand in self._unfaulted_demands()]
        self._normal = np.min([np.where(flow.converged, readings(flow), -np.inf) for flow in flows], axis=0)
        limits = Envelope.of(network, self.study.limits, self.study.slots)
        self._envelope = limits.widened(self._normal, np.arange(self.study.slots))

    def _units_of(self, dg: DG) -> np.ndarray:
        units = self.unfaulted.units
        return np.flatnonzero(
            (units.table == "sgen") & (units.row == self.study.net.sgen.index.get_loc(dg.index))
        )

    def _unfaulted_demands(self) -> list[np.ndarray]:
        """A DG on its own profile may run dry within a slot: then at the slots' starts, and at their ends."""
        first, last = self._demand.copy(), self._demand.copy()
        for dg in self.study.dgs:
            for unit in self._units_of(dg):
                by_slot_mwh = np.maximum(-self._demand[unit].real, 0) * self.study.slot_s / 3600
                first[unit] *= by_slot_mwh.cumsum() - by_slot_mwh < dg.energy_mwh - 1e-9
                last[unit] *= by_slot_mwh.cumsum() <= dg.energy_mwh + 1e-9
        return [first] if (first == last).all() else [first, last]

    def _forecast(self) -> np.ndarray:
        units, forecast = self.unfaulted.units, self.situation.forecast
        demand = np.zeros((len(units.row), self.study.slots), complex)
        for table in POWER_TABLES:
            here = units.table == table
            scaling = self.study.net[table].scaling.to_numpy(float) * (
                1 if table in ("load", "storage") else -1
            )
            demand[here] = ((forecast.p_mw[table] + 1j * forecast.q_mvar[table]) * scaling).T[units.row[here]]
        if self.situation.bus_demand_mva is not None:
            here = units.table == "bus"
            demand[here] = self.situation.bus_demand_mva.T[units.row[here]]
        return demand

    def grid(self, repaired: bool = False) -> Grid:
        """With `repaired`, as it will be once all the present faults are repaired."""
        study, seen, network = self.study, self.situation.state, self.unfaulted
        faulted = np.zeros(network.zone_count, bool)
        for fault in () if repaired else seen["faults"]:
            zone = network.zone_of(
                fault["element"], study.net[fault["element"]].index.get_loc(fault["index"])
            )
            if zone is not None:
                faulted[zone] = True
        units = network.units
        is_load = units.table == "load"
        priority, has_breaker = np.zeros(len(is_load)), np.zeros(len(is_load), bool)
        priority[is_load] = study.load_priority[units.row[is_load]]
        usable = study.load_has_breaker & ~study.net.load.index.isin(self.situation.barred_loads)
        has_breaker[is_load] = usable[units.row[is_load]]
        restart_s = np.where(is_load | (units.table == "bus"), 0, study.switching.reconnect_seconds)
        demand, dgs, dg_units = self._demand.copy(), [], []
        lost = {report["index"] for report in seen["dgs"] if report["failed"]}
        for dg in study.dgs:
            for unit in self._units_of(dg):
                demand[unit], restart_s[unit] = 0, dg.startup_s
                if dg.index not in lost:
                    dgs.append(dg)
                    dg_units.append(unit)
        switches = study.net.switch.index[network.switches.row]
        return Grid(
            network=network.without_sources_in(faulted),
            slot_s=study.slot_s,
            end_s=study.duration_s,
            demand=demand,
            at_stake_mw=np.maximum(demand.real, 0) * is_load[:, None],
            priority=priority,
            has_breaker=has_breaker,
            restart_s=restart_s,
            dgs=tuple(dgs),
            dg_units=np.array(dg_units, int),
            envelope=self._envelope,
            operable=~switches.isin([*seen["locked"], *self.situation.barred_switches]),
            manual=switches.isin(study.switching.manual),
            faulted=faulted,
            switching=study.switching,
            cold_load=study.cold_load,
        )

    def state(self, grid: Grid) -> State:
        """The grid when the first command can arrive. Operations that end before then cannot be stopped."""
        seen, network = self.situation.state, grid.network
        units, is_load = network.units, grid.is_load
        closed = np.array(seen["switch_closed"], bool)[network.switches.row]
        connected = np.ones(len(is_load), bool)
        connected[is_load] = np.array(seen["load_closed"], bool)[units.row[is_load]]
        since_s = np.array(seen["bus_reenergised_s"], float)[network.nodes.bus_row[units.node]]
        since_s[is_load] = np.array(seen["load_resupplied_s"], float)[units.row[is_load]]
        reports = {report["index"]: report for report in seen["dgs"]}
        delay_s = self.study.agent.command_delay_seconds
        fuel_mwh = np.array(
            [
                dg.energy_mwh - reports[dg.index]["energy_used_mwh"] - dg.p_max_mw * delay_s / 3600
                for dg in grid.dgs
            ]
        )
        start_s = seen["time_s"] + delay_s
        state = State(start_s, closed, connected, network.live_zones(closed), since_s, fuel_mwh, (), ())
        remote, crews = [], []
        for operation, due_s in self._under_way(grid):
            if due_s <= start_s:
                state = state.switched(grid, operation, due_s)
            elif not operation.at_load and grid.manual[operation.position]:
                crews.append(Crew(start_s, operation, due_s))
            else:
                remote.append(Crew(start_s, operation, due_s))
        count = grid.switching.crews
        return replace(
            state,
            time_s=start_s,
            remote=(*remote, Crew(start_s))[:1],
            crews=(*crews, *[Crew(start_s)] * count)[:count],
        )

    def _under_way(self, grid: Grid) -> list[tuple[Operation, int]]:
        network, found = grid.network, []
        for command in sorted(self.situation.under_way, key=lambda command: command.done_s):
            if command.action != "setpoint":
                row = self.study.net[command.element].index.get_loc(command.index)
                at_load = command.element == "load"
                here = grid.is_load & (network.units.row == row) if at_load else network.switches.row == row
                for position in np.flatnonzero(here).tolist():
                    found.append((Operation(position, command.action == "close", at_load), command.done_s))
        return found

    def _scope(self, grid: Grid, state: State) -> np.ndarray:
        """Feeders meet only at sources, whose voltage is fixed, so those left out cannot be affected."""
        network = grid.network
        switches = network.switches
        is_source = np.zeros(network.node_count, bool)
        is_source[self.unfaulted.sources.node] = True
        feeder = feeders(self.unfaulted, state.closed | switches.normally_closed)
        spare = ~self.unfaulted.live_zones(switches.normally_closed)[network.zone_of_node]
        changed = state.closed != switches.normally_closed
        chosen = np.zeros(network.node_count, bool)
        for nodes in (
            ~state.live[network.zone_of_node] & ~spare,
            network.units.node[grid.is_load & ~state.supplied(grid)],
            np.append(switches.start[changed], switches.end[changed]),
            self._stressed_nodes(grid, state),
            network.units.node[self._under_setpoint(grid)],
        ):
            chosen[feeder[nodes]] = True
        ties = feeder[np.array([switches.start, switches.end])]
        hubs = feeder[is_source]
        while True:
            chosen[hubs] = False
            neighbours = np.zeros_like(chosen)
            neighbours[ties[:, chosen[ties].any(axis=0)]] = True
            passing = feeder[spare & neighbours[feeder] & ~chosen[feeder] & ~is_source]
            if not len(passing):
                return (chosen | neighbours)[feeder] | is_source
            chosen[passing] = True

    def _under_setpoint(self, grid: Grid) -> np.ndarray:
        """DGs that an earlier plan has left running: a new one must say how they go on."""
        running = {report["index"] for report in self.situation.state["dgs"] if any(report["setpoint"] or ())}
        return grid.dg_units[[dg.index in running for dg in grid.dgs]] if running else np.zeros(0, int)

    def own_dispatch(self, grid: Grid) -> np.ndarray:
        """[DG, slot]: what the DGs feed on their own profiles."""
        return -self._demand[grid.dg_units]

    def with_margin(self, grid: Grid) -> Grid:
        """The limits drawn in by the study's margin, but never beyond what the unfaulted grid shows."""
        margin, limits = self.study.agent.margin, grid.envelope
        if not margin:
            return grid
        nodes, nominal = limits.node_count, limits.nominal
        half_band = np.nan_to_num((nominal[:nodes] + nominal[nodes : 2 * nodes]) / 2, posinf=0)
        tight = np.concatenate(
            [nominal[: 2 * nodes] - margin * np.tile(half_band, 2), nominal[2 * nodes :] / (1 + margin)]
        )
        ceiling = np.maximum(tight[:, None], self._normal)
        # With little load on, any bus may be as high as the highest.
        highest = self._normal[nodes : 2 * nodes].max(axis=0)
        ceiling[nodes : 2 * nodes] = np.maximum(ceiling[nodes : 2 * nodes], highest)
        return replace(
            grid, envelope=replace(limits, ceiling=np.minimum(ceiling, limits.ceiling), nominal=tight)
        )

    def _stressed_nodes(self, grid: Grid, state: State) -> np.ndarray:
        """Where a limit is broken now, with the DGs as they run."""
        points = OperatingPoints.of(grid, [(state, min(state.time_s, grid.end_s - 1))])
        seen, rows = self.situation.state, grid.network.units.row[grid.dg_units]
        dispatch = (np.array(seen["p_mw"]["sgen"]) + 1j * np.array(seen["q_mvar"]["sgen"]))[rows]
        broken = np.flatnonzero(points.excess(points.with_dispatch(dispatch[:, None]))[:, 0] > 1e-7)
        return nodes_of(grid.network, broken)
