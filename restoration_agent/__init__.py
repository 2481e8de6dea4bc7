"""Multi-step service restoration for distribution grids, as a mosaik plugin."""
