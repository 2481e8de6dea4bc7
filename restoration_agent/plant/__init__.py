"""The physical grid as pandapower computes it, with its switchgear, protection and generators."""
