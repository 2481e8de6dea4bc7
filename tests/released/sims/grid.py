"""Starts the grid simulator for mosaik's `cmd` or, with --remote, for `connect`."""

from restoration_agent.sims.grid import GridSimulator

if __name__ == "__main__":
    raise SystemExit(GridSimulator.launch())
