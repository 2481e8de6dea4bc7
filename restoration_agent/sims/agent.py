"""The agent simulator."""

from __future__ import annotations

import pkgutil
from typing import TYPE_CHECKING, Any, ClassVar

from restoration_agent.errors import InputError
from restoration_agent.sims.base import Simulator, received, study_of

if TYPE_CHECKING:
    from restoration_agent.protocol.messages import Order
    from restoration_agent.protocol.plan import Planner

AGENT_MODEL: dict[str, Any] = {
    "public": True,
    "params": ["study", "planner", "playback"],
    "attrs": ["state", "forecast", "commands", "plans", "notes", "until"],
}


class AgentEntity:
    """The agent behind its end of the link, with its inputs and outputs other than `state`."""

    def __init__(self, study: Any = None, planner: Any = None, playback: Any = None) -> None:
        from restoration_agent.agent.agent import Agent
        from restoration_agent.agent.link import ControlCentre
        from restoration_agent.agent.playback import Playback
        from restoration_agent.protocol.plan_file import plans_from_data
        from restoration_agent.study.study import Link

        self.study = known = study_of(study, "Agent")
        if playback is None:
            agent = Agent(known, planner_of(planner))
            self.centre, self._horizon = ControlCentre(agent, known.link), agent.horizon
        else:
            # Its times are those at which the orders reached the grid.
            replayed = Playback(*plans_from_data(playback, known), known.agent.command_delay_seconds)
            self.centre, self._horizon = ControlCentre(replayed, Link()), None  # type: ignore[assignment]
        self._plans_given = 0
        self._notes_given: list[str] = []

    def horizon_ends(self, end_s: int | None) -> None:
        if self._horizon is not None:
            self._horizon.until_s = end_s

    def take(self, inputs: Any) -> None:
        from restoration_agent.agent.forecast import checked_series

        for _, where, value in received(inputs, "Agent", "forecast"):
            messages = value if isinstance(value, list | tuple) else [value]
            self.centre.expect(checked_series(message, self.study, where) for message in messages)

    def outputs(self, orders: list[Order] | None) -> dict[str, Any]:
        """`plans` and `notes` are given whole, whenever they change."""
        from restoration_agent.protocol.plan_file import plan_to_data

        agent = self.centre.agent
        outputs: dict[str, Any] = {} if orders is None else {"commands": orders}
        if len(agent.plans) > self._plans_given:
            outputs["plans"] = list(map(plan_to_data, agent.plans))
        if agent.notes != self._notes_given:
            outputs["notes"] = list(agent.notes)
        self._plans_given, self._notes_given = len(agent.plans), agent.notes
        return outputs


class AgentSimulator(Simulator):
    """The restoration agent: it watches the grid's state, plans, and issues commands."""

    META: ClassVar[dict[str, Any]] = {"type": "event-based", "models": {"Agent": AGENT_MODEL}}

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        meta = super().init(sid, time_resolution, **params)
        if not has_every_second(time_resolution):
            raise InputError(
                "an agent apart from the grid times its commands to the second, so it needs a World whose "
                f"time_resolution is 1 or a whole fraction of it, not {time_resolution:g}. The simulator "
                "restoration_agent.sims.closed_loop:ClosedLoopSimulator holds both, and takes any"
            )
        return meta

    def create(self, num: int, model: str, **params: Any) -> list[Any]:
        entity, self._entity = self.sole_entity(num, model), AgentEntity(**params)
        self._last_states: dict[str, Any] = {}
        return [entity]

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        from restoration_agent.protocol.checks import checked_states

        entity, states = self._entity, []
        self.take_in(inputs, "Agent", "state", "forecast")
        entity.horizon_ends(self.end_s(entity.study))
        entity.take(inputs)
        for sender, where, value in received(inputs, "Agent", "state"):
            if value is not self._last_states.get(sender):
                self._last_states[sender] = value
                states += checked_states(value, entity.study, where)
                if states and states[-1]["time_s"] > self.second(time):
                    raise InputError(f"{where}: the state is of second {states[-1]['time_s']}, in the future")
        self._outputs = entity.outputs(entity.centre.step(self.second(time), states))
        next_s = entity.centre.next_s
        return self.next_step(time, max_advance, None if next_s is None else self.tick(next_s))

    def get_data(self, outputs: Any) -> Any:
        return {"Agent": {name: value for name, value in self._outputs.items() if name in outputs["Agent"]}}


def has_every_second(time_resolution: float) -> bool:
    """Whether each second of such a World begins on a tick."""
    return abs(round(1 / time_resolution) * time_resolution - 1) < 1e-6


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
