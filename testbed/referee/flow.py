"""pandapower's power flow for a snapshot."""

import copy

import numpy as np
import pandapower as pp

RATED = ("line", "trafo", "trafo3w", "switch")


class Pandapower:
    """Gives the voltages by bus, the loadings in percent through RATED, and what each forming unit feeds.

    They are NaN where nothing is live. Without a solution it gives None.
    """

    def __init__(self, study):
        self.given, self.net = study.net, copy.deepcopy(study.net)

    def __call__(self, snapshot):
        net, given = self.net, self.given
        net.switch["closed"] = net.switch.index.isin(snapshot.closed)
        for name in ("ext_grid", "sgen", "trafo", "trafo3w"):
            net[name] = given[name].copy()
        net.ext_grid["in_service"] &= ~net.ext_grid.bus.isin(snapshot.dead)
        for (name, index), steps in snapshot.taps:
            net[name].at[index, "tap_pos"] += steps
        for name, powers in snapshot.powers:
            net[name]["in_service"] = np.array([power is not None for power in powers], bool)
            powers = np.array([power or 0 for power in powers], complex)
            net[name]["p_mw"] = powers.real
            if name != "gen":
                net[name]["q_mvar"] = powers.imag
        for bus, power in snapshot.fed:
            pp.create_sgen(net, bus, power.real, power.imag)
        slacks = [pp.create_ext_grid(net, bus, vm_pu) for bus, vm_pu in snapshot.forming]
        if snapshot.dead.issuperset(net.bus.index):
            return np.full(len(net.bus), np.nan), np.full(sum(len(net[name]) for name in RATED), np.nan), []
        try:
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return None
        loadings = [net[f"res_{name}"].loading_percent.reindex(net[name].index) for name in RATED]
        formed = [complex(*net.res_ext_grid.loc[index, ["p_mw", "q_mvar"]]) for index in slacks]
        return net.res_bus.vm_pu.to_numpy(copy=True), np.concatenate(loadings), formed
