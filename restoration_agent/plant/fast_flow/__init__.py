"""A stand-in for `pandapower.runpp`, which spends nearly all its time on conversion."""
