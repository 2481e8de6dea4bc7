"""What switching does not change: every branch as a two-port. The parameters are pandapower's own."""

from __future__ import annotations

import copy
import hashlib
import warnings
from typing import Any

import numpy as np
from pandapower.pypower.idx_brch import BR_STATUS
from pandapower.pypower.makeYbus import branch_vectors

from restoration_agent.plant.fast_flow.tables import GiveWay, Tables, arrays_of

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "xward")  # in pandapower's order
CONVERSION_OPTIONS = ("calculate_voltage_angles", "trafo_model", "switch_rx_ratio")
NOT_PARAMETERS = {"in_service", "closed", "name", "geo", "type", "std_type", "zone", "subnet", "substation"}
MOST_KEPT = 32  # more than a tap changer has positions
_converted: dict[bytes, Branches] = {}  # by content, so that all the plants of one grid share a conversion


class Branches:
    """Points are the buses, then the star points of trafo3w, then the sources inside xwards."""

    def __init__(self, tables: Tables, options: dict[str, Any]) -> None:
        rows, buses, stars = tables.bus_rows, tables.count("bus"), tables.count("trafo3w")
        self.stars, self.xward_points = (
            buses + np.arange(stars),
            buses + stars + np.arange(len(rows("xward"))),
        )
        kv = tables.column("bus", "vn_kv")
        self.point_kv = np.concatenate([kv, kv[rows("trafo3w", "hv_bus")], kv[rows("xward")]])
        kinds, switch_buses = tables.column("switch", "et", object), rows("switch")
        self.couplers = np.flatnonzero(kinds == "b")
        far = tables.rows_of(tables.column("switch", "element", np.int64)[self.couplers])
        self.coupler_ends = np.array([switch_buses[self.couplers], far])
        z_ohm = tables.column("switch", "z_ohm")[self.couplers]
        self.fusing, self.impeding = z_ohm <= 0, z_ohm > 0
        if np.ptp(kv[self.coupler_ends[:, self.fusing]], axis=0).any():
            raise GiveWay("a switch joins buses of different rated voltage")
        ends = {
            "line": (rows("line", "from_bus"), rows("line", "to_bus")),
            "trafo": (rows("trafo", "hv_bus"), rows("trafo", "lv_bus")),
            "trafo3w": (
                np.concatenate([rows("trafo3w", "hv_bus"), self.stars, self.stars]),
                np.concatenate([self.stars, rows("trafo3w", "mv_bus"), rows("trafo3w", "lv_bus")]),
            ),
            "impedance": (rows("impedance", "from_bus"), rows("impedance", "to_bus")),
            "xward": (rows("xward"), self.xward_points),
            "switch": tuple(self.coupler_ends[:, self.impeding]),
        }
        self.ends = np.concatenate([np.array(pair) for pair in ends.values()], axis=1)  # [side, branch]
        stops = np.cumsum([len(pair[0]) for pair in ends.values()]).tolist()
        self.span = {t: slice(a, b) for t, a, b in zip(ends, [0, *stops[:-1]], stops, strict=True)}
        self._place_switches(tables, kinds, switch_buses)
        direction = (options["switch_rx_ratio"] + 1j) / abs(options["switch_rx_ratio"] + 1j)
        y = kv[ends["switch"][0]] ** 2 / tables.net["sn_mva"] / (z_ohm[self.impeding] * direction)
        # [side of the current, side of the voltage, branch], per unit
        self.y = np.concatenate([_two_ports(tables.net, options), np.array([[y, -y], [-y, y]])], axis=2)

    def _place_switches(self, tables: Tables, kinds: np.ndarray, buses: np.ndarray) -> None:
        """For each switch at a branch: the side and the branch."""
        elements = tables.column("switch", "element", np.int64)
        self.switch_side, self.switch_branch = np.full((2, len(kinds)), -1)
        self.at_branch = {et: np.flatnonzero(kinds == et) for et in ("l", "t", "t3")}
        for et, table in (("l", "line"), ("t", "trafo"), ("t3", "trafo3w")):
            chosen, count = self.at_branch[et], tables.count(table)
            rows = tables.net[table].index.get_indexer(elements[chosen])
            for side, winding in ((1, 2), (1, 1), (0, 0)) if et == "t3" else ((0, 0), (1, 0)):
                branch = self.span[table].start + winding * count + rows
                here = (rows >= 0) & (self.ends[side, branch] == buses[chosen])
                self.switch_side[chosen[here]], self.switch_branch[chosen[here]] = side, branch[here]
        if ((self.switch_branch < 0) & (kinds != "b")).any():
            raise GiveWay("a switch is not at an end of its branch")


def _two_ports(net: Any, options: dict[str, Any]) -> np.ndarray:
    bare = copy.copy(net)
    bare["_pd2ppc_lookups"], bare["_options"] = dict(net["_pd2ppc_lookups"]), {}
    for table in ("switch", "load", "sgen", "storage", "shunt", "ward"):
        bare[table] = net[table].iloc[:0]
    settings = {key: options[key] for key in CONVERSION_OPTIONS}
    settings |= dict.fromkeys(("check_connectivity", "enforce_p_lims", "enforce_q_lims"), False)
    try:
        # Not public, but `to_ppc` drops what is out of service. Should they change, runpp takes over.
        from pandapower.auxiliary import _add_ppc_options
        from pandapower.pd2ppc import _pd2ppc

        with warnings.catch_warnings(action="ignore"):
            _add_ppc_options(
                bare, mode="pf", init_vm_pu="flat", init_va_degree="flat", recycle=None, **settings
            )
            branch = _pd2ppc(bare)[0]["branch"]
    except Exception as error:
        raise GiveWay(f"pandapower cannot convert the net: {error}") from None
    branch[:, BR_STATUS] = 1
    to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
    return np.array([[from_from, from_to], [to_from, to_to]])


def branches_of(tables: Tables, options: dict[str, Any]) -> Branches:
    key = _fingerprint(tables, options)
    if (branches := _converted.get(key)) is None:
        branches = Branches(tables, options)
        if len(_converted) >= MOST_KEPT:
            _converted.clear()
        _converted[key] = branches
    return branches


def _fingerprint(tables: Tables, options: dict[str, Any]) -> bytes:
    net = tables.net
    parts = [repr([net["sn_mva"], net["f_hz"], *(options[key] for key in CONVERSION_OPTIONS)]).encode()]
    read = {table: tables.arrays[table] for table in ("bus", "switch", *BRANCH_TABLES) if tables.count(table)}
    read |= {table: arrays_of(net[table]) for table in ["trafo_characteristic_table"] if table in net}
    for table, arrays in read.items():
        parts += [repr([table, *arrays]).encode(), net[table].index.to_numpy().tobytes()]
        for name, values in arrays.items():
            if name not in NOT_PARAMETERS:
                plain = isinstance(values, np.ndarray) and values.dtype.kind != "O"
                parts.append(values.tobytes() if plain else repr(values.tolist()).encode())
    return hashlib.sha256(b"|".join(parts)).digest()
