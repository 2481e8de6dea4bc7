"""Zones, what is live, and loops. A node is a pair of a table and an index."""

from networkx.utils import UnionFind

BRANCHES = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
SOURCE = "source"


class Wiring:
    def __init__(self, net):
        self.buses = net.bus.index[net.bus.in_service].tolist()
        present = {("bus", bus) for bus in self.buses}
        table = net.switch
        ends = zip(table.index, table.bus, table.et, table.element, strict=True)
        switches = {index: (("bus", bus), (SWITCHED[kind], element)) for index, bus, kind, element in ends}
        switched, terminals = set(switches.values()), []
        for name, columns in BRANCHES.items():
            table = net[name]
            for index, used, *buses in zip(
                table.index, table.in_service, *map(table.get, columns), strict=True
            ):
                if used:
                    present.add((name, index))
                    terminals += [(("bus", bus), (name, index)) for bus in buses]
        self.fixed = [pair for pair in terminals if pair not in switched and present.issuperset(pair)]
        self.switches = {index: pair for index, pair in switches.items() if present.issuperset(pair)}
        self.normal = frozenset(net.switch.index[net.switch.closed].tolist())
        self.sources = {
            *net.ext_grid.bus[net.ext_grid.in_service],
            *net.gen.bus[net.gen.in_service & net.gen.slack],
        }

    def parts(self, closed, without=()):
        """What is joined, leaving out the buses `without`."""
        parts = UnionFind()
        for pair in (*self.fixed, *(self.switches[index] for index in closed & self.switches.keys())):
            if not any(name == "bus" and index in without for name, index in pair):
                parts.union(*pair)
        return parts

    def zone(self, node):
        """Its buses, and the switches around it."""
        parts = self.parts(set())
        inside = parts[node]
        around = {
            index for index, (a, b) in self.switches.items() if (parts[a] == inside) != (parts[b] == inside)
        }
        return {bus for bus in self.buses if parts["bus", bus] == inside}, around

    def supply(self, closed, sources):
        """What is joined, all sources as one, and a node on each loop that the normal state does not have."""
        parts, loops = self.parts(closed & self.normal), []
        parts.union(SOURCE, *(("bus", bus) for bus in sources))
        for index in (closed - self.normal) & self.switches.keys():
            one, other = self.switches[index]
            loops += [one] * (parts[one] == parts[other])
            parts.union(one, other)
        return parts, loops
