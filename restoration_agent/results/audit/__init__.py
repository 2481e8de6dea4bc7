"""The audit of a played-out record. It uses pandapower's results and the study's rules, never the planner."""
