"""The event simulator."""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import Any, ClassVar

from restoration_agent.sims.base import Simulator, study_of


class EventSimulator(Simulator):
    """A study's faults, repairs and other events, each at its second."""

    # Hybrid, so that it starts without World.set_initial_event.
    META: ClassVar[dict[str, Any]] = {
        "type": "hybrid",
        "models": {
            "Events": {
                "public": True,
                "params": ["study"],
                "attrs": ["events", "until"],
                "non-persistent": ["events", "until"],
            }
        },
    }

    def create(self, num: int, model: str, study: Any = None, **_: Any) -> list[Any]:
        from restoration_agent.plant.script import script

        entity = self.sole_entity(num, model)
        # A repair after the study's end takes place too, if the World lasts.
        self._coming = script(replace(study_of(study, model), duration_s=sys.maxsize))
        return [entity]

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        due = [event for event in self._coming if self.tick_around(event["time_s"]) <= time]
        self._coming = self._coming[len(due) :]
        # As nothing can trigger this simulator, it is the one that mosaik tells the World's end.
        self._outputs = ({"events": due} if due else {}) | ({} if time else {"until": max_advance})
        return self.tick_around(self._coming[0]["time_s"]) if self._coming else None

    def get_data(self, outputs: Any) -> Any:
        return {"Events": {name: value for name, value in self._outputs.items() if name in outputs["Events"]}}


if __name__ == "__main__":
    raise SystemExit(EventSimulator.launch())
