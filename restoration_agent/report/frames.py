"""A run as pandas frames."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from restoration_agent.audit.history import History
from restoration_agent.audit.verdict import Audit
from restoration_agent.protocol.messages import Command
from restoration_agent.protocol.plan import Plan
from restoration_agent.study.select import names
from restoration_agent.study.study import RATED_TABLES, Study

PLAN_FIGURES = (
    *(
        "made_s",
        "cause",
        "status",
        "objective",
        "bound",
        "gap",
        "steps",
        "solve_seconds",
        "first_plan_seconds",
    ),
    *("ens_mwh", "weighted_ens_mwh", "switching_seconds", "losses_mwh"),
)


def clock_text(study: Study, time_s: float) -> str:
    moment = study.clock(time_s)
    days = (moment.date() - study.start.date()).days
    return f"{moment:%H:%M:%S}" + f" +{days}d" * (days != 0)


def sheet(study: Study, commands: Sequence[Command]) -> pd.DataFrame:
    """In the order in which they take effect."""
    named = {table: names(study.net, table) for table in ("switch", "load", "sgen")}
    rows = [
        {
            "issued": clock_text(study, command.issued_s),
            "done": clock_text(study, command.done_s),
            "action": command.action,
            "element": command.element,
            "name": named[command.element][command.index],
            "index": command.index,
            "by": "crew" if study.switching.is_manual(command.element, command.index) else "remote",
            "p_mw": command.p_mw,
            "q_mvar": command.q_mvar,
            "status": command.status,
        }
        for command in sorted(commands, key=lambda command: (command.done_s, command.action == "setpoint"))
    ]
    columns = ["issued", "done", "action", "element", "name", "index", "by", "p_mw", "q_mvar", "status"]
    return pd.DataFrame(rows, columns=columns).astype({"p_mw": float, "q_mvar": float})


def _times(history: History) -> pd.Index:
    return pd.Index(history.start_s, name="time_s")


def voltages(history: History) -> pd.DataFrame:
    values = np.array([state["vm_pu"] for state in history.states], float)
    return pd.DataFrame(values, _times(history), history.study.net.bus.index.rename("bus"))


def loadings(history: History) -> pd.DataFrame:
    parts = {
        table: pd.DataFrame(
            np.array([state["loading_percent"][table] for state in history.states], float),
            _times(history),
            history.study.net[table].index,
        )
        for table in RATED_TABLES
    }
    return pd.concat(parts, axis=1, names=["element", "index"])


def timeline(history: History, first_plan: Plan | None) -> pd.DataFrame:
    """Each row holds until the next."""
    demand_mw, vm_pu = history.demand_mw.sum(axis=1), voltages(history)
    return pd.DataFrame(
        {
            "clock": [history.study.clock(time_s) for time_s in history.start_s],
            "demand_mw": demand_mw,
            "supplied_mw": demand_mw - history.unsupplied_mw.sum(axis=1),
            "planned_supplied_mw": planned_supply_mw(history.study, first_plan, history.start_s),
            "vm_min_pu": vm_pu.min(axis=1),
            "vm_max_pu": vm_pu.max(axis=1),
            "max_loading_percent": loadings(history).max(axis=1),
            "losses_mw": np.array([state["losses_mw"] for state in history.states], float),
        },
        _times(history),
    )


def planned_supply_mw(study: Study, plan: Plan | None, times_s: np.ndarray) -> np.ndarray:
    if plan is None or not plan.unsupplied_mw:
        return np.full(len(times_s), np.nan)
    since_s, dark_mw = np.array(plan.unsupplied_mw).T
    expected_mw = study.load_demand_mw(study.forecast)[times_s // study.slot_s].sum(axis=1)
    planned_mw = expected_mw - dark_mw[np.searchsorted(since_s, times_s, "right") - 1]
    return np.where(times_s >= plan.made_s, planned_mw, np.nan)


def dgs(history: History) -> pd.DataFrame:
    """One row for each DG and state."""
    study, rows, named = history.study, [], names(history.study.net, "sgen")
    for position, dg in enumerate(study.dgs):
        row = study.net.sgen.index.get_loc(dg.index)
        bus = study.net.bus.index.get_loc(study.net.sgen.bus[dg.index])
        for state in history.states:
            report, since_s = state["dgs"][position], state["bus_reenergised_s"][bus]
            p_mw, q_mvar = state["p_mw"]["sgen"][row], state["q_mvar"]["sgen"][row]
            left_mwh = dg.energy_mwh - report["energy_used_mwh"]
            conditions = {
                "failed": report["failed"],
                "dead": not state["bus_energised"][bus],
                "starting": since_s is not None and state["time_s"] < since_s + dg.startup_s,
                "running": bool(p_mw or q_mvar),
                "empty": left_mwh < dg.p_max_mw / 3600,
                "ready": True,
            }
            condition = next(name for name, holds in conditions.items() if holds)
            used = (report["energy_used_mwh"], left_mwh)
            rows.append((state["time_s"], dg.index, named[dg.index], condition, p_mw, q_mvar, *used))
    columns = ["time_s", "index", "name", "state", "p_mw", "q_mvar", "energy_used_mwh", "energy_left_mwh"]
    return pd.DataFrame(rows, columns=columns)


def loads(history: History, plans: Sequence[Plan]) -> pd.DataFrame:
    """Those that were off at some time."""
    study, off = history.study, ~history.supplied & history.demand_mw.any(axis=0)
    reasons = plans[-1].obstacles if plans else {}
    faulted = np.isin(history.topology.zones_at_buses("load"), history.fault_zones[-1])
    frame = pd.DataFrame(
        {
            "name": names(study.net, "load"),
            "priority": study.load_priority,
            "off_s": (history.end_s - history.start_s) @ off,
            "ens_mwh": history.hours @ history.unsupplied_mw,
            "dark_at_end": off[-1],
        }
    ).rename_axis("index")
    frame.insert(4, "weighted_ens_mwh", frame.ens_mwh * frame.priority)
    frame["obstacle"] = [
        ""
        if not dark
        else "it is in the faulted zone"
        if inside
        else reasons.get(index, "no command brings it back")
        for index, dark, inside in zip(frame.index, off[-1], faulted, strict=True)
    ]
    return frame[frame.off_s > 0].sort_values("weighted_ens_mwh", ascending=False, kind="stable")


def findings(audit: Audit) -> pd.DataFrame:
    groups = {"violation": audit.violations, "inherited": audit.inherited, "shed": audit.shed}
    rows = [
        (
            verdict,
            f.kind,
            f.element,
            f.index,
            f.start_s,
            f.end_s,
            f.value,
            f.limit,
            f.describe(audit.history.study),
        )
        for verdict, group in groups.items()
        for f in group
    ]
    columns = ["verdict", "kind", "element", "index", "start_s", "end_s", "value", "limit", "description"]
    return pd.DataFrame(rows, columns=columns)
