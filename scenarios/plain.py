"""A restoration in a plain mosaik script. `restoration_agent.wire` does the like in one call.

python scenarios/plain.py [STUDY]
"""

import sys

import mosaik

import restoration_agent

SIM_CONFIG: mosaik.SimConfig = {
    "Grid": {"python": "restoration_agent.sims.grid:GridSimulator"},
    "Events": {"python": "restoration_agent.sims.events:EventSimulator"},
    "Agent": {"python": "restoration_agent.sims.agent:AgentSimulator"},
    "Recorder": {"python": "restoration_agent.sims.recorder:RecorderSimulator"},
}

study = restoration_agent.load_study(sys.argv[1] if len(sys.argv) > 1 else "tpc83-feeder")

with mosaik.World(SIM_CONFIG) as world:
    # One group, so that the agent can answer the grid within the same second.
    with world.group():
        grid = world.start("Grid").Grid(study=study)
        agent = world.start("Agent").Agent(study=study)
    events = world.start("Events").Events(study=study)
    recorder = world.start("Recorder").Recorder(study=study, out="out/plain")

    world.connect(events, grid, "events")
    world.connect(grid, agent, "state")
    world.connect(agent, grid, "commands", weak=True)
    world.connect(grid, recorder, "state")
    world.connect(agent, recorder, "plans")

    world.run(until=study.duration_s, print_progress=False)

print("Report: out/plain/report.html")
