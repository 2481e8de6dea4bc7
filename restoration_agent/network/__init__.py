"""A frozen per-unit view of a pandapower net: zones, supply and a fast power flow."""
