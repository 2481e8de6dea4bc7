"""Start the simulators in a mosaik World, and connect them."""

from __future__ import annotations

import itertools
import logging
import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mosaik.starters import PythonStarter, Starter, get_starter_from_starter_config

from restoration_agent.audit.record import Record
from restoration_agent.errors import InputError
from restoration_agent.report.result import Result
from restoration_agent.sims.entities import MODELS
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

    def entity(self, model: str, identifier: int | str) -> Any:
        """A child of the grid, such as ("Bus", "28"), by its pandapower index or its name."""
        if model not in MODELS:
            raise InputError(f"the grid has no model {model!r}; there are {', '.join(MODELS)}")
        eid = f"{model}-{find(self.study.net, MODELS[model].table, identifier, model)}"
        return next(child for child in self.grid.children if child.eid == eid)

    def result(self) -> Result:
        """What has been played out so far."""
        if not self._record.states:
            raise InputError(
                "nothing is recorded here: the World has not run, or its recorder is another process"
            )
        return Result(self.study, self._record)


def wire(
    world: World,
    study: StudySource,
    *,
    planner: Planner | str | None = None,
    out: str | os.PathLike[str] | None = None,
    processes: bool = False,
) -> Wiring:
    """Starts grid, events, agent and recorder in `world`. With `out`, the recorder writes the results there.

    An entry RestorationGrid, RestorationEvents, RestorationAgent or RestorationRecorder in the World's
    sim_config says how to start that one.
    """
    return wire_with(world, load_study(study), Record(), planner=planner, out=out, processes=processes)


def wire_with(
    world: World,
    loaded: Study,
    record: Record,
    *,
    out: Any = None,
    processes: bool = False,
    **agent_params: Any,
) -> Wiring:
    def start(role: str, sent: Study, **objects: Any) -> Any:
        name, configs = f"Restoration{role}", world.sim_config or {}
        entry = configs.get(name) or _config(role, processes and role != "Recorder")
        starter = entry if isinstance(entry, Starter) else get_starter_from_starter_config(entry)
        if remote := not isinstance(starter, PythonStarter):
            objects.pop("record", None)
            if not isinstance(objects.get("planner"), str | None):
                raise InputError('an agent in another process needs its planner by name, as "module:Class"')
        taken = {node.partition(".")[0] for node in world.entity_graph}
        sim_id = next(sim_id for n in itertools.count() if (sim_id := f"{name}-{n}") not in taken)
        model = getattr(world.start(starter, sim_id), role)
        return model(study=to_data(sent) if remote else sent, **objects)

    # The agent answers within the second. The recorder stays outside the group, to see only settled states.
    with world.group():
        agent = start("Agent", loaded.as_known_in_advance(), **agent_params)
        grid = start("Grid", loaded)
    events = start("Events", loaded)
    recorder = start("Recorder", loaded, out=out and os.fspath(out), record=record)
    world.connect(events, grid, "events")
    world.connect(grid, agent, "state")
    world.connect(agent, grid, "commands", weak=True)
    world.connect(grid, recorder, "state")
    world.connect(agent, recorder, "plans")
    until = math.ceil(loaded.duration_s / world.time_resolution - 1e-9)
    return Wiring(loaded, grid, events, agent, recorder, until, record)


def _config(role: str, as_process: bool) -> Any:
    module = f"restoration_agent.sims.{role.lower()}"
    if not as_process:
        return {"python": f"{module}:{role.removesuffix('s')}Simulator"}
    progress = " --progress" * logging.getLogger("restoration_agent").isEnabledFor(logging.INFO)
    return {"cmd": f'"%(python)s" -m {module}{progress} %(addr)s', "posix": True}
