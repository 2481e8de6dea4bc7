"""The simulator that holds both the grid and the agent."""

from __future__ import annotations

from typing import Any, ClassVar

from restoration_agent.errors import InputError
from restoration_agent.sims.agent import AGENT_MODEL, AgentEntity
from restoration_agent.sims.grid import GridSimulator


class ClosedLoopSimulator(GridSimulator):
    """The grid and the agent, connected inside. It takes any time_resolution, and needs no group."""

    META: ClassVar[dict[str, Any]] = {
        **GridSimulator.META,
        "models": {
            **GridSimulator.META["models"],
            "Agent": {
                **AGENT_MODEL,
                "trigger": ["forecast"],
                "non-persistent": ["commands", "plans", "notes"],
            },
        },
    }
    _agent: AgentEntity | None = None
    _finished = False

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        return super().init(sid, time_resolution, **{"step_on_inputs": True, **params})

    def create(self, num: int, model: str, **params: Any) -> list[Any]:
        if model != "Agent":
            return super().create(num, model, **params)
        entity, self._agent = self.sole_entity(num, model), AgentEntity(**params)
        return [entity]

    def setup_done(self) -> None:
        super().setup_done()
        if self._agent is None or not self._has_study:
            raise InputError("the closed-loop simulator needs a Grid and an Agent, both with the study")
        self._loop.centre = self._agent.centre

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        assert self._agent is not None
        if self._finished:
            return None
        self.take_in(inputs, "Grid", "events", "commands")
        self.take_in(inputs, "Agent", "forecast")
        self._agent.horizon_ends(end_s := self.end_s(self._study))
        self._loop.orders = None
        self._begin_tick(time)  # a forecast of this tick is not known in the seconds before it
        self._agent.take(inputs)
        next_tick, next_s = super().step(time, inputs, max_advance), self._loop.next_s
        if self.until is None or end_s is None or next_s is None or next_s >= end_s:
            return next_tick
        # No later step would make up for the seconds within the World's last tick.
        return None if time == self.until - 1 else min(next_tick or self.until, self.until - 1)

    def get_data(self, outputs: Any) -> Any:
        assert self._agent is not None
        if not self._finished:
            self._data = super().get_data({eid: names for eid, names in outputs.items() if eid != "Agent"})
        end_s, next_s = self.end_s(self._study), self._loop.next_s
        if end_s and next_s and next_s < end_s and self._time + 1 == self.until:
            self._loop.run_until(end_s)
            self._finished = True
            if "states" in outputs.get("Grid", ()):
                self._data["Grid"]["states"] = list(self._loop.states)
        given = self._agent.outputs(self._loop.orders)
        return self._data | {
            "Agent": {name: given[name] for name in outputs.get("Agent", ()) if name in given}
        }


if __name__ == "__main__":
    raise SystemExit(ClosedLoopSimulator.launch())
