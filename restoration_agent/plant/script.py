"""A study's faults, repairs and other events, as the messages that the grid takes."""

from __future__ import annotations

from restoration_agent.errors import InputError
from restoration_agent.plant.plant import Plant
from restoration_agent.protocol.messages import GridState, Happening
from restoration_agent.study.study import Study


def script(study: Study) -> list[Happening]:
    """In order of time. Within a second: repairs, then other events, then faults."""
    repairs = [
        Happening(time_s=fault.repair_s, kind="repair", element=fault.element, index=fault.index)
        for fault in study.faults
        if fault.repair_s is not None and fault.repair_s < study.duration_s
    ]
    events = [
        Happening(
            time_s=event.at_s,
            kind=event.kind,
            element=event.element,
            index=event.index,
            extra_s=event.extra_s,
        )
        for event in study.events
    ]
    faults = [
        Happening(
            time_s=fault.at_s, kind="fault", element=fault.element, index=fault.index, repair_s=fault.repair_s
        )
        for fault in study.faults
    ]
    return sorted([*repairs, *events, *faults], key=lambda event: event["time_s"])


def require_fault(study: Study) -> None:
    if not study.faults:
        raise InputError(f"{study.name}: the study needs a [[fault]]")


def states_until_first_plan(study: Study) -> list[GridState]:
    """The grid from the first fault until the agent's latency has gone by, at each change."""
    require_fault(study)
    plant, coming, states = Plant(study), script(study), []
    time_s, until_s = (
        study.faults[0].at_s,
        min(study.faults[0].at_s + study.agent.latency_seconds, study.duration_s - 1),
    )
    while True:
        while coming and coming[0]["time_s"] <= time_s:
            plant.advance(coming[0]["time_s"], [coming.pop(0)])
        plant.advance(time_s)
        states.append(plant.state())
        if time_s == until_s:
            return states
        time_s = min(plant.next_change_s(), until_s, *(event["time_s"] for event in coming[:1]))
