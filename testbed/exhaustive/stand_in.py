"""Between the search and the referee."""

import numpy as np

from testbed.exhaustive.flow import Flow
from testbed.exhaustive.grid import as_bits
from testbed.exhaustive.states import Start


def closed_lines(grid, closed_switches):
    opened = as_bits(
        number for index, (number, _) in enumerate(grid.switches) if index not in closed_switches
    )
    return (1 << len(grid.lines)) - 1 & ~opened


def fast_flow(grid):
    """The search's own power flow, in place of the referee's pandapower."""
    flow, generator, switches = Flow(grid), grid.generator, len(grid.switches)
    transformers = sum(line.transformer for line in grid.lines)

    def solve(snapshot):
        tap = snapshot.taps[0][1] if snapshot.taps else 0
        topology = flow.topology(closed_lines(grid, snapshot.closed), tap, bool(snapshot.forming))
        drawn, powers = np.zeros(grid.buses, complex), dict(snapshot.powers)
        drawn[list(grid.load_mva)] = [power or 0 for power in powers["load"]]
        for bus, power in snapshot.fed:
            drawn[bus] -= power
        own = powers["gen" if generator.vm_pu else "sgen"][-1] if generator else None
        if own is not None:
            drawn[generator.bus] -= own
        readings, formed = flow.solve(
            [topology], drawn[None, None], [own is not None and bool(generator.vm_pu)]
        )
        if np.isposinf(readings).any():
            return None
        _, vm_pu, loadings = np.split(readings[0, 0], [grid.buses, 2 * grid.buses])
        percent = np.append(100 * np.roll(loadings, -transformers), np.full(switches, np.nan))
        return np.where(vm_pu > 0, vm_pu, np.nan), percent, formed[0, : len(snapshot.forming)].tolist()

    return solve


def start_from(grid, field):
    """What the referee found just after the last fault."""
    unit = (grid.unit.element, 0) if grid.unit else None
    return Start(
        grid.faults_s[-1],
        closed_lines(grid, field.closed),
        as_bits(field.opened),
        field.resupplied_s,
        field.energised_s,
        field.level_mwh.get(unit),
        field.setpoints.get(unit, 0j),
    )
