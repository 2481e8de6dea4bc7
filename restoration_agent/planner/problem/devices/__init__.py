"""One module for each kind of device: its decisions, its limits and its links through time.

The Pyomo model, the dispatch programs, the relaxations and the sequencer all take them from here.
"""
