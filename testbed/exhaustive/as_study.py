"""A tiny grid as a pandapower net and a study's keys."""

import math
import pickle
from functools import cache

import pandapower as pp

from testbed.exhaustive.grid import (
    COLD_DECAY_S,
    KV,
    RECONNECT_S,
    SLOT_S,
    SLOTS,
    TAP_STEP,
    VM_MAX_PU,
    VM_MIN_PU,
)

HIGH_KV = 110.0


def as_study(grid, folder, scope="outage"):
    """As keyword arguments for `load_study`."""
    net, faults = _network(grid)
    profiles = {f"p{bus}": factors for bus, factors in grid.factors.items()}
    kinds = [grid.lines[number].switch for number, _ in grid.switches]
    keys = {
        "grid": {"profiles": folder / "profiles.csv"},
        "time": {"duration_minutes": SLOTS * SLOT_S // 60},
        "limits": {"vm_min_pu": VM_MIN_PU, "vm_max_pu": VM_MAX_PU},
        "switching": {
            "scope": scope,
            "max_steps": grid.max_steps,
            "manual": [index for index, kind in enumerate(kinds) if kind == "manual"],
            "locked": [index for index, kind in enumerate(kinds) if kind == "locked"],
            "manual_seconds": grid.manual_s,
            "remote_seconds": grid.remote_s,
            "crews": grid.crews,
            "reconnect_seconds": RECONNECT_S,
        },
        "load": [
            {"id": bus, "priority": priority, "breaker": bus not in grid.without_breaker}
            for bus, priority in grid.priority.items()
        ],
        "cold_load": {"extra": grid.cold_extra, "decay_minutes": COLD_DECAY_S / 60},
        "fault": faults,
    }
    if grid.unit:
        keys |= _add_unit(net, grid.unit)
    if generator := grid.generator:
        profiles["own"] = generator.factors
        if generator.vm_pu:
            pp.create_gen(net, generator.bus, generator.p_mw, generator.vm_pu, name="own", profile="own")
        else:
            pp.create_sgen(net, generator.bus, generator.p_mw, index=1, name="own", profile="own")
        if generator.curtailable:
            keys["curtail"] = [{"name": "own"}]
    if grid.tap_range:
        keys["tap"] = [{"id": net.trafo.index.tolist()}]
    rows = [["time", *profiles]]
    rows += [[f"00:{SLOT_S // 60 * slot:02}", *(f[slot] for f in profiles.values())] for slot in range(SLOTS)]
    (folder / "profiles.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return {"source": keys, "net": net}


@cache
def _empty_net():
    """Making one takes longer than the search."""
    return pickle.dumps(pp.create_empty_network())


def _network(grid):
    net = pickle.loads(_empty_net())
    transformers = [line for line in grid.lines if line.transformer]
    lines = [line for line in grid.lines if not line.transformer]
    pp.create_buses(net, grid.buses, [HIGH_KV if transformers else KV] + [KV] * (grid.buses - 1))
    pp.create_ext_grid(net, 0)
    for line in transformers:
        percent = 100 * line.ohm / KV**2 * line.mva
        tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_changer_type": "Ratio"}
        tap |= {"tap_min": -grid.tap_range, "tap_max": grid.tap_range, "tap_step_percent": 100 * TAP_STEP}
        ratings = (line.mva, HIGH_KV, KV, percent.real, abs(percent), 0, 0)
        pp.create_transformer_from_parameters(net, *line.ends, *ratings, **(tap if grid.tap_range else {}))
    pp.create_lines_from_parameters(
        net,
        *zip(*(line.ends for line in lines), strict=True),
        1,
        [line.ohm.real for line in lines],
        [line.ohm.imag for line in lines],
        0,
        [line.mva / KV / math.sqrt(3) for line in lines],
    )
    indices = [*range(len(transformers)), *range(len(lines))]  # transformers come first in `grid.lines`
    pp.create_switches(
        net,
        [bus for _, bus in grid.switches],
        [indices[number] for number, _ in grid.switches],
        ["t" if grid.lines[number].transformer else "l" for number, _ in grid.switches],
        closed=[grid.lines[number].closed for number, _ in grid.switches],
    )
    buses, powers = list(grid.load_mva), grid.load_mva.values()
    profile = [f"p{bus}" for bus in buses]
    pp.create_loads(
        net, buses, [s.real for s in powers], [s.imag for s in powers], index=buses, profile=profile
    )
    faults = [
        {"element": "trafo" if line.transformer else "line", "id": index, "at_minutes": line.fault_s / 60}
        for line, index in zip(grid.lines, indices, strict=True)
        if line.fault_s is not None
    ]
    return net, faults


def _add_unit(net, unit):
    names = ("p_max_mw", "s_max_mva", "q_min_mvar", "q_max_mvar", "energy_mwh")
    keys = {name: getattr(unit, name) for name in names} | {"startup_minutes": unit.startup_s / 60}
    if unit.forming:
        keys |= {"grid_forming": True, "max_step_mw": min(unit.max_step_mw, unit.p_max_mw)}
    if unit.charge is None:
        return {"dg": [{"id": pp.create_sgen(net, unit.bus, 0.0), **keys}]}
    keys |= {
        "q_min_mvar": -unit.q_max_mvar,
        "q_max_mvar": -unit.q_min_mvar,
    }  # pandapower counts what is drawn
    keys |= {"soc_percent": 100 * unit.charge, "efficiency": unit.efficiency}
    return {"storage": [{"id": pp.create_storage(net, unit.bus, 0.0, unit.energy_mwh), **keys}]}
