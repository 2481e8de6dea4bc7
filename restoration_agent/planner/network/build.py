"""From a pandapower net to a Network. Branch parameters come from pandapower's own conversion."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pandapower.auxiliary import _add_ppc_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from restoration_agent.planner.network.network import Branches, Network, Nodes, Sources, Switches, Units
from restoration_agent.study.study import POWER_TABLES

if TYPE_CHECKING:
    from pandapower import pandapowerNet

SWITCHED_TABLE = {"l": "line", "t": "trafo", "t3": "trafo3w"}
SWITCH_R_OVER_X = 2.0  # pandapower's default
ZIP_COLUMNS = ["const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent"]


def build_network(net: pandapowerNet, demand_bus_rows: Sequence[int] = ()) -> Network:
    """`demand_bus_rows` are the buses on which other simulators put demand."""
    return _Builder(net).network(demand_bus_rows)


def _per_unit_case(net: pandapowerNet) -> tuple[dict[str, Any], dict[str, Any]]:
    """pandapower's per-unit tables with every bus in service and no switch, and their lookups."""
    bare = copy.deepcopy(net)
    bare.sn_mva = 1.0
    bare.bus["in_service"] = True
    bare.switch = bare.switch.iloc[:0]
    bare.gen = bare.gen[bare.gen.slack.astype(bool)]
    # The public to_ppc drops out-of-service rows and some columns, so take the steps behind it.
    bare["_options"] = {}
    _add_ppc_options(
        bare,
        calculate_voltage_angles=True,
        trafo_model="t",
        check_connectivity=False,
        mode="pf",
        switch_rx_ratio=SWITCH_R_OVER_X,
        init_vm_pu="flat",
        init_va_degree="flat",
        enforce_q_lims=False,
        enforce_p_lims=False,
        recycle=None,
    )
    return _pd2ppc(bare)[0], bare._pd2ppc_lookups


