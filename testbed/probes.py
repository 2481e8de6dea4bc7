"""Small simulators and planners for the mosaik tests."""

import os

import mosaik
import mosaik_api_v3

from restoration_agent import RestorationPlanner


class Probe(mosaik_api_v3.Simulator):
    """A Source sends values[time] as `out`. A Sink notes what it receives in seen[time]."""

    def __init__(self):
        source = {"public": True, "params": ["values"], "attrs": ["out"]}
        sink = {"public": True, "params": ["seen"], "attrs": [], "any_inputs": True}
        super().__init__({"type": "event-based", "models": {"Source": source, "Sink": sink}})

    def create(self, num, model, values=(), seen=None):
        self.values, self.seen = dict(values), seen
        return [{"eid": model, "type": model}]

    def step(self, time, inputs, max_advance):
        self.time = time
        for name, by_sender in inputs.get("Sink", {}).items():
            for sender, value in by_sender.items():
                self.seen.setdefault(time, {})[sender.partition(".")[2], name] = value
        return min((later for later in self.values if later > time), default=None)

    def get_data(self, outputs):
        return {"Source": {"out": self.values[self.time]}} if self.time in self.values else {}


def new_world(time_resolution=1.0, **starters):
    config = {
        "Probe": {"python": "testbed.probes:Probe"},
        "Grid": {"python": "restoration_agent.sims.grid:GridSimulator"},
        "Events": {"python": "restoration_agent.sims.events:EventSimulator"},
        "Agent": {"python": "restoration_agent.sims.agent:AgentSimulator"},
    }
    settings = {"start_timeout": 60}
    quiet = {"skip_greetings": True, "configure_logging": False}
    return mosaik.World(config | starters, settings, time_resolution=time_resolution, **quiet)


def send(world, entity, attribute, values):
    source = world.start("Probe").Source(values=values)
    world.set_initial_event(source.sid, min(values))
    world.connect(source, entity, ("out", attribute))


def watch(world, *wanted):
    """`wanted` are tuples of an entity and its attributes."""
    seen = {}
    sink = world.start("Probe").Sink(seen=seen)
    for entity, *attributes in wanted:
        world.connect(entity, sink, *attributes)
    return seen


class RaisesOnRepair(RestorationPlanner):
    def plan(self, situation):
        if situation.cause == "repair":
            self.fail()
        return super().plan(situation)

    def fail(self):
        raise RuntimeError("out of ideas")


class DiesOnRepair(RaisesOnRepair):
    def fail(self):
        os._exit(9)
