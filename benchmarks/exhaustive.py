"""The planner against exhaustive search, on seeded tiny grids."""

from __future__ import annotations

from benchmarks.common import in_parallel, markdown
from testbed.exhaustive.checks import checks

SEEDS = {"narrow": 300, "wide": 1000, "devices": 100}
SEEDS_NAMED = 12


def _checks(family: str, seed: int) -> dict[str, bool]:
    ended = "planning ends without an error"
    try:
        return {ended: True} | checks(family, seed)
    except Exception:  # one seed must not cost the whole table
        return {ended: False}


def run() -> str:
    rows = []
    for family, count in SEEDS.items():
        results = in_parallel(_checks, [(family, seed) for seed in range(count)])
        for claim in dict.fromkeys(claim for found in results for claim in found):
            failed = [seed for seed, found in enumerate(results) if not found.get(claim, True)]
            asked = sum(claim in found for found in results)
            named = ", ".join(map(str, failed[:SEEDS_NAMED])) + ", ..." * (len(failed) > SEEDS_NAMED)
            rows.append((family, claim, f"{asked - len(failed)} of {asked}", named or "-"))
    return markdown(("family", "claim", "holds on", "seeds on which it does not"), rows)
