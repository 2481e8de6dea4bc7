"""The grid as arrays, per unit on 1 MVA, so that powers read as MW and Mvar."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from restoration_agent.planner.network.graph import components
from restoration_agent.planner.network.taps import TapChanger, TapCurves, TapGroup, pi_admittance, ranges

Table = TypeVar("Table", "Nodes", "Branches", "Switches", "Units", "Sources", "Formers")
REMEMBERED = 1024  # answers about switch positions: the search meets the same ones again and again


@dataclass(frozen=True, eq=False)
class Nodes:
    """Buses, and the points that pandapower has no bus for: behind a switch, a star, an inner source."""

    bus_row: np.ndarray  # -1 for those points
    shunt: np.ndarray


@dataclass(frozen=True, eq=False)
class Branches:
    """Pi sections behind an ideal transformer `tap` at the start."""

    start: np.ndarray
    end: np.ndarray
    impedance: np.ndarray
    impedance_back: np.ndarray  # differs only for an asymmetric `impedance` element
    shunt_start: np.ndarray
    shunt_end: np.ndarray
    tap: np.ndarray
    rated_start: np.ndarray  # current at 100 % loading; inf where there is no rating
    rated_end: np.ndarray
    table: np.ndarray
    row: np.ndarray
    own_rating: np.ndarray  # over the rating above: more than 1 for a line with a weaker switch
    by_power: np.ndarray  # its ratings are apparent powers, not currents (trafo_loading = "power")
    tap_group: np.ndarray  # the number of the tap changer that changes it, or -1
    tap_curve: np.ndarray  # in Network.tap_curves, or -1

    @cached_property
    def admittance(self) -> np.ndarray:
        """[terminal, voltage at start or end, branch]"""
        return self.admittance_with(np.ones(len(self.row), bool))

    def admittance_with(self, charged: np.ndarray) -> np.ndarray:
        shunts = self.shunt_start * charged, self.shunt_end * charged
        return pi_admittance(self.impedance, self.impedance_back, *shunts, self.tap)

    @cached_property
    def reciprocal(self) -> bool:
        """Whether the admittance matrix is symmetric."""
        return bool((self.admittance[0, 1] == self.admittance[1, 0]).all())

    @cached_property
    def ends(self) -> np.ndarray:
        """[terminal, branch]"""
        return np.array([self.start, self.end])

    @cached_property
    def per_rating(self) -> np.ndarray:
        """[terminal, branch, 1]"""
        return 1 / np.array([self.rated_start, self.rated_end])[:, :, None]

    @cached_property
    def lossy(self) -> np.ndarray:
        """Whose losses are the grid's: those within an extended ward are its demand."""
        return self.table != "xward"

    @property
    def symmetric(self) -> bool:
        """The branch-flow equations hold only for such branches."""
        return bool((self.impedance == self.impedance_back).all())


@dataclass(frozen=True, eq=False)
class Switches:
    """The grid's switches, and then the virtual one of each grid-forming unit."""

    start: np.ndarray
    end: np.ndarray
    row: np.ndarray  # -1 for a virtual one
    normally_closed: np.ndarray
    former: np.ndarray  # a virtual one's number in the `formers` that the network was built with, else -1
    line_row: np.ndarray  # of the line whose rating its in_ka is folded into, else -1
    own_rating: np.ndarray  # its in_ka over that rating


@dataclass(frozen=True, eq=False)
class Units:
    """All that draws or feeds power: loads, generators, storage, and these tables.

    "bus", "bus_gen": other simulators' demand and generation, by bus row.
    "ward": wards, and after their rows the extended wards, each with a second unit for its inner source.
    "tap": a tap changer, by its number. The real part of what it "draws" is its steps from tap_pos.
    """

    node: np.ndarray
    table: np.ndarray
    row: np.ndarray
    vm_set_pu: np.ndarray  # NaN unless it holds a voltage
    zip_shares: np.ndarray  # [unit, 4]: constant-current and constant-impedance shares of P, then of Q
    zip_rank: np.ndarray  # of fused buses with loads, pandapower uses the shares of the one ranked last
    fixed_mva: np.ndarray  # a ward's constant power, which the caller puts into `drawn`
    q_min_mvar: np.ndarray  # what it can feed to hold its voltage; infinite unless the net enforces limits
    q_max_mvar: np.ndarray
    drawn_range: np.ndarray  # [unit, 4]: least and most P, then Q, to which the net's options clip `drawn`

    @cached_property
    def holders(self) -> np.ndarray:
        """The positions of those that can hold a voltage."""
        return np.flatnonzero(~np.isnan(self.vm_set_pu))

    @cached_property
    def taps(self) -> np.ndarray:
        return np.flatnonzero(self.table == "tap")

    @cached_property
    def clipped(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.drawn_range).any(axis=1))

    @cached_property
    def voltage_dependent(self) -> np.ndarray:
        return np.flatnonzero(self.zip_shares.any(axis=1))


@dataclass(frozen=True, eq=False)
class Sources:
    node: np.ndarray
    voltage: np.ndarray
    virtual: np.ndarray  # that of a grid-forming unit


@dataclass(frozen=True, eq=False)
class Formers:
    """Grid-forming units. An island is what hangs on the virtual source of one."""

    number: np.ndarray  # in the `formers` that the network was built with
    node: np.ndarray  # of its virtual source
    unit: np.ndarray
    s_max_mva: np.ndarray


