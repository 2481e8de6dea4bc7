"""Starts the events simulator for mosaik's `cmd` or, with --remote, for `connect`."""

from restoration_agent.sims.events import EventSimulator

if __name__ == "__main__":
    raise SystemExit(EventSimulator.launch())
