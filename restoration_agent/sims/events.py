"""The event simulator."""

from __future__ import annotations

from typing import Any, ClassVar

from restoration_agent.errors import InputError
from restoration_agent.sims.base import Simulator, study_of


class EventSimulator(Simulator):
    """A study's faults, repairs and other events, each at its second."""

    # Hybrid, so that it starts without World.set_initial_event.
    META: ClassVar[dict[str, Any]] = {
        "type": "hybrid",
        "models": {
            "Events": {"public": True, "params": ["study"], "attrs": ["events"], "non-persistent": ["events"]}
        },
    }

    def create(self, num: int, model: str, study: Any = None, **_: Any) -> list[Any]:
        from restoration_agent.plant.script import script

        entity = self.sole_entity(num, model)
        self._coming = script(study_of(study, model))
        for event in self._coming:
            if not self.on_a_tick(event["time_s"]):
                raise InputError(
                    f"the {event['kind']} event at {event['time_s']} s falls between two steps of a World "
                    f"with time_resolution={self.tick_s:g}"
                )
        return [entity]

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        self._due = [event for event in self._coming if self.tick(event["time_s"]) <= time]
        self._coming = self._coming[len(self._due) :]
        return self.tick(self._coming[0]["time_s"]) if self._coming else None

    def get_data(self, outputs: Any) -> Any:
        return {"Events": {"events": self._due}} if self._due else {}


if __name__ == "__main__":
    raise SystemExit(EventSimulator.launch())
