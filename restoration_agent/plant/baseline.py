"""A second plant beside the real one, to tell what would have happened anyway."""

from __future__ import annotations

from restoration_agent.plant.plant import Plant
from restoration_agent.protocol.messages import GridState
from restoration_agent.study.study import Study

# With other senders' commands, these are the entries of the log that do not follow from anything else.
OUTSIDE_EVENTS = ("fault", "repair", "open", "close", "dg_trip")


class Unaided:
    """The grid with all that others have done to it, and nothing of the agent's."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._plant: Plant | None = None
        self._replayed = 0

    def at(self, state: GridState) -> Plant:
        """Quickest in order of time. Other simulators' inputs count from the states that it is given."""
        if self._plant is None or self._plant.time_s > state["time_s"]:
            self._plant, self._replayed = Plant(self.study), 0
        for entry in state["log"][self._replayed :]:
            if entry["kind"] in OUTSIDE_EVENTS or "sender" in entry:
                self._plant.advance(entry["time_s"], [entry])
        self._replayed = max(self._replayed, len(state["log"]))
        follow(self._plant, state)
        return self._plant


def follow(plant: Plant, state: GridState) -> None:
    """Brings a second plant to the state's time, with the same inputs from other simulators."""
    plant.advance(state["time_s"])
    net, inputs = plant.study.net, plant.inputs
    on_buses = {
        "load": map(complex, state["bus_load_p_mw"], state["bus_load_q_mvar"]),
        "sgen": map(complex, state["bus_gen_p_mw"], state["bus_gen_q_mvar"]),
    }
    for kind, powers in on_buses.items():
        for bus, power, before in zip(net.bus.index, powers, inputs.on_buses[kind].tolist(), strict=True):
            if power != before:
                plant.set_bus_power(kind, bus, power)
    wanted = {(one["element"], one["index"]): one for one in state["overrides"]}
    for table, index in {(one["element"], one["index"]) for one in inputs.overrides()} - set(wanted):
        plant.set_power(table, index)
        plant.set_in_service(table, index, bool(net[table].in_service[index]))
    for (table, index), one in wanted.items():
        plant.set_power(table, index, one["p_mw"], one["q_mvar"])
        plant.set_in_service(table, index, one["in_service"])
