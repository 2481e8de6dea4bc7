"""What each command and each event does to the equipment."""

from __future__ import annotations

import math

from restoration_agent.errors import InputError
from restoration_agent.plant.equipment import Equipment
from restoration_agent.protocol.commands import ACTIONS, BREAKER, TAP, lacking
from restoration_agent.protocol.messages import AGENT, FROM_OUTSIDE, CommandReport, Happening


def is_allowed(equipment: Equipment, command: CommandReport) -> bool:
    element, index, action = command["element"], command["index"], command["action"]
    if action not in ACTIONS.get(element, ()) or index not in equipment.study.net[element].index:
        return False
    if element == "switch":
        return index not in equipment.switchgear.out_of_bounds
    if loads := equipment.loads.get(element):
        return bool(loads.has_breaker[equipment.row(element, index)]) and index not in loads.locked
    finite = math.isfinite(command["p_mw"] or 0) and math.isfinite(command["q_mvar"] or 0)
    return finite and not lacking(equipment.study, element, index, action)


def carry_out(equipment: Equipment, command: CommandReport) -> bool:
    """Says whether it worked. What others than the agent have done goes into the log."""
    element, index, action, sender = (
        command["element"],
        command["index"],
        command["action"],
        command["sender"],
    )
    equipment.last_event.pop((element, index), None)
    if element == "switch" and index in equipment.switchgear.stuck:
        return False
    power, before = complex(command["p_mw"] or 0, command["q_mvar"] or 0), len(equipment.news)
    done = _act(equipment, action, element, index, power, sender == AGENT)
    if done and sender != AGENT and (command["id"] != FROM_OUTSIDE or action != "setpoint"):
        entry = Happening(time_s=equipment.time_s, kind=action, element=element, index=index, sender=sender)
        if action == "setpoint":
            entry["p_mw"], entry["q_mvar"] = power.real, power.imag
        equipment.news.insert(before, entry)
    return done


def _act(equipment: Equipment, action: str, element: str, index: int, power: complex, by_agent: bool) -> bool:
    if action in BREAKER:
        equipment.move(element, index, action == "close", by_agent)
    elif action in TAP:
        return equipment.taps.step(element, index, 1 if action == "tap_up" else -1)
    elif unit := equipment.units.get((element, index)):
        return equipment.dispatch(unit, action, power)
    else:
        limit_mw = max(power.real, 0.0) if action == "setpoint" else None
        equipment.generators[element].set_limit(equipment.row(element, index), limit_mw)
    return True


def is_old_news(equipment: Equipment, event: Happening) -> bool:
    """mosaik repeats a persistent output at every step."""
    kind, place = event["kind"], (event["element"], event["index"])
    fault = equipment.switchgear.faults.get(place)
    if kind == "fault":
        return fault is not None and fault["repair_s"] == event.get("repair_s")
    if kind == "repair":
        return fault is None
    if equipment.last_event.get(place) != kind:
        return False
    if kind in BREAKER:
        return equipment.is_closed(*place) == (kind == "close")
    return kind in ("lock", "unlock", "dg_trip")


def happen(equipment: Equipment, event: Happening) -> None:
    kind, element, index = event["kind"], event["element"], event["index"]
    place, switchgear = (element, index), equipment.switchgear
    # Nobody sees the first two until the device is tried.
    if kind == "stuck":
        return switchgear.stuck.add(index)
    if kind == "dg_fails_to_start":
        equipment.units[place].will_not_start = True
        return None
    if kind == "fault" and place in switchgear.faults:
        switchgear.faults[place] = {**switchgear.faults[place], "repair_s": event.get("repair_s")}
        return equipment.note("estimate", element, index, repair_s=event.get("repair_s"))
    equipment.note(kind, element, index)
    equipment.last_event[place] = kind
    if kind == "fault":
        equipment.fault(element, index, event.get("repair_s"))
    elif kind == "repair":
        equipment.repair(element, index)
    elif kind == "dg_trip":
        equipment.units[place].trip(for_good=True)
        equipment.settle()
    elif kind in ("lock", "unlock"):
        locked = (switchgear if element == "switch" else equipment.loads[element]).locked
        (locked.add if kind == "lock" else locked.discard)(index)
    elif kind in ACTIONS.get(element, ()):
        _act(
            equipment, kind, element, index, complex(event.get("p_mw") or 0, event.get("q_mvar") or 0), False
        )
    else:
        raise InputError(f"there is no event of the kind {kind!r} for a {element}")
    return None
