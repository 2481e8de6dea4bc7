"""Runs faults through the public interface, so that any release can be measured: JSON in, JSON out."""

import json
import resource
import sys
from dataclasses import replace

import restoration_agent as ra


def main() -> None:
    job = json.load(sys.stdin)
    study, rows = ra.load_study(job["study"]), []
    for line in job["lines"]:
        faults = study.faults if line is None else (replace(study.faults[0], index=line),)
        summary = ra.run(replace(study, faults=faults)).summary
        plan = summary["plans"][0]
        if plan["solve_seconds"] > job["slower_than_s"]:
            rows.append(
                {
                    "line": line,
                    "seconds": plan["solve_seconds"],
                    "gap": plan["gap"],
                    "played": summary["weighted_ens_mwh"],
                    "violations": summary["violations"],
                    "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
                }
            )
        if len(rows) == job["most"]:
            break
    print(json.dumps(rows))


if __name__ == "__main__":
    main()
