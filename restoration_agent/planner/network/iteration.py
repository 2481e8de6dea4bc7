"""The voltages of many cases at once: V = V0 - Z conj(S / V), repeated on one factorised matrix.

Meshes, phase shifts and shunts need no special case. What this cannot settle goes to Newton's method.
"""

from __future__ import annotations

import numpy as np

from restoration_agent.planner.network.demand import Demand
from restoration_agent.planner.network.newton import Newton
from restoration_agent.planner.network.wiring import Tapped

MAX_ITERATIONS = 60
PATIENCE = 9  # iterations, after which a case must be closing in
TOLERANCE_PU = 1e-9


def voltages(tapped: Tapped, demand: Demand) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[free point, case], and by case whether it has converged and whether that took Newton's method."""
    with np.errstate(all="ignore"):
        voltage, converged, stiff = _settle(tapped, demand, None)
        if demand.regulated:
            while demand.enforce_q_limits(converged):
                voltage, again, now_stiff = _settle(tapped, demand, voltage, converged)
                converged, stiff = converged & again, stiff | now_stiff
            converged &= ~demand.at_odds
    return voltage, converged, stiff


def _settle(
    tapped: Tapped, demand: Demand, start: np.ndarray | None, wanted: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    voltage, change, closing_in = _iterate(tapped, demand, start)
    converged = change < 100 * TOLERANCE_PU
    stiff = np.zeros(len(change), bool)
    if converged.all():
        return voltage, converged, stiff
    # With constant powers alone the iteration runs away only where the voltage collapses. The search
    # tries many such states, so they must stay cheap.
    doubtful = demand.regulated or demand.shares is not None
    for case in np.flatnonzero(~converged & wanted & (closing_in | doubtful)).tolist():
        if demand.regulated:
            demand.q_mvar[:, case] = 0
        guess = start[:, case] if start is not None else None if doubtful else voltage[:, case]
        if (found := Newton(tapped, demand, case).solve(guess)) is not None:
            voltage[:, case], converged[case], stiff[case] = found, True, True
    return voltage, converged, stiff


def _iterate(
    tapped: Tapped, demand: Demand, start: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The voltages, each case's last change, and whether those that have not settled are closing in."""
    free, cases = tapped.wiring.free_count, demand.nominal.shape[1]
    # Sparse factors answer column by column, and arrays of one layout combine much faster.
    no_load = np.empty((free, cases), complex, order=tapped.wiring.layout)
    no_load[:] = tapped.no_load[:free]
    voltage, closing_in = no_load if start is None else start, np.zeros(cases, bool)
    if not no_load.size:
        return voltage, np.zeros(cases), closing_in
    varying = demand.regulated or demand.shares is not None
    power = np.asarray(demand.at(voltage), order=tapped.wiring.layout)
    q_per_pu = _q_per_pu(demand) if demand.regulated else None
    earlier, last = np.full(cases, np.inf), 0.0
    for iteration in range(MAX_ITERATIONS):
        current = (demand.at(voltage) if varying and iteration else power) / voltage
        previous, voltage = voltage, no_load - tapped.times_z(np.conjugate(current, out=current))
        if q_per_pu is None and iteration < 2:  # hardly any case settles that soon
            continue
        moved = np.abs(voltage - previous)
        if q_per_pu is not None:
            error_pu = (demand.vm_set_pu - np.abs(voltage[demand.points])) * demand.holding
            demand.q_mvar += np.einsum("cgh,hc->gc", q_per_pu, error_pu)
            moved[demand.points] = np.maximum(moved[demand.points], np.abs(error_pu))
        # Without regulation the changes shrink at a steady rate, which says how large the next would be.
        most = moved.max()
        if most < TOLERANCE_PU or (
            q_per_pu is None and most < 30 * TOLERANCE_PU and most**2 < last * TOLERANCE_PU
        ):
            return voltage, np.zeros(cases), closing_in
        last = most
        if iteration >= PATIENCE and iteration % 3 == 0:
            change = moved.max(axis=0)
            closing_in, earlier = change < np.minimum(earlier, 0.05), change
            if not (closing_in & (change >= TOLERANCE_PU)).any():
                break
    return voltage, moved.max(axis=0), closing_in


def _q_per_pu(demand: Demand) -> np.ndarray:
    """[case, point, point]: the reactive power that would set the held voltages right at no load."""
    holding = demand.holding.T
    if (holding == holding[0]).all():
        holding = holding[:1]
    return np.linalg.pinv(demand.wiring.rise_per_mvar * (holding[:, :, None] & holding[:, None, :]), 1e-10)
