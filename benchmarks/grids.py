"""Faults on the grids that users have, at a load that makes the limits bind."""

from __future__ import annotations

import copy
import sys
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

import restoration_agent as ra
from benchmarks.common import in_parallel, markdown
from restoration_agent.report.wording import percent
from restoration_agent.study.grids.read import quietly
from testbed.published import SHARED_DIR
from testbed.real_grids import GRIDS, PUBLISHED, binding_study, sampled_faults, with_fault
from testbed.relaxed import cut_off

EVERY_LINE = ("1-MV-rural--0-sw", "1-MV-urban--2-sw", "mv_oberrhein", "cigre_mv")
SAMPLED_LINES, TIME_LIMIT_SECONDS = 8, 5


def _sample(study: ra.Study) -> pd.Index:
    """The more a line carries, the likelier it is drawn: most lines have little behind them."""
    with quietly():
        pp.rundcpp(net := copy.deepcopy(study.net))
    return net.line.sample(SAMPLED_LINES, weights=net.res_line.p_from_mw.abs(), random_state=0).index


def _played(study: ra.Study, element: str, index: int) -> dict[str, Any]:
    fault = {"element": element, "index": index}
    try:
        result = ra.run(with_fault(study, element, index))
    except Exception as error:
        print(f"{study.name}, {element} {index}: {error!r}", file=sys.stderr)
        return fault | {"crashed": True}
    plan, summary = result.plans[0], result.summary
    predicted, played = summary["predicted_weighted_ens_mwh"], summary["weighted_ens_mwh"]
    reachable = ~result.loads.obstacle.str.contains("faulted")
    return fault | {
        "crashed": False,
        "violations": summary["violations"],
        "inherited": summary["inherited_violations"] > 0,
        "hard": summary["operations"] > 2 or (reachable & (result.loads.off_s > study.slot_s)).any(),
        "as_planned": abs(played - predicted) <= 1e-3 * predicted + 1e-9,
        "status": plan.status,
        "gap": plan.gap,
        "seconds": plan.solve_seconds,
    }


def run() -> str:
    rows, frames, cuts = [], {}, []
    for name in [*GRIDS, *(PUBLISHED if SHARED_DIR.is_dir() else ())]:
        study = binding_study(name, seconds=TIME_LIMIT_SECONDS)
        lines = study.net.line.index[study.net.line.in_service] if name in EVERY_LINE else _sample(study)
        faults = [*(("line", int(index)) for index in lines), *sampled_faults(study, 0)]
        frames[name] = pd.DataFrame(in_parallel(_played, [(study, *fault) for fault in faults]))
        cuts += in_parallel(cut_off, [(with_fault(study, *fault),) for fault in faults[:SAMPLED_LINES]])
        rows.append((name, len(study.net.bus), *_figures(frames[name])))
    everything = pd.concat(frames, names=["grid", "case"])
    everything.to_csv(Path("out", "benchmarks", "grids.csv"))
    header = ("grid", "buses", "faults", "hard", "crashes", "violations", "inherited", "as planned")
    header += ("gap within 1 %", "worst gap", "median time", "longest")
    cut = f"Faults on which a relaxation cuts off a safe schedule: {sum(cuts)} of {len(cuts)}"
    return f"{markdown(header, [*rows, ('all', '', *_figures(everything))])}\n\n{cut}"


def _figures(frame: pd.DataFrame) -> tuple[Any, ...]:
    counts = (int(frame[key].sum()) for key in ("hard", "crashed", "violations", "inherited", "as_planned"))
    times = (f"{seconds:.1f} s" for seconds in (frame.seconds.median(), frame.seconds.max()))
    return len(frame), *counts, int((frame.status == "optimal").sum()), percent(frame.gap.max()), *times