class _Builder:
    def __init__(self, net: pandapowerNet) -> None:
        self.net = net
        self.case, self.lookups = _per_unit_case(net)
        self.bus_rows = np.flatnonzero(net.bus.in_service.to_numpy(bool))
        self.node_of_bus = {int(bus): node for node, bus in enumerate(net.bus.index[self.bus_rows])}
        self.node_count = len(self.bus_rows)
        self.kv_of_bus = net.bus.vn_kv.to_dict()
        self.switches: list[tuple[int, int, int]] = []
        self.branches: list[tuple[Any, ...]] = []
        self.switch_rows_at: dict[tuple[str, int, int], list[int]] = {}

    def network(self, demand_bus_rows: Sequence[int]) -> Network:
        self._add_switches()
        self._add_lines()
        self._add_transformers()
        self._add_three_winding_transformers()
        self._add_impedances()
        return Network(
            self._nodes(), self._branches(), self._switches(), self._units(demand_bus_rows), self._sources()
        )

    def _new_node(self) -> int:
        self.node_count += 1
        return self.node_count - 1

    def _terminal(self, table: str, index: int, bus: int) -> int:
        """The node at which an element ends: its bus, or the point behind its switches there."""
        if bus not in self.node_of_bus:
            return self._new_node()
        node = self.node_of_bus[bus]
        for row in self.switch_rows_at.get((table, index, bus), ()):
            behind = self._new_node()
            self.switches.append((node, behind, row))
            node = behind
        return node

    def _add_switches(self) -> None:
        for row, switch in enumerate(self.net.switch.itertuples()):
            bus, element = int(switch.bus), int(switch.element)
            if switch.et != "b":
                self.switch_rows_at.setdefault((SWITCHED_TABLE[switch.et], element, bus), []).append(row)
            elif bus in self.node_of_bus and element in self.node_of_bus:
                far = self.node_of_bus[element]
                if switch.z_ohm > 0:
                    angle = complex(SWITCH_R_OVER_X, 1) / np.hypot(SWITCH_R_OVER_X, 1)
                    impedance = switch.z_ohm / self.kv_of_bus[bus] ** 2 * angle
                    near = self._new_node()
                    self.branches.append(
                        (near, far, impedance, impedance, 0, 0, 1, np.inf, np.inf, "switch", row)
                    )
                    far = near
                self.switches.append((self.node_of_bus[bus], far, row))

    def _add_branch(
        self, table: str, row: int, ends: tuple[int, int], rated: Sequence[float], winding: int = 0
    ) -> None:
        first = self.lookups["branch"][table][0]
        values = self.case["branch"][first + winding * len(self.net[table]) + row].real.tolist()
        impedance = complex(values[idx_brch.BR_R], values[idx_brch.BR_X])
        shunt = complex(values[idx_brch.BR_G], values[idx_brch.BR_B])
        self.branches.append(
            (
                *ends,
                impedance,
                impedance + complex(values[idx_brch.BR_R_ASYM], values[idx_brch.BR_X_ASYM]),
                shunt / 2,
                (shunt + complex(values[idx_brch.BR_G_ASYM], values[idx_brch.BR_B_ASYM])) / 2,
                (values[idx_brch.TAP] or 1.0) * np.exp(1j * np.radians(values[idx_brch.SHIFT])),
                *(current if current > 0 else np.inf for current in rated),
                table,
                row,
            )
        )

    def _in_service(self, table: str) -> list[tuple[int, Any]]:
        return [(row, item) for row, item in enumerate(self.net[table].itertuples()) if item.in_service]

    def _add_lines(self) -> None:
        for row, line in self._in_service("line"):
            buses = (line.from_bus, line.to_bus)
            # A line stays live when only one of its buses is out of service.
            if any(bus in self.node_of_bus for bus in buses):
                start, end = (self._terminal("line", line.Index, bus) for bus in buses)
                rated_ka = line.max_i_ka * line.df * line.parallel
                rated = [rated_ka * np.sqrt(3) * self.kv_of_bus[bus] for bus in buses]
                self._add_branch("line", row, (start, end), rated)

    def _add_transformers(self) -> None:
        for row, trafo in self._in_service("trafo"):
            sides = ((trafo.hv_bus, trafo.vn_hv_kv), (trafo.lv_bus, trafo.vn_lv_kv))
            if all(bus in self.node_of_bus for bus, _ in sides):
                start, end = (self._terminal("trafo", trafo.Index, bus) for bus, _ in sides)
                rated_mva = trafo.sn_mva * trafo.df * trafo.parallel
                rated = [rated_mva * self.kv_of_bus[bus] / kv for bus, kv in sides]
                self._add_branch("trafo", row, (start, end), rated)

    def _add_three_winding_transformers(self) -> None:
        for row, trafo in self._in_service("trafo3w"):
            star = self._new_node()
            for winding, side in enumerate(("hv", "mv", "lv")):
                bus = getattr(trafo, f"{side}_bus")
                if bus not in self.node_of_bus:
                    continue
                node = self._terminal("trafo3w", trafo.Index, bus)
                rated = getattr(trafo, f"sn_{side}_mva") * self.kv_of_bus[bus]
                rated /= getattr(trafo, f"vn_{side}_kv")
                if side == "hv":
                    self._add_branch("trafo3w", row, (node, star), (rated, np.inf), winding)
                else:
                    self._add_branch("trafo3w", row, (star, node), (np.inf, rated), winding)

    def _add_impedances(self) -> None:
        for row, item in self._in_service("impedance"):
            if item.from_bus in self.node_of_bus and item.to_bus in self.node_of_bus:
                ends = (self.node_of_bus[item.from_bus], self.node_of_bus[item.to_bus])
                self._add_branch("impedance", row, ends, (np.inf, np.inf))

    def _nodes(self) -> Nodes:
        buses = self.case["bus"][self.lookups["bus"][self.net.bus.index[self.bus_rows]]]
        padding = (0, self.node_count - len(self.bus_rows))
        return Nodes(
            np.pad(self.bus_rows, padding, constant_values=-1),
            np.pad(buses[:, idx_bus.GS] + 1j * buses[:, idx_bus.BS], padding),
        )

    def _branches(self) -> Branches:
        kinds = (int, int, *[complex] * 5, float, float, str, int)
        return Branches(*(np.array([b[k] for b in self.branches], kind) for k, kind in enumerate(kinds)))

    def _switches(self) -> Switches:
        start, end, row = np.array(sorted(self.switches, key=lambda s: s[2]), int).reshape(-1, 3).T
        return Switches(start, end, row, self.net.switch.closed.to_numpy(bool)[row])

    def _connected(self, table: str) -> list[tuple[int, Any]]:
        return [(row, item) for row, item in self._in_service(table) if item.bus in self.node_of_bus]

    def _units(self, demand_bus_rows: Sequence[int]) -> Units:
        shares = self.net.load[ZIP_COLUMNS].fillna(0).to_numpy(float) / 100
        rank = {bus: position for position, bus in enumerate(set(self.net.load.bus))}
        units: list[tuple[Any, ...]] = []
        for table in POWER_TABLES:
            for row, item in self._connected(table):
                if table == "gen" and item.slack:
                    continue
                vm_set_pu = item.vm_pu if table == "gen" else np.nan
                voltage_dependence = (shares[row], rank[item.bus]) if table == "load" else ([0] * 4, -1)
                units.append((self.node_of_bus[item.bus], table, row, vm_set_pu, *voltage_dependence))
        for row in demand_bus_rows:
            if (node := self.node_of_bus.get(int(self.net.bus.index[row]))) is not None:
                units.append((node, "bus", row, np.nan, [0] * 4, -1))
        kinds = (int, str, int, float, float, int)
        columns: list[np.ndarray] = [
            np.array([unit[k] for unit in units], kind) for k, kind in enumerate(kinds)
        ]
        columns[4] = columns[4].reshape(-1, 4)
        return Units(*columns)

    def _sources(self) -> Sources:
        voltage = {gen.bus: complex(gen.vm_pu) for _, gen in self._connected("gen") if gen.slack}
        for _, grid in self._connected("ext_grid"):
            voltage[grid.bus] = grid.vm_pu * np.exp(1j * np.radians(grid.va_degree))
        return Sources(
            np.array([self.node_of_bus[bus] for bus in voltage], int),
            np.array(list(voltage.values()), complex),
        )
