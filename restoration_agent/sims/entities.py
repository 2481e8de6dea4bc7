"""The grid's elements as mosaik entities. The first seven models are those of mosaik-pandapower-2."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class Model(NamedTuple):
    table: str
    buses: tuple[str, ...]  # its columns that name a bus
    results: dict[str, str]  # output attribute: column of the result table
    inputs: tuple[str, ...] = ()  # read whenever the grid steps
    controls: tuple[str, ...] = ()  # inputs that make it step
    readings: tuple[str, ...] = ()  # outputs that the result table lacks

    @property
    def attributes(self) -> list[str]:
        return list(dict.fromkeys([*self.inputs, *self.results, *self.controls, "energised", *self.readings]))


POWER = {"P[MW]": "p_mw", "Q[MVar]": "q_mvar"}
VOLTAGE = {"Vm[pu]": "vm_pu", "Va[deg]": "va_degree"}
LOADING = {"loading[%]": "loading_percent"}
THROUGH = {**LOADING, "P[MW]": "p_hv_mw", "Q[MVar]": "q_hv_mvar", "I[kA]": "i_hv_ka"}
SETPOINT = ("P_set[MW]", "Q_set[MVar]")
GENERATOR = ("forming", "P_limit[MW]")
STORAGE = ("forming", "energy[MWh]", "soc[%]")
BUS_INPUTS = {
    "P_gen[MW]": ("sgen", 1),
    "P_load[MW]": ("load", 1),
    "Q_gen[MVar]": ("sgen", 1j),
    "Q_load[MVar]": ("load", 1j),
}
MODELS = {
    "Bus": Model("bus", (), POWER | VOLTAGE, tuple(BUS_INPUTS), ("closed",)),
    "Load": Model("load", ("bus",), POWER, controls=("closed", *SETPOINT)),
    "StaticGen": Model("sgen", ("bus",), POWER, controls=SETPOINT, readings=GENERATOR),
    "Gen": Model("gen", ("bus",), POWER | VOLTAGE, controls=SETPOINT, readings=GENERATOR),
    "ExternalGrid": Model("ext_grid", ("bus",), POWER),
    "ControlledGen": Model("gen", ("bus",), {}, ("P[MW]",)),
    "Line": Model("line", ("from_bus", "to_bus"), {"I[kA]": "i_ka", **LOADING}),
    "Switch": Model("switch", ("bus",), {}, controls=("closed",), readings=("loading[%]",)),
    "Trafo": Model("trafo", ("hv_bus", "lv_bus"), THROUGH, readings=("tap_pos",)),
    "Trafo3w": Model("trafo3w", ("hv_bus", "mv_bus", "lv_bus"), THROUGH, readings=("tap_pos",)),
    "Storage": Model("storage", ("bus",), POWER, controls=SETPOINT, readings=STORAGE),
}


def descriptions() -> dict[str, Any]:
    return {
        name: {
            "public": name == "ControlledGen",
            "params": ["bus"] if name == "ControlledGen" else [],
            "attrs": model.attributes,
            "trigger": list(model.controls),
        }
        for name, model in MODELS.items()
    }


def children(net: pandapowerNet) -> list[dict[str, Any]]:
    return [
        {
            "type": name,
            "eid": f"{name}-{index}",
            "rel": [f"Bus-{row[column]}" for column in model.buses],
            "extra_info": _extra_info(name, int(index), row),
        }
        for name, model in MODELS.items()
        for index, row in zip(net[model.table].index, net[model.table].to_dict("records"), strict=True)
    ]


def _extra_info(name: str, index: int, row: dict[str, Any]) -> dict[str, Any]:
    info = {"name": row["name"], "index": index}
    if name == "Bus":
        info["nominal voltage [kV]"] = row["vn_kv"]
    elif name in ("Load", "StaticGen", "Gen", "Storage"):
        info |= {key: row[key] for key in ("bus", "profile") if key in row}
    elif name == "Switch":
        info |= {key: row[key] for key in ("bus", "et", "element", "type")}
    return {key: value if isinstance(value, str | int | float) else None for key, value in info.items()}


def parse(eid: str) -> tuple[str, int]:
    name, _, index = eid.partition("-")
    return name, int(index)
