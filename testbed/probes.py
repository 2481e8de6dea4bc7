"""Small simulators and planners for the mosaik tests."""

import asyncio
import multiprocessing
import os
import pkgutil
from contextlib import contextmanager

import mosaik
import mosaik_api_v3
from mosaik_api_v3.connection import Channel

import restoration_agent as ra
from restoration_agent import RestorationPlanner

SIMULATORS = {
    "Grid": "restoration_agent.sims.grid:GridSimulator",
    "Events": "restoration_agent.sims.events:EventSimulator",
    "Agent": "restoration_agent.sims.agent:AgentSimulator",
    "Recorder": "restoration_agent.sims.recorder:RecorderSimulator",
    "ClosedLoop": "restoration_agent.sims.closed_loop:ClosedLoopSimulator",
    "Probe": "testbed.probes:Probe",
    "Link": "testbed.probes:Link",
}
APART = {f"Restoration{role}": {"python": SIMULATORS[role]} for role in ("Grid", "Agent")}


class Probe(mosaik_api_v3.Simulator):
    """A Source sends values[time] as `out`. A Sink notes what it receives in seen[time]."""

    def __init__(self):
        source = {"public": True, "params": ["values"], "attrs": ["out"]}
        sink = {"public": True, "params": ["seen"], "attrs": [], "any_inputs": True}
        super().__init__({"type": "event-based", "models": {"Source": source, "Sink": sink}})

    def create(self, num, model, values=(), seen=None):
        self.values, self.seen = {int(time): value for time, value in dict(values).items()}, seen
        return [{"eid": model, "type": model}]

    def step(self, time, inputs, max_advance):
        self.time = time
        for name, by_sender in inputs.get("Sink", {}).items():
            for sender, value in by_sender.items():
                self.seen.setdefault(time, {})[sender.partition(".")[2], name] = value
        return min((later for later in self.values if later > time), default=None)

    def get_data(self, outputs):
        return {"Source": {"out": self.values[self.time]}} if self.time in self.values else {}


class Link(mosaik_api_v3.Simulator):
    """A user's own link. `delay(time, message)` is in ticks, or None for a loss. Orders travel one by one."""

    def __init__(self):
        model = {"public": True, "params": ["delay"], "attrs": ["in", "out"]}
        super().__init__({"type": "event-based", "models": {"Link": model}})

    def create(self, num, model, delay):
        self.delay, self.queue, self.last = delay, [], None
        return [{"eid": model, "type": model}]

    def step(self, time, inputs, max_advance):
        for message in inputs.get("Link", {}).get("in", {}).values():
            if message is not self.last:  # mosaik repeats the state
                self.last = message
                parts = [[order] for order in message] if isinstance(message, list) and message else [message]
                delays = [(self.delay(time, part), part) for part in parts]
                self.queue += [(time + delay, part) for delay, part in delays if delay is not None]
        self.due = [part for at, part in self.queue if at <= time]
        self.queue = [(at, part) for at, part in self.queue if at > time]
        return min((at for at, _ in self.queue), default=None)

    def get_data(self, outputs):
        parts = [part if isinstance(part, list) else [part] for part in self.due]
        return {"Link": {"out": [one for part in parts for one in part]}} if parts else {}


def new_world(time_resolution=1.0, **starters):
    config = {name: {"python": path} for name, path in SIMULATORS.items()}
    settings = {"start_timeout": 60}
    quiet = {"skip_greetings": True, "configure_logging": False}
    return mosaik.World(config | starters, settings, time_resolution=time_resolution, **quiet)


@contextmanager
def in_processes(*roles, prefix="Restoration"):
    """Entries for sim_config, each served by a process. They are forked with the libraries loaded: it would
    take each of them seconds to import those."""
    context, processes, entries = multiprocessing.get_context("forkserver"), [], {}
    modules = ("jobs.play", "planner.planner", "protocol.checks", "report.page")
    context.set_forkserver_preload([f"restoration_agent.{module}" for module in modules])
    try:
        for role in roles:
            ours, theirs = context.Pipe()
            processes.append(
                context.Process(target=_serve, args=(SIMULATORS[role.rstrip("0123456789")], theirs))
            )
            processes[-1].start()
            theirs.close()
            entries[prefix + role] = {"connect": f"127.0.0.1:{ours.recv()}"}
        yield entries
        for process in processes:
            process.join(30)
    finally:
        for process in processes:
            process.kill()
            process.join()


def _serve(path, pipe):
    async def serve():
        connections = asyncio.Queue()
        server = await asyncio.start_server(lambda *ends: connections.put_nowait(ends), "127.0.0.1", 0)
        pipe.send(server.sockets[0].getsockname()[1])
        channel = Channel(*await connections.get())
        await mosaik_api_v3.run_simulator(channel, pkgutil.resolve_name(path)(), api_compliant=True)
        await channel.close()

    asyncio.run(serve())


def run_wired(study, feeds=(), until_s=None, tick_s=1, entries=None, links=(None, None), **options):
    """`feeds` are (model, id, attribute, {second: value}); `links` are the delays of states and commands."""
    with new_world(tick_s, **entries or {}) as world:
        state_link, command_link = (
            delay and (lambda delay=delay: world.start("Link").Link(delay=delay)) for delay in links
        )
        wiring = ra.wire(world, study, state_link=state_link, command_link=command_link, **options)
        for model, identifier, attribute, values in feeds:
            entity = {"Grid": wiring.grid, "Agent": wiring.agent}.get(model) or wiring.entity(
                model, identifier
            )
            send(
                world, entity, attribute, {round(second / tick_s): value for second, value in values.items()}
            )
        world.run(round(until_s / tick_s) if until_s else wiring.until, print_progress=False)
    return wiring.result()


def run_in_processes(study, *roles, **options):
    with in_processes(*roles or ("Grid", "Agent", "Events")) as entries:
        return run_wired(study, entries=entries, **options)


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


class Scripted:
    """A user's planner: bare commands for the first fault, as (issued, done, element, index, action, ...)
    in seconds from then. It keeps what it is given."""

    def __init__(self, *rows):
        self.rows, self.situations = rows, []

    def plan(self, situation):
        self.situations.append(situation)
        now_s, rows = situation.state["time_s"], self.rows if len(self.situations) == 1 else ()
        return [ra.Command(now_s + issued_s, now_s + done_s, *rest) for issued_s, done_s, *rest in rows]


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
