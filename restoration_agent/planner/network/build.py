"""From a pandapower net to a Network."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from restoration_agent.planner.network.network import (
    Branches,
    Formers,
    Network,
    Nodes,
    Sources,
    Switches,
    Units,
)
from restoration_agent.planner.network.per_unit import (
    SIDES,
    PerUnit,
    column,
    options_of,
    tap_changer,
    tap_curves,
)
from restoration_agent.planner.network.units import UnitList
from restoration_agent.study.study import POWER_TABLES

if TYPE_CHECKING:
    from pandapower import pandapowerNet

SWITCHED_TABLE = {"l": "line", "t": "trafo", "t3": "trafo3w"}
# A rated switch needs an impedance to have a current. This drop at its rating is too small to matter
# and large enough to give that current to eight digits.
SWITCH_DROP_PU = 2e-8
UNRATED = (math.inf, math.inf)


def build_network(
    net: pandapowerNet,
    demand_bus_rows: Sequence[int] = (),
    generation_bus_rows: Sequence[int] = (),
    taps: Sequence[tuple[str, Sequence[int]]] = (),
    formers: Sequence[tuple[str, int, float, float]] = (),
) -> Network:
    """The bus rows are those on which other simulators put demand and generation.

    `taps` are the (table, indices) of transformers that move together, and `formers` the
    (table, row, vm_pu, s_max_mva) of grid-forming units. Those that are out of service are left out.
    """
    return _Builder(net, taps).network(demand_bus_rows, generation_bus_rows, formers)


def _rating(value: float) -> float:
    return value if value > 0 else math.inf


class _Builder:
    def __init__(self, net: pandapowerNet, taps: Sequence[tuple[str, Sequence[int]]]) -> None:
        self.net, self.options, self.per_unit = net, options_of(net), PerUnit(net)
        self.changers = tuple(tap_changer(net, table, indices) for table, indices in taps)
        self.curves, self.tap_of = tap_curves(net, self.changers)
        self.bus_index = net.bus.index.to_numpy()
        self.bus_rows = np.flatnonzero(net.bus.in_service.to_numpy(bool))
        self.node_of_bus = {bus: node for node, bus in enumerate(self.bus_index[self.bus_rows].tolist())}
        self.node_count = len(self.bus_rows)
        self.kv_of_bus = dict(zip(self.bus_index.tolist(), net.bus.vn_kv.tolist(), strict=True))
        self.switch_ka = [_rating(ka) for ka in column(net.switch, "in_ka").tolist()]
        self.switches: list[tuple[int, int, int]] = []
        self.branches: list[tuple[Any, ...]] = []
        self.switch_impedances: list[complex] = []
        self.switch_rows_at: dict[tuple[str, int, int], list[int]] = {}
        self.folded: dict[int, tuple[int, float]] = {}  # by switch row: its line's, and its own rating
        self.star_shunts: dict[int, complex] = {}

    def network(
        self,
        demand_bus_rows: Sequence[int],
        generation_bus_rows: Sequence[int],
        formers: Sequence[tuple[str, int, float, float]],
    ) -> Network:
        self._add_switches()
        self._add_lines()
        self._add_transformers()
        self._add_three_winding_transformers()
        self._add_impedances()
        units = self._units(demand_bus_rows, generation_bus_rows, self._add_extended_wards())
        forming = self._formers(units, formers)
        return Network(
            self._nodes(),
            self._branches(),
            self._switches(forming, units),
            units,
            self._sources(forming, [formers[number][2] for number in forming.number]),
            forming,
            self.changers,
            self.curves,
            self.bus_index,
            not self.options["neglect_open_switch_branches"],
        )

    def _new_node(self) -> int:
        self.node_count += 1
        return self.node_count - 1

    def _in_service(self, table: str, *names: str) -> Iterator[tuple[Any, ...]]:
        """The row, the index and the named columns of each."""
        if len(frame := self.net[table]):
            items = zip(
                range(len(frame)), frame.index.tolist(), *(frame[n].tolist() for n in names), strict=True
            )
            yield from (item for item, used in zip(items, frame["in_service"].tolist(), strict=True) if used)

    def _terminal(self, table: str, index: int, bus: int) -> int:
        """The node at which an element ends: its bus, or the point behind its switches there."""
        if bus not in self.node_of_bus:
            return self._new_node()
        node = self.node_of_bus[bus]
        for row in self.switch_rows_at.get((table, index, bus), ()):
            behind = self._new_node()
            self.switches.append((node, behind, row))
            node = behind
            # A transformer's loading is that of its worse side, so it cannot stand for one side's current.
            if table != "line" and self.switch_ka[row] < math.inf:
                node = self._new_node()
                self._add_switch_branch(row, (behind, node), bus, 0.0)
        return node

    def _add_switches(self) -> None:
        frame = self.net.switch
        buses, elements = (frame[name].to_numpy(int).tolist() for name in ("bus", "element"))
        columns = zip(buses, elements, frame["et"].tolist(), column(frame, "z_ohm", 0).tolist(), strict=True)
        for row, (bus, element, kind, z_ohm) in enumerate(columns):
            if kind != "b":
                self.switch_rows_at.setdefault((SWITCHED_TABLE[kind], element, bus), []).append(row)
            elif bus in self.node_of_bus and element in self.node_of_bus:
                far = self.node_of_bus[element]
                if z_ohm > 0 or self.switch_ka[row] < math.inf:
                    near = self._new_node()
                    self._add_switch_branch(row, (near, far), bus, z_ohm)
                    far = near
                self.switches.append((self.node_of_bus[bus], far, row))

    def _add_switch_branch(self, row: int, ends: tuple[int, int], bus: int, z_ohm: float) -> None:
        kv, r_over_x = self.kv_of_bus[bus], self.options["switch_rx_ratio"]
        rated = self.switch_ka[row] * math.sqrt(3) * kv
        # Some files say "no limit" with a huge rating, which must not make the matrix singular.
        size = z_ohm / kv**2 if z_ohm > 0 else SWITCH_DROP_PU / min(rated, 5 * kv)
        position = self.per_unit.branches.shape[1] + len(self.switch_impedances)
        self.switch_impedances.append(size * complex(r_over_x, 1) / math.hypot(r_over_x, 1))
        self.branches.append((position, *ends, rated, rated, "switch", row, 1.0, False, -1, -1))

    def _add_branch(
        self,
        table: str,
        row: int,
        ends: Sequence[int],
        rated: Sequence[float] = UNRATED,
        winding: int = 0,
        own_rating: float = 1.0,
    ) -> None:
        by_power = table in SIDES and self.options["trafo_loading"] == "power"
        position, tap = self.per_unit.position(table, row, winding), self.tap_of.get((table, row, winding))
        self.branches.append((position, *ends, *rated, table, row, own_rating, by_power, *(tap or (-1, -1))))

    def _add_lines(self) -> None:
        any_rated = min(self.switch_ka, default=math.inf) < math.inf
        for row, index, one, other, max_i_ka, df, parallel in self._in_service(
            "line", "from_bus", "to_bus", "max_i_ka", "df", "parallel"
        ):
            # A line stays live when only one of its buses is out of service.
            if one in self.node_of_bus or other in self.node_of_bus:
                ends = self._terminal("line", index, one), self._terminal("line", index, other)
                own_ka = rated_ka = _rating(max_i_ka * df * parallel)
                if any_rated:
                    # pandapower gives a line's switch the larger of the currents at the line's two ends.
                    at_ends = (
                        r for bus in (one, other) for r in self.switch_rows_at.get(("line", index, bus), ())
                    )
                    switch_ka = {r: self.switch_ka[r] for r in at_ends if self.switch_ka[r] < math.inf}
                    rated_ka = min([own_ka, *switch_ka.values()])
                    self.folded.update({r: (row, ka / rated_ka) for r, ka in switch_ka.items()})
                per_kv = rated_ka * math.sqrt(3)
                rated = per_kv * self.kv_of_bus[one], per_kv * self.kv_of_bus[other]
                self._add_branch("line", row, ends, rated, 0, own_ka / rated_ka if rated_ka < own_ka else 1.0)

    def _winding_rating(self, sn_mva: float, bus: int, vn_kv: float) -> float:
        by_power = self.options["trafo_loading"] == "power"
        return _rating(sn_mva if by_power else sn_mva * self.kv_of_bus[bus] / vn_kv)

    def _add_transformers(self) -> None:
        for row, index, high, low, high_kv, low_kv, sn_mva, df, parallel in self._in_service(
            "trafo", "hv_bus", "lv_bus", "vn_hv_kv", "vn_lv_kv", "sn_mva", "df", "parallel"
        ):
            if high in self.node_of_bus and low in self.node_of_bus:
                ends = self._terminal("trafo", index, high), self._terminal("trafo", index, low)
                sides = ((high, high_kv), (low, low_kv))
                self._add_branch(
                    "trafo", row, ends, [self._winding_rating(sn_mva * df * parallel, *s) for s in sides]
                )

    def _add_three_winding_transformers(self) -> None:
        names = [
            name.format(side) for side in SIDES["trafo3w"] for name in ("sn_{}_mva", "{}_bus", "vn_{}_kv")
        ]
        for row, index, *values in self._in_service("trafo3w", *names):
            star = self._new_node()
            self.star_shunts[star] = self.per_unit.star_shunt(row)
            for winding in range(3):
                sn_mva, bus, vn_kv = values[3 * winding : 3 * winding + 3]
                if bus not in self.node_of_bus:
                    continue
                node, rated = self._terminal("trafo3w", index, bus), self._winding_rating(sn_mva, bus, vn_kv)
                if winding == 0:
                    self._add_branch("trafo3w", row, (node, star), (rated, math.inf), winding)
                else:
                    self._add_branch("trafo3w", row, (star, node), (math.inf, rated), winding)

    def _add_impedances(self) -> None:
        for row, _, one, other in self._in_service("impedance", "from_bus", "to_bus"):
            if one in self.node_of_bus and other in self.node_of_bus:
                self._add_branch("impedance", row, (self.node_of_bus[one], self.node_of_bus[other]))

    def _add_extended_wards(self) -> np.ndarray:
        """Returns the inner node of each, or -1."""
        inner = np.full(len(self.net.xward), -1)
        for row, _, bus in self._in_service("xward", "bus"):
            if bus in self.node_of_bus:
                inner[row] = node = self._new_node()
                self._add_branch("xward", row, (self.node_of_bus[bus], node))
        return inner

    def _nodes(self) -> Nodes:
        rows, shunt = np.full(self.node_count, -1), np.zeros(self.node_count, complex)
        rows[: len(self.bus_rows)] = self.bus_rows
        shunt[: len(self.bus_rows)] = self.per_unit.bus_shunts(self.bus_index[self.bus_rows])
        shunt[list(self.star_shunts)] = list(self.star_shunts.values())
        return Nodes(rows, shunt)

    def _branches(self) -> Branches:
        kinds = (int, int, int, float, float, str, int, float, bool, int, int)
        columns = list(zip(*self.branches, strict=True)) or [()] * len(kinds)
        arrays: list[np.ndarray] = [np.array(c, kind) for c, kind in zip(columns, kinds, strict=True)]
        position, start, end, *rest = arrays
        of_switches = np.array([(z, z, 0, 0, 1) for z in self.switch_impedances], complex).reshape(-1, 5)
        return Branches(
            start, end, *np.hstack([self.per_unit.branches, of_switches.T]).take(position, 1), *rest
        )

    def _switches(self, formers: Formers, units: Units) -> Switches:
        start, end, row = np.array(sorted(self.switches, key=lambda s: s[2]), int).reshape(-1, 3).T
        virtual = np.full(len(formers.unit), -1)
        rows = np.append(row, virtual)
        line_row, own_rating = np.full(len(rows), -1), np.full(len(rows), np.inf)
        for position in np.flatnonzero(np.isin(rows, list(self.folded))):
            line_row[position], own_rating[position] = self.folded[rows[position]]
        return Switches(
            np.append(start, formers.node),
            np.append(end, units.node[formers.unit]),
            rows,
            np.append(self.net.switch.closed.to_numpy(bool)[row], virtual >= 0),
            np.append(np.full(len(row), -1), formers.number),
            line_row,
            own_rating,
        )

    def _units(self, demand_rows: Sequence[int], generation_rows: Sequence[int], inner: np.ndarray) -> Units:
        units = UnitList(self.net, self.node_of_bus)
        for table in POWER_TABLES:
            if table == "load" or len(self.net[table]):
                units.add_table(table)
        for table, rows in (("bus", demand_rows), ("bus_gen", generation_rows)):
            if len(rows):
                units.add(table, units.nodes_at(self.bus_index[np.asarray(rows, int)]), rows)
        units.add_wards(inner)
        for number, changer in enumerate(self.changers):
            frame = self.net[changer.table].loc[list(changer.indices)]
            buses = frame[[f"{side}_bus" for side in SIDES[changer.table][1:]]][frame.in_service.astype(bool)]
            nodes = units.nodes_at(buses.to_numpy().ravel())
            if (nodes >= 0).any():
                units.add("tap", nodes[nodes >= 0][:1], [number])
        return units.units()

    def _formers(self, units: Units, formers: Sequence[tuple[str, int, float, float]]) -> Formers:
        found = [
            (number, self._new_node(), unit)
            for number, (table, row, _, _) in enumerate(formers)
            for unit in np.flatnonzero((units.table == table) & (units.row == row))
        ]
        numbers, nodes, positions = np.array(found, int).reshape(-1, 3).T
        return Formers(numbers, nodes, positions, np.array([formers[n][3] for n in numbers], float))

    def _sources(self, formers: Formers, formed_pu: Sequence[float]) -> Sources:
        voltage = {
            bus: vm for *_, bus, vm, slack in self._in_service("gen", "bus", "vm_pu", "slack") if slack
        }
        for *_, bus, vm_pu, degrees in self._in_service("ext_grid", "bus", "vm_pu", "va_degree"):
            voltage[bus] = vm_pu * np.exp(
                1j * np.radians(degrees if self.options["calculate_voltage_angles"] else 0)
            )
        real = {self.node_of_bus[bus]: value for bus, value in voltage.items() if bus in self.node_of_bus}
        nodes = np.array([*real, *formers.node], int)
        return Sources(
            nodes, np.array([*real.values(), *formed_pu], complex), np.arange(len(nodes)) >= len(real)
        )
