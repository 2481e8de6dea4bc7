"""The changes that a grid needs before it is simulated. Each one is told in a note."""

from __future__ import annotations

from typing import NamedTuple

import pandapower as pp

from restoration_agent.study.grids.equivalents import append_equivalents
from restoration_agent.study.grids.inspection import BUS_COLUMNS, inspect_grid, inspect_tables
from restoration_agent.study.grids.mending import fill_gaps, mend_impedances
from restoration_agent.study.grids.objects import STORED, Stored, fix_characteristics, take_objects
from restoration_agent.study.grids.options import follow_options, limits_not_kept
from restoration_agent.study.grids.switches import LINE_DATA, one_switch_a_line, switches_at_both_ends
from restoration_agent.study.schema import GridTable
from restoration_agent.study.select import labels


class Prepared(NamedTuple):
    notes: list[str]
    warnings: list[str]
    controllers: dict[int, Stored]
    had_no_switch: bool


def prepare(net: pp.pandapowerNet, grid: GridTable) -> Prepared:
    """Checks and changes the net in place."""
    inspect_tables(net)
    notes, warnings = fill_gaps(net), list[str]()
    inspect_grid(net)
    for table in ("bus", *BUS_COLUMNS):
        net[table] = net[table].sort_index()
    pp.reset_results(net)
    controllers = take_objects(net, "controller")
    notes += [*fix_characteristics(net), *append_equivalents(net), *_taps(net)]
    net.pop(STORED, None)
    follow_options(net, grid.enforce_q_lims, notes, warnings)
    notes += mend_impedances(net)
    limits_not_kept(net, notes, warnings)
    net.load[["p_mw", "q_mvar"]] *= grid.load_scale
    net.sgen[["p_mw", "q_mvar"]] *= grid.generation_scale
    net.gen["p_mw"] *= grid.generation_scale
    if had_no_switch := bool(len(net.line)) and not len(net.switch):
        notes.append(one_switch_a_line(net))
    if grid.switches == "both_ends":
        notes += switches_at_both_ends(net)
    # Lines with gaps in their data have stayed out of service, but a NaN would still spread in the matrices.
    net.line[list(LINE_DATA)] = net.line[list(LINE_DATA)].fillna(1)
    return Prepared(notes, warnings, controllers, had_no_switch)


def _taps(net: pp.pandapowerNet) -> list[str]:
    notes = []
    for table in ("trafo", "trafo3w"):
        frame = net[table]
        if not len(frame):
            continue
        frame["tap_changer_type"] = (
            frame.tap_changer_type.astype(object) if "tap_changer_type" in frame else None
        )
        frame["tap_pos"] = frame.tap_pos.astype(float).fillna(frame.tap_neutral.astype(float))
        untyped = (frame.tap_step_percent > 0) & frame.tap_changer_type.isna()
        ignored = frame.index[untyped & ((frame.tap_pos - frame.tap_neutral).abs().fillna(0) > 0)]
        if "autoTap" in frame:
            frame.loc[untyped, "tap_changer_type"] = "Ratio"
        if len(ignored) and "autoTap" in frame:
            notes.append(
                f"SimBench gives no tap_changer_type; it was set to Ratio, so that the tap counts, "
                f"on {labels(net, table, ignored)}."
            )
        elif len(ignored):
            notes.append(f"pandapower ignores the tap of {labels(net, table, ignored)}: no tap_changer_type.")
    return notes
