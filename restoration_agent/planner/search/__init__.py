"""Good schedules, and the rounds that close the gap."""
