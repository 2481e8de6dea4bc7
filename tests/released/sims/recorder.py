"""Starts the recorder simulator for mosaik's `cmd` or, with --remote, for `connect`."""

from restoration_agent.sims.recorder import RecorderSimulator

if __name__ == "__main__":
    raise SystemExit(RecorderSimulator.launch())
