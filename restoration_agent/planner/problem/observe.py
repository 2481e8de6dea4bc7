"""From what the agent knows to the Grid and State that the solvers work on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from restoration_agent.planner.network.build import build_network
from restoration_agent.planner.network.limits import Envelope, nodes_of
from restoration_agent.planner.network.network import Network
from restoration_agent.planner.problem.devices import dgs, generators, loads, storage, taps
from restoration_agent.planner.problem.devices.dispatchable import Surroundings
from restoration_agent.planner.problem.grid import Grid
from restoration_agent.planner.problem.naming import operation_of
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.problem.scope import nodes_in_scope
from restoration_agent.planner.problem.state import Crew, State, idle_crews
from restoration_agent.protocol.plan import Situation
from restoration_agent.study.study import DG, POWER_TABLES, Storage

DISPATCHABLE = (dgs, storage, generators, taps)


class Observation:
    """The feeders that matter, with limits that admit whatever the unfaulted grid would show."""

    def __init__(self, situation: Situation) -> None:
        self.situation, self.study = situation, situation.study
        self._use(self._whole_network())
        whole, state = self._unfaulted, self.state(self.grid())
        keep = nodes_in_scope(whole, state, self._unusual_nodes(self.grid(), state))
        if not keep.all():
            self._use(whole.network.part(keep))

    def _bus_powers(self) -> dict[str, np.ndarray]:
        """[slot, bus row]: what other simulators draw, as load and as generation."""
        none = np.zeros((self.study.slots, len(self.study.net.bus)), complex)
        net, fed = self.situation.bus_demand_mva, self.situation.bus_generation_mva
        fed = none if fed is None else fed
        return {"bus": (none if net is None else net) + fed, "bus_gen": -fed}

    def _whole_network(self) -> Network:
        study = self.study
        units: list[DG | Storage] = [*study.dgs, *study.storages]
        demand, fed = (np.flatnonzero(np.abs(p).max(axis=0) > 1e-12) for p in self._bus_powers().values())
        return build_network(
            study.net,
            demand.tolist(),
            fed.tolist(),
            [(group.element, group.indices) for group in taps.groups(study)],
            [
                (unit.element, study.net[unit.element].index.get_loc(unit.index), unit.vm_pu, unit.s_max_mva)
                for unit in units
                if unit.grid_forming
            ],
        )

    def _forecast(self, network: Network) -> np.ndarray:
        units, forecast, by_table = network.units, self.situation.forecast, self._bus_powers()
        for table in POWER_TABLES:
            drawn = self.study.net[table].scaling.to_numpy(float) * (
                1 if table in ("load", "storage") else -1
            )
            by_table[table] = (forecast.p_mw[table] + 1j * forecast.q_mvar[table]) * drawn
        demand = np.repeat(units.fixed_mva[:, None], self.study.slots, axis=1)
        for table, powers in by_table.items():
            demand[units.table == table] = powers.T[units.row[units.table == table]]
        # The power flow cuts a generator to the net's own limits, and so must the relaxations.
        p_low, p_high, q_low, q_high = units.drawn_range.T[:, :, None]
        return np.clip(demand.real, p_low, p_high) + 1j * np.clip(demand.imag, q_low, q_high)

    def _use(self, network: Network) -> None:
        study, seen = self.study, self.situation.state
        around = Surroundings(self.situation, network, self._forecast(network))
        devices = tuple(device for kind in DISPATCHABLE for device in kind.described(around))
        demand, restart_s = around.demand.copy(), generators.reconnection_s(network, study.switching)
        for device in devices:
            if device.startup_s is not None:
                demand[device.unit], restart_s[device.unit] = 0, device.startup_s
        real = network.switches.row >= 0
        indices = study.net.switch.index[network.switches.row[real]]
        operable, manual, synchronising = np.zeros((3, len(real)), bool)
        operable[real] = ~indices.isin([*seen["locked"], *self.situation.barred_switches])
        manual[real] = indices.isin(study.switching.manual)
        synchronising[real] = indices.isin(study.switching.synchronising)
        size_mva = {device.unit: device.size_mva for device in devices}
        operable[~real] = [size_mva[unit] > 0 for unit in network.formers.unit.tolist()]
        limits = Envelope.of(network, study.limits, study.slots)
        grid = Grid(
            network=network,
            slot_s=study.slot_s,
            end_s=study.duration_s,
            demand=demand,
            loads=loads.Loads.described(around),
            devices=devices,
            restart_s=restart_s,
            envelope=limits,
            operable=operable,
            manual=manual,
            synchronising=synchronising,
            faulted=np.zeros(network.zone_count, bool),
            switching=study.switching,
            controllers=taps.TapControllers.described(around),
        )
        self._normal = _normal_readings(grid)
        self._unfaulted = replace(grid, envelope=limits.widened(self._normal, np.arange(study.slots)))

    def grid(self, repaired: bool = False) -> Grid:
        """With `repaired`, as it will be once all the present faults are repaired."""
        network, faulted = self._unfaulted.network, self._unfaulted.faulted.copy()
        for fault in () if repaired else self.situation.state["faults"]:
            row = self.study.net[fault["element"]].index.get_loc(fault["index"])
            if (zone := network.zone_of(fault["element"], row)) is not None:
                faulted[zone] = True
        return replace(
            self._unfaulted, network=network.without_sources_in(faulted), faulted=faulted, _circuits={}
        )

    def state(self, grid: Grid) -> State:
        """The grid when the first command can arrive. Operations that end before then cannot be stopped."""
        situation, seen, network = self.situation, self.situation.state, grid.network
        start_s = seen["time_s"] + self.study.agent.command_delay_seconds
        closed = np.append(np.array(seen["switch_closed"], bool), False)[network.switches.row]
        forming = {
            (r.get("element", "storage"), r["index"])
            for r in (*seen["dgs"], *seen["storages"])
            if r["forming"]
        }
        for switch, number in grid.formers.items():
            closed[switch] = (grid.devices[number].element, grid.devices[number].index) in forming
        since_s = np.array(seen["bus_reenergised_s"], float)[network.nodes.bus_row[network.units.node]]
        # A set-point that is on its way may or may not be stopped, so nothing is known to be in force.
        uncertain = {(command.element, command.index) for command in situation.under_way}
        state = State(
            start_s,
            closed,
            loads.breakers_closed(situation, network),
            network.live_zones(closed),
            np.where(grid.loads.is_load, loads.resupplied_s(situation, network), since_s),
            taps.steps_from_normal(situation, network),
            np.array([device.energy_mwh for device in grid.devices]),
            tuple(complex("nan") if (d.element, d.index) in uncertain else d.setpoint for d in grid.devices),
        )
        crews = idle_crews(grid, start_s)
        for command in sorted(situation.under_way, key=lambda command: command.done_s):
            if (operation := operation_of(command, grid, self.study)) is None:
                continue
            pool = crews[operation.pool(grid)]
            if command.done_s <= start_s:
                state = state.switched(grid, operation, command.done_s, {})
            elif pool[-1].under_way is None:
                crews[operation.pool(grid)] = (Crew(start_s, operation, command.done_s), *pool[:-1])
        return replace(state, time_s=start_s, crews=crews)

    def _unusual_nodes(self, grid: Grid, state: State) -> np.ndarray:
        """Where a limit is broken now, and where an earlier plan has left a device running."""
        points = OperatingPoints.of(grid, [(state, min(state.time_s, grid.end_s - 1))])
        points = replace(points, left_alone=np.array([s is None for s in state.setpoints], bool))
        dispatch = state.dispatch_in_force(grid, points.slots)
        broken = np.flatnonzero(points.excess(points.with_dispatch(dispatch))[:, 0] > 1e-7)
        ordered = [
            device.unit
            for device, setpoint in zip(grid.devices, state.setpoints, strict=True)
            if (setpoint is not None and (setpoint or device.startup_s is None))
            or (device.stepped and state.tap_steps[device.unit])
        ]
        return np.append(nodes_of(grid.network, broken), grid.network.units.node[ordered])

    def with_margin(self, grid: Grid) -> Grid:
        """The limits drawn in by the study's margin, but never beyond what the unfaulted grid shows."""
        margin, limits = self.study.agent.margin, grid.envelope
        if not margin:
            return grid
        nodes, tight = limits.node_count, limits.nominal.copy()
        half_band = np.nan_to_num((tight[:nodes] + tight[nodes : 2 * nodes]) / 2, posinf=0)
        tight[: 2 * nodes] -= margin * np.tile(half_band, 2)
        tight[2 * nodes :] /= 1 + margin
        ceiling = np.maximum(tight[:, None], self._normal)
        # With little load on, any bus may be as high as the highest.
        highest = self._normal[nodes : 2 * nodes].max(axis=0)
        ceiling[nodes : 2 * nodes] = np.maximum(ceiling[nodes : 2 * nodes], highest)
        return replace(
            grid, envelope=replace(limits, ceiling=np.minimum(ceiling, limits.ceiling), nominal=tight)
        )


def _normal_readings(grid: Grid) -> np.ndarray:
    """[monitor, slot], with no fault and no command.

    A device on its own profile may run dry within a slot: then the lower of the readings before and after.
    """
    slots, on = np.arange(grid.demand.shape[1]), np.ones(grid.demand.shape, bool)
    circuits, alone = (
        [grid.circuit(grid.network.switches.normally_closed)] * len(slots),
        on[grid.device_units],
    )
    points = OperatingPoints(grid, circuits, slots * grid.slot_s, on, grid.demand, alone, None, alone[:, 0])
    own, hours = np.zeros(alone.shape, complex), np.full(len(slots), grid.slot_s / 3600)
    lasting = alone.copy()
    for number, device in enumerate(grid.devices):
        own[number], lasting[number] = device.own, device.lasts(device.own, slots, hours, device.initial_mwh)
    variants = [lasting] if lasting.all() else [lasting, np.column_stack([alone[:, 0], lasting[:, :-1]])]
    values = [points.readings(points.with_dispatch(own * running)) for running in variants]
    return np.min([np.where(np.isnan(one), -np.inf, one) for one in values], axis=0)
