"""The cases of a sweep, and the solving of one, which may happen on another machine."""

from __future__ import annotations

import functools
import hashlib
import json
import logging
import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from importlib.metadata import version
from typing import Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.jobs.play import run
from restoration_agent.plant.topology import Topology
from restoration_agent.report.terminal import printable
from restoration_agent.study.select import texts
from restoration_agent.study.study import Fault, Study
from restoration_agent.study.transport import from_data, to_data

ELEMENTS = ("line", "trafo", "trafo3w", "bus")
FROM_SUMMARY = (
    *("weighted_ens_mwh", "violations", "ens_mwh", "inherited_violations"),
    *("operations", "restored_s", "loads_dark_at_end"),
)
Outcome = dict[str, Any]


@dataclass(eq=False)
class Case:
    """Faults in one zone look the same to the grid, so one run serves them all."""

    key: str  # changes with anything that could change the outcome
    study: Study
    packed: bytes  # the study, with no reference to any file
    faults: list[tuple[str, int]] = field(default_factory=list)


def cases_of(studies: Sequence[Study], elements: Collection[str], name: str | None) -> list[Case]:
    for element in set(elements) - set(ELEMENTS):
        raise InputError(f"a fault is on one of {', '.join(ELEMENTS)}, not on {element!r}")
    cases: dict[str, Case] = {}
    for study in studies:
        # The study's first fault lends its times to all.
        timing = replace(study.faults[0], element="bus", index=0) if study.faults else Fault("bus", 0)
        text = json.dumps(to_data(replace(study, faults=(timing,), name="", notes=()))).encode()
        digest = hashlib.sha256(text + version("restoration-agent").encode()).hexdigest()[:20]
        packed, topology = zlib.compress(text), Topology(study.net)
        for element in [element for element in ELEMENTS if element in elements]:
            frame = study.net[element]
            for index, own, usable in zip(
                frame.index.tolist(), texts(frame, "name"), frame.in_service, strict=True
            ):
                if usable and (name is None or own == name or fnmatchcase(own, name)):
                    key = f"{digest}-{topology.zone_of(element, index)}"
                    case = cases.setdefault(key, Case(key, study, packed))
                    if (element, index) not in case.faults:
                        case.faults.append((element, index))
    if not cases:
        raise InputError(
            f"the grid has no {' or '.join(elements)} in service" + f" named like {name!r}" * bool(name)
        )
    return list(cases.values())


@functools.lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Study:
    return from_data(json.loads(zlib.decompress(packed)))


def solve_case(packed: bytes, element: Any, index: int) -> Outcome:
    """Never raises."""
    logging.getLogger("restoration_agent").setLevel(logging.ERROR)
    try:
        study = _unpacked(packed)
        result = run(replace(study, faults=(replace(study.faults[0], element=element, index=index),)))
        loads, customers = result.loads, study.reliability.customers
        counted = loads[loads.off_s > study.reliability.momentary_seconds]
        counts = (
            np.zeros(len(counted))
            if customers is None
            else customers[study.net.load.index.get_indexer(counted.index)]
        )
        return {
            **{name: result.summary[name] for name in FROM_SUMMARY},
            **{name: getattr(result.plans[0], name) for name in ("status", "objective", "bound", "gap")},
            "solve_seconds": sum(plan.solve_seconds for plan in result.plans),
            "customers_interrupted": None if customers is None else int(counts.sum()),
            "customer_hours": None if customers is None else float(counts @ counted.off_s) / 3600,
        }
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Outcome:
    return {"status": "failed", "error": printable(f"{type(error).__name__}: {error}")[:300]}
