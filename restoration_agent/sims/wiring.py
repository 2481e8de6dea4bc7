"""Start the simulators in a mosaik World, and connect them."""

from __future__ import annotations

import itertools
import logging
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mosaik.starters import PythonStarter, Starter, get_starter_from_starter_config

from restoration_agent.audit.record import Record
from restoration_agent.errors import InputError
from restoration_agent.report.result import Result
from restoration_agent.sims.agent import has_every_second
from restoration_agent.sims.entities import MODELS
from restoration_agent.sims.recorder import result_of
from restoration_agent.sims.scheduler import mend_progress
from restoration_agent.study.load import StudySource, load_study
from restoration_agent.study.select import find
from restoration_agent.study.study import Study
from restoration_agent.study.transport import to_data

if TYPE_CHECKING:
    from mosaik import World

    from restoration_agent.protocol.plan import Planner


@dataclass(frozen=True, eq=False)
class Wiring:
    """The entities that `wire` made, for more connections."""

    study: Study
    grid: Any
    events: Any
    agent: Any
    recorder: Any
    until: int  # the end of the study in the World's ticks
    _record: Record
    _simulator: Any  # the grid's

    def entity(self, model: str, identifier: int | str) -> Any:
        """A child of the grid, such as ("Bus", "28"), by its pandapower index or its name."""
        if model not in MODELS:
            raise InputError(f"the grid has no model {model!r}; there are {', '.join(MODELS)}")
        eid = f"{model}-{find(self.study.net, MODELS[model].table, identifier, model)}"
        return next(child for child in self.grid.children if child.eid == eid)

    def disable_elements(self, elements: list[str]) -> None:
        """Takes loads, generators or storage out of service, by entity id, as mosaik-pandapower-2 does."""
        self._simulator.disable_elements(elements)

    def enable_elements(self, elements: list[str]) -> None:
        self._simulator.enable_elements(elements)

    def result(self) -> Result:
        """What has been played out so far."""
        if not self._record.states:
            raise InputError(
                "nothing is recorded here: the World has not run, or its recorder is another process"
            )
        return result_of(self.study, self._record)


def wire(
    world: World,
    study: StudySource,
    *,
    planner: Planner | str | None = None,
    out: str | os.PathLike[str] | None = None,
    processes: bool = False,
    state_link: Callable[[], Any] | None = None,
    command_link: Callable[[], Any] | None = None,
) -> Wiring:
    """Starts grid, events, agent and recorder in `world`. With `out`, the recorder writes the results there.

    An entry RestorationGrid, RestorationEvents, RestorationAgent or RestorationRecorder in the World's
    sim_config says how to start that one. A link is a function that starts a simulator of the user's, and
    returns an entity of it with the attributes `in` and `out`.
    """
    links = (state_link, command_link)
    return wire_with(
        world, load_study(study), Record(), planner=planner, out=out, processes=processes, links=links
    )


def wire_with(
    world: World,
    study: Study,
    record: Record,
    *,
    out: Any = None,
    processes: bool = False,
    links: tuple[Callable[[], Any] | None, ...] = (None, None),
    children: bool = True,
    **agent_params: Any,
) -> Wiring:
    mend_progress(world._async_world)
    starts, known = _Starts(world, processes), study.as_known_in_advance()
    configured = {"RestorationGrid", "RestorationAgent"} & set(world.sim_config or ())
    if apart := configured or any(links) or (processes and has_every_second(world.time_resolution)):
        # The agent answers within the second.
        with world.group():
            agent = starts.simulator("Agent")("Agent", known, **agent_params)
            grid = starts.simulator("Grid", step_on_inputs=True, children=children)("Grid", study)
            state_link, command_link = (link and link() for link in links)
        _connect(world, grid, state_link, agent, "state")
        _connect(world, agent, command_link, grid, "commands", weak=True)
    else:
        create = starts.simulator("ClosedLoop", children=children)
        agent, grid = create("Agent", known, **agent_params), create("Grid", study)
    events = starts.simulator("Events")("Events", study)
    # It stays outside the group, to see only settled states.
    recorder = starts.simulator("Recorder")("Recorder", study, out=out and os.fspath(out), record=record)
    world.connect(events, grid, "events")
    world.connect(grid, recorder, ("state" if apart else "states", "state"), "notes")
    world.connect(agent, recorder, "plans", "notes")
    for entity in (agent if apart else grid, recorder):
        world.connect(events, entity, "until")
    until = math.ceil(study.duration_s / world.time_resolution - 1e-9)
    return Wiring(study, grid, events, agent, recorder, until, record, starts.factories[grid.sid])


def _connect(world: World, source: Any, link: Any, target: Any, attribute: str, weak: bool = False) -> None:
    if link is None:
        world.connect(source, target, attribute, weak=weak)
    else:
        world.connect(source, link, (attribute, "in"))
        world.connect(link, target, ("out", attribute), weak=weak)


class _Starts:
    def __init__(self, world: World, processes: bool) -> None:
        self.world, self.processes = world, processes
        self.factories: dict[str, Any] = {}  # by simulator id

    def simulator(self, role: str, **params: Any) -> Callable[..., Any]:
        """Starts it, and returns a function that creates an entity in it."""
        world, name = self.world, f"Restoration{role}"
        entry = (world.sim_config or {}).get(name) or _config(role, self.processes and role != "Recorder")
        starter = entry if isinstance(entry, Starter) else get_starter_from_starter_config(entry)
        taken = {node.partition(".")[0] for node in world.entity_graph}
        sim_id = next(sim_id for n in itertools.count() if (sim_id := f"{name}-{n}") not in taken)
        factory = self.factories[sim_id] = world.start(starter, sim_id, **params)

        def create(model: str, study: Study, **objects: Any) -> Any:
            if isinstance(starter, PythonStarter):
                return getattr(factory, model)(study=study, **objects)
            objects.pop("record", None)
            if not isinstance(objects.get("planner"), str | None):
                raise InputError('an agent in another process needs its planner by name, as "module:Class"')
            return getattr(factory, model)(study=to_data(study), **objects)

        return create


def _config(role: str, as_process: bool) -> Any:
    module = "closed_loop" if role == "ClosedLoop" else role.lower()
    if not as_process:
        return {"python": f"restoration_agent.sims.{module}:{role.removesuffix('s')}Simulator"}
    progress = " --progress" * logging.getLogger("restoration_agent").isEnabledFor(logging.INFO)
    return {"cmd": f'"%(python)s" -m restoration_agent.sims {module}{progress} %(addr)s', "posix": True}
