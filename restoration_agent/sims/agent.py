"""The agent simulator."""

from __future__ import annotations

import pkgutil
from typing import TYPE_CHECKING, Any, ClassVar

from restoration_agent.errors import InputError
from restoration_agent.sims.base import Simulator, received, study_of

if TYPE_CHECKING:
    from restoration_agent.agent.agent import Agent
    from restoration_agent.agent.playback import Playback
    from restoration_agent.protocol.plan import Planner


class AgentSimulator(Simulator):
    """The restoration agent: it watches the grid's state, plans, and issues commands."""

    META: ClassVar[dict[str, Any]] = {
        "type": "event-based",
        "models": {
            "Agent": {
                "public": True,
                "params": ["study", "planner", "playback"],
                "attrs": ["state", "forecast", "commands", "plans"],
            }
        },
    }

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        meta = super().init(sid, time_resolution, **params)
        if not self.on_a_tick(1):
            raise InputError(
                "the agent times its commands to the second, so it needs a World whose time_resolution is "
                f"1 or a whole fraction of it, not {time_resolution:g}"
            )
        return meta

    def create(
        self, num: int, model: str, study: Any = None, planner: Any = None, playback: Any = None, **_: Any
    ) -> list[Any]:
        from restoration_agent.agent.agent import Agent
        from restoration_agent.agent.playback import Playback
        from restoration_agent.protocol.plan_file import plans_from_data

        entity, known = self.sole_entity(num, model), study_of(study, model)
        self._agent: Agent | Playback
        if playback is None:
            self._agent = Agent(known, planner_of(planner))
        else:
            self._agent = Playback(*plans_from_data(playback, known), known.agent.command_delay_seconds)
        self._forecasts: list[Any] = []
        self._reported = 0
        return [entity]

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        from restoration_agent.protocol.plan_file import plan_to_data

        agent, now_s = self._agent, self.second(time)
        self._forecasts += received(inputs, "Agent", "forecast")
        self._outputs: dict[str, Any] = {}
        states = [state for state in received(inputs, "Agent", "state") if state["time_s"] == now_s]
        if states:
            if orders := agent.step(states[-1], self._forecasts):
                self._outputs["commands"] = orders
            self._forecasts = []
        elif agent.next_s is not None and agent.next_s <= now_s:
            self._outputs["commands"] = []  # wakes the grid: the agent acts only on a state of this second
        if len(agent.plans) > self._reported:
            self._outputs["plans"], self._reported = list(map(plan_to_data, agent.plans)), len(agent.plans)
        return None if agent.next_s is None or agent.next_s <= now_s else self.tick(agent.next_s)

    def get_data(self, outputs: Any) -> Any:
        return {"Agent": {name: value for name, value in self._outputs.items() if name in outputs["Agent"]}}


def planner_of(given: Any) -> Planner:
    """An object, a class, or the name of either as "module:name"."""
    if given is None:
        from restoration_agent.planner.planner import RestorationPlanner

        return RestorationPlanner()
    try:
        found = pkgutil.resolve_name(given) if isinstance(given, str) else given
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"the planner {given!r} cannot be imported: {error}") from None
    if not callable(getattr(found, "plan", None)):
        raise InputError(f"the planner {given!r} has no method plan(situation)")
    return found() if isinstance(found, type) else found


if __name__ == "__main__":
    raise SystemExit(AgentSimulator.launch())
