"""The record of a run, and the verdicts on it. It trusts nothing of the planner's."""
