"""Relaxations of the problem, which prove how good a schedule is."""
