"""The mosaik simulators. mosaik gives a process ten seconds to start, so these modules import
pandapower only when an entity is created."""
