"""The units of a pandapower net, with what its power flow options make of their limits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from pandapower.build_gen import _calculate_qmin_qmax_from_q_capability_characteristics

from restoration_agent.planner.network.network import Units
from restoration_agent.planner.network.per_unit import column, options_of

if TYPE_CHECKING:
    from pandapower import pandapowerNet

ZIP_COLUMNS = ["const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent"]
PLAIN: dict[str, Any] = {
    "vm_set_pu": np.nan,
    "zip_shares": np.zeros(4),
    "zip_rank": -1,
    "fixed_mva": 0j,
    "q_min_mvar": -np.inf,
    "q_max_mvar": np.inf,
    "drawn_range": np.array([-np.inf, np.inf, -np.inf, np.inf]),
}


class UnitList:
    def __init__(self, net: pandapowerNet, node_of_bus: dict[int, int]) -> None:
        self.net, self.node_of_bus, self.options = net, node_of_bus, options_of(net)
        self._blocks: list[dict[str, np.ndarray]] = []

    def units(self) -> Units:
        return Units(**{name: np.concatenate([b[name] for b in self._blocks]) for name in self._blocks[0]})

    def add(self, table: str, nodes: Any, rows: Any, **columns: np.ndarray) -> None:
        """One unit for each node that is not -1."""
        nodes = np.asarray(nodes, int)
        block = {name: np.full((len(nodes), *np.shape(value)), value) for name, value in PLAIN.items()}
        block.update(columns, node=nodes, row=np.asarray(rows, int), table=np.full(len(nodes), table))
        self._blocks.append({name: values[nodes >= 0] for name, values in block.items()})

    def nodes_at(self, buses: Any) -> np.ndarray:
        return np.array([self.node_of_bus.get(bus, -1) for bus in buses.tolist()], int)

    def nodes_of(self, table: str) -> np.ndarray:
        """By row; -1 where the element or its bus is out of service."""
        frame = self.net[table]
        return np.where(frame["in_service"].to_numpy(bool), self.nodes_at(frame["bus"]), -1)

    def add_table(self, table: str) -> None:
        frame, nodes, columns = self.net[table], self.nodes_of(table), {}
        if table == "load":
            rank = {bus: position for position, bus in enumerate(set(frame["bus"]))}
            columns["zip_rank"] = np.array([rank[bus] for bus in frame["bus"]], int)
            if self.options["voltage_depend_loads"]:
                columns["zip_shares"] = (
                    np.column_stack([column(frame, name, 0) for name in ZIP_COLUMNS]) / 100
                )
        elif table in ("sgen", "gen"):
            p_mw, q_mvar = self._limits(table, "p_mw"), self._limits(table, "q_mvar")
            if table == "gen":
                nodes[frame["slack"].to_numpy(bool)] = -1
                columns["vm_set_pu"], slack = column(frame, "vm_pu"), self.options["delta_q"]
                columns["q_min_mvar"], columns["q_max_mvar"] = q_mvar[0] - slack, q_mvar[1] + slack
                q_mvar = np.full_like(q_mvar, np.inf) * [[-1], [1]]
            fed, scaling = np.vstack([p_mw[::-1], q_mvar[::-1]]), column(frame, "scaling")
            columns["drawn_range"] = -np.multiply(fed, scaling, out=fed, where=np.isfinite(fed)).T
        self.add(table, nodes, np.arange(len(frame)), **columns)

    def _limits(self, table: str, power: str) -> np.ndarray:
        """[(least, most), row] of what it feeds, if the net has that enforced."""
        frame, names = self.net[table], (f"min_{power}", f"max_{power}")
        limits = np.full((2, len(frame)), np.inf) * [[-1], [1]]
        if self.options[f"enforce_{power[0]}_lims"]:
            sources = [frame]
            if power == "q_mvar" and "q_capability_characteristic" in self.net and len(frame):
                curves = _calculate_qmin_qmax_from_q_capability_characteristics(self.net, table)
                sources += [] if curves is None else [curves.reindex(frame.index)]
            for source in sources:
                stated = np.array([column(source, name) for name in names])
                limits = np.where(np.isnan(stated), limits, stated)
        return limits

    def add_wards(self, inner_nodes: np.ndarray) -> None:
        """`inner_nodes` are those of the extended wards' sources."""
        first = 0
        for table in ("ward", "xward"):
            if len(frame := self.net[table]):
                rows, power = (
                    first + np.arange(len(frame)),
                    column(frame, "ps_mw") + 1j * column(frame, "qs_mvar"),
                )
                self.add("ward", self.nodes_of(table), rows, fixed_mva=power)
                if table == "xward":
                    self.add("ward", inner_nodes, rows, vm_set_pu=column(frame, "vm_pu"))
                first += len(frame)