def _select(table: Table, keep: np.ndarray, renumber: np.ndarray) -> Table:
    columns: dict[str, Any] = {f.name: getattr(table, f.name)[keep] for f in fields(table)}
    for name in {"start", "end", "node"} & columns.keys():
        columns[name] = renumber[columns[name]]
    return replace(table, **columns)


@dataclass(frozen=True, eq=False)
class Network:
    """The in-service part of a grid. Each element keeps its row in the pandapower table."""

    nodes: Nodes
    branches: Branches
    switches: Switches
    units: Units
    sources: Sources
    formers: Formers
    tap_changers: tuple[TapChanger, ...]  # all that it was built with; see `tap_groups`
    tap_curves: TapCurves
    bus_index: np.ndarray  # by bus row
    charges_open_branches: bool  # false under pandapower's neglect_open_switch_branches

    @property
    def node_count(self) -> int:
        return len(self.nodes.bus_row)

    @cached_property
    def zone_of_node(self) -> np.ndarray:
        """A zone is what no switch divides."""
        return components(self.node_count, self.branches.start, self.branches.end)

    @cached_property
    def zone_count(self) -> int:
        return int(self.zone_of_node.max(initial=-1)) + 1

    @cached_property
    def switch_zones(self) -> np.ndarray:
        """[switch, 2]: the zones on its two sides."""
        return self.zone_of_node[np.column_stack([self.switches.start, self.switches.end])]

    @cached_property
    def zone_of_unit(self) -> np.ndarray:
        return self.zone_of_node[self.units.node]

    @cached_property
    def source_zones(self) -> np.ndarray:
        return np.unique(self.zone_of_node[self.sources.node])

    @cached_property
    def former_switches(self) -> np.ndarray:
        """The position of each former's virtual switch."""
        return np.flatnonzero(self.switches.former >= 0)

    @cached_property
    def tap_groups(self) -> tuple[TapGroup, ...]:
        """One for each unit of the table "tap"."""
        groups = []
        for unit in self.units.taps.tolist():
            number = int(self.units.row[unit])
            changer, branches = self.tap_changers[number], np.flatnonzero(self.branches.tap_group == number)
            low, high = min(changer.step_min, 0), max(changer.step_max, 0)
            steps = np.tile(np.r_[low, np.arange(np.ceil(low), high), high], (len(branches), 1))
            *parts, tap = self.tap_curves.at(self.branches.tap_curve[branches], steps)
            impedance, shunt_start, shunt_end = map(ranges, parts)
            turns = bool((np.abs(np.angle(tap / tap[:, :1])) > 1e-9).any())
            squared = ranges(np.abs(tap) ** 2).real
            groups.append(
                TapGroup(number, changer, unit, branches, squared, impedance, shunt_start, shunt_end, turns)
            )
        return tuple(groups)

    @cached_property
    def tapped(self) -> tuple[np.ndarray, np.ndarray]:
        """The branches that a tap changes, and the unit of each one's tap."""
        pairs = [(branch, group.unit) for group in self.tap_groups for branch in group.branches]
        branches, units = np.array(pairs, int).reshape(-1, 2).T
        return branches, units

    @cached_property
    def _answers(self) -> dict[tuple[str, bytes], np.ndarray]:
        return {}

    def remembered(self, question: str, switches: np.ndarray, answer: Callable[[], np.ndarray]) -> np.ndarray:
        """A copy of the answer to a question about these switches, worked out only if it is new."""
        key = (question, switches.tobytes())
        if (found := self._answers.get(key)) is None:
            if len(self._answers) >= REMEMBERED:
                self._answers.clear()
            found = self._answers[key] = answer()
        return found.copy()

    def live_zones(self, closed: np.ndarray) -> np.ndarray:
        """Which zones have a path to a source."""
        return self.remembered("live", closed, lambda: self._live_zones(closed))

    def _live_zones(self, closed: np.ndarray) -> np.ndarray:
        start, end = self.switch_zones.T
        label = components(self.zone_count, start[closed], end[closed])
        fed = np.zeros(self.zone_count, bool)
        fed[label[self.source_zones]] = True
        return fed[label]

    def zone_of(self, table: str, row: int) -> int | None:
        """The zone of a bus, line or transformer; None if it is out of service."""
        if table == "bus":
            nodes = np.flatnonzero(self.nodes.bus_row == row)
        else:
            nodes = self.branches.start[(self.branches.table == table) & (self.branches.row == row)]
        return int(self.zone_of_node[nodes[0]]) if len(nodes) else None

    def without_sources_in(self, zones: np.ndarray) -> Network:
        """The network with the sources in the marked zones disconnected."""
        keep = ~zones[self.zone_of_node[self.sources.node]]
        return replace(self, sources=_select(self.sources, keep, np.arange(self.node_count)))

    def part(self, keep: np.ndarray) -> Network:
        """The marked nodes and all that lies between them. A virtual source goes where its unit goes."""
        keep, kept_units = keep.copy(), keep[self.units.node]
        keep[self.formers.node] = kept_units[self.formers.unit]
        renumber = np.cumsum(keep) - 1
        formers = _select(self.formers, keep[self.formers.node], renumber)
        return replace(
            self,
            nodes=_select(self.nodes, keep, renumber),
            branches=_select(self.branches, keep[self.branches.start] & keep[self.branches.end], renumber),
            switches=_select(self.switches, keep[self.switches.start] & keep[self.switches.end], renumber),
            units=_select(self.units, kept_units, renumber),
            sources=_select(self.sources, keep[self.sources.node], renumber),
            formers=replace(formers, unit=(np.cumsum(kept_units) - 1)[formers.unit]),
        )
