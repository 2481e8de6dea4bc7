"""Bus 2 of the Roy Billinton Test System: the sweep's indices beside those of failure modes and effects."""

from __future__ import annotations

import restoration_agent as ra
from benchmarks.common import markdown
from testbed.rbts import CASES, EXPECTED, KEYS, failure_modes_and_effects, study_of_case

SWEPT = "ABCDEF"


def run() -> str:
    rows = []
    for case in SWEPT:
        *devices, trafo_hours = CASES[case]
        result = ra.sweep(study := study_of_case(case), elements=["line", "trafo"])
        pairs = [(result.summary[key], expected) for key, expected in zip(KEYS, EXPECTED[case], strict=True)]
        truth = failure_modes_and_effects(study.net, trafo_hours)
        at_a_load = (result.load_points.set_index("name")[truth.columns] / truth - 1).abs().max(axis=None)
        rows.append(
            (
                case,
                *("yes" if present else "no" for present in devices),
                f"{trafo_hours} h",
                *(f"{found:.4f} / {expected:.4f}" for found, expected in pairs),
                f"{100 * max(abs(found / expected - 1) for found, expected in pairs):.3f} %",
                f"{100 * at_a_load:.3f} %",
            )
        )
    header = (
        "case",
        "disconnectors",
        "fuses",
        "ties",
        "transformer",
        "SAIFI / expected",
        "SAIDI, h",
        "EENS, MWh",
    )
    return markdown((*header, "largest difference", "at a load point"), rows)
