"""Every line fault of the IEEE 33-bus grid, against the fewest operations that restore all load."""

from __future__ import annotations

from functools import cache

from pandapower.networks import case33bw

import restoration_agent as ra
from benchmarks.common import in_parallel, markdown
from testbed.exhaustive.radial import fewest_operations, radial_states

LINES, VM_MIN_PU, TIME_LIMIT_S = range(32), 0.9, 20
HEADER = (
    "line",
    "buses",
    "left dark, kW",
    "operations",
    "fewest for all load",
    "status",
    "safe",
    "planning, s",
)


@cache
def _net_and_states() -> tuple:
    net = case33bw()
    return net, radial_states(net)


def _row(line: int) -> tuple:
    net, states = _net_and_states()
    keys = {
        "grid": {"pandapower": "case33bw", "switches": "both_ends"},
        "limits": {"vm_min_pu": VM_MIN_PU, "vm_max_pu": 1.1},
        "time": {"slot_minutes": 60},
        "fault": [{"id": line}],
    }
    result = ra.run(ra.load_study(keys, time_limit_seconds=TIME_LIMIT_S))
    plan, fewest = result.plans[0], fewest_operations(net, states, line, VM_MIN_PU)
    return (
        line,
        f"{net.line.from_bus[line] + 1}-{net.line.to_bus[line] + 1}",
        round(1000 * plan.unsupplied_mw[-1][1]),
        result.summary["operations"],
        "not possible" if fewest is None else fewest,
        plan.status,
        "yes" if result.safe else "NO",
        f"{plan.solve_seconds:.1f}",
    )


def run() -> str:
    rows = in_parallel(_row, [(line,) for line in LINES])
    possible = [row for row in rows if isinstance(row[4], int)]
    restored = [row for row in possible if not row[2]]
    return (
        f"{markdown(HEADER, rows)}\n\nOf {len(rows)} faults, a search through all "
        f"{len(_net_and_states()[1]):,} radial states restores all load after {len(possible)}. "
        f"The agent does so after {len(restored)}, and with the fewest operations after "
        f"{sum(row[3] <= row[4] for row in restored)}."
    )
