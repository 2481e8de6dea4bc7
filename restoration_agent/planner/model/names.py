"""Names for the model file, in the study's terms: `on(load_7,t2)`, `closed(switch_12,s1)`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from restoration_agent.planner.model.data import Data

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def _distinct(names: list[str]) -> list[str]:
    """Equal ones are numbered, such as the windings of one transformer."""
    total, seen, result = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        result.append(name if total[name] == 1 else f"{name}.{seen[name]}")
    return result


class Names:
    """A labeler for Pyomo's writers. A component's `doc` says what its indices are."""

    def __init__(self, data: Data, net: pandapowerNet) -> None:
        self.data, network, circuit = data, data.grid.network, data.circuit

        def element(table: str, row: int) -> str:
            if table == "tap":
                return f"tap_{network.tap_changers[row].table}_{network.tap_changers[row].indices[0]}"
            if table == "ward" and row >= len(net.ward):
                table, row = "xward", row - len(net.ward)
            return f"{table}_{net[table.removesuffix('_gen')].index[row]}".replace("-", "m")

        units = _distinct([*map(element, network.units.table.tolist(), network.units.row.tolist())])
        switches = [element("switch", row) if row >= 0 else "" for row in network.switches.row.tolist()]
        for switch, number in data.grid.formers.items():
            switches[switch] = f"forming_{units[data.devices[number].unit]}"
        branches = _distinct([*map(element, network.branches.table.tolist(), network.branches.row.tolist())])
        # A point is called after its first bus; else after the switch that it lies behind, or its branch.
        points = dict.fromkeys(range(circuit.count), "node")
        for nodes, names in (
            (network.branches.end, [f"end_of_{name}" for name in branches]),
            (network.branches.start, [f"start_of_{name}" for name in branches]),
            (network.switches.start, [f"before_{name}" for name in switches]),
            (network.switches.end, [f"behind_{name}" for name in switches]),
        ):
            points.update(zip(circuit.point[nodes].tolist(), names, strict=True))
        buses = [(node, row) for node, row in enumerate(network.nodes.bus_row.tolist()) if row >= 0]
        points.update({int(circuit.point[node]): element("bus", row) for node, row in reversed(buses)})
        point_names = _distinct(list(points.values()))
        by_rank = sorted(circuit.points, key=lambda point: not point_names[point].startswith("bus"))
        regions = {int(circuit.region[point]): f"zone_of_{point_names[point]}" for point in reversed(by_rank)}
        self._branches = branches
        self._plain: dict[str, Any] = {
            "unit": units,
            "switch": switches,
            "point": point_names,
            "region": regions,
            "arc": [f"{switches[arc.switch]},to_{regions[arc.child]}" for arc in data.area.arcs],
            "period": [f"t{period}" for period in data.periods],
            "step": [f"s{step}" for step in data.all_steps],
        }

    def __call__(self, item: Any) -> str:
        component, index = item.parent_component(), item.index()
        if index is None:
            return str(component.local_name)
        if not component.doc:
            return f"{component.local_name}({index})"
        numbers = iter(index if isinstance(index, tuple) else (index,))
        return (
            f"{component.local_name}({','.join(self._name(kind, numbers) for kind in component.doc.split())})"
        )

    def _name(self, kind: str, numbers: Iterator[int]) -> str:
        number, circuit, units = next(numbers), self.data.circuit, self._plain["unit"]
        if kind == "control":
            device = self.data.devices[number]
            return f"{units[device.unit]},{device.controls[next(numbers)].name}"
        if kind == "position":
            return f"{units[number]},{self._position(number, next(numbers))}"
        if kind == "section":
            tap, position = circuit.tap_of.get(number), next(numbers)
            return self._branches[number] + ("" if tap is None else f",{self._position(tap, position)}")
        return str(self._plain[kind][number])

    def _position(self, tap: int, position: int) -> str:
        network = self.data.grid.network
        normal = network.tap_changers[network.units.row[tap]].tap_pos
        return f"at_{normal + self.data.circuit.tap_positions[tap][position]:g}".replace("-", "minus_")
