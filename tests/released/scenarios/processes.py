"""Each simulator in a process of its own, started through the launchers in sims/."""

from pathlib import Path

import mosaik

import restoration_agent

HERE = Path(__file__).parent
LAUNCHERS = str(HERE.parent / "sims")
SIM_CONFIG: mosaik.SimConfig = {
    "RestorationGrid": {"cmd": "%(python)s grid.py %(addr)s", "cwd": LAUNCHERS},
    "RestorationEvents": {"cmd": "%(python)s events.py %(addr)s", "cwd": LAUNCHERS},
    # Or start `python sims/agent.py --remote 127.0.0.1:5678` yourself: {"connect": "127.0.0.1:5678"}
    "RestorationAgent": {"cmd": "%(python)s agent.py %(addr)s", "cwd": LAUNCHERS},
}

with mosaik.World(SIM_CONFIG, {"start_timeout": 60}) as world:
    wiring = restoration_agent.wire(world, HERE / "case33bw.toml", out="out/processes")
    world.run(until=wiring.until, print_progress=False)

print(wiring.result())
