"""Starts the agent simulator for mosaik's `cmd` or, with --remote, for `connect`."""

from restoration_agent.sims.agent import AgentSimulator

if __name__ == "__main__":
    raise SystemExit(AgentSimulator.launch())
