"""The cases of a sweep."""

from __future__ import annotations

import functools
import hashlib
import json
import zlib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from importlib.metadata import version
from typing import Any, NamedTuple

from restoration_agent.errors import InputError
from restoration_agent.jobs.sweep.horizon import with_spare_slots
from restoration_agent.plant.topology import Topology
from restoration_agent.study.select import names, texts
from restoration_agent.study.study import Fault, Reliability, Study
from restoration_agent.study.transport import from_data, to_data

ELEMENTS = ("line", "trafo", "trafo3w", "bus")
Outcome = dict[str, Any]


class Failure(NamedTuple):
    element: str
    element_index: int
    name: str
    per_year: float | None


@dataclass(eq=False)
class Case:
    """Faults in one zone that last equally long look the same to the grid, so one run serves them all."""

    key: str  # changes with anything that could change the outcome
    start: str
    repair_hours: float | None
    faults: list[Failure] = field(default_factory=list)

    @property
    def per_year(self) -> float:
        return sum(fault.per_year or 0.0 for fault in self.faults)


class Task(NamedTuple):
    """All that a worker needs, which may be on another machine."""

    packed: bytes  # the study, with no reference to any file
    element: str
    element_index: int
    repair_hours: float | None


def tasks_of(study: Study, elements: Collection[str], name: str | None) -> dict[Case, Task]:
    for element in set(elements) - set(ELEMENTS):
        raise InputError(f"a fault is on one of {', '.join(ELEMENTS)}, not on {element!r}")
    # The study's first fault lends its times to all. Rates and customers can change without a new run.
    timing = replace(study.faults[0], element="bus", index=0) if study.faults else Fault("bus", 0)
    bare = replace(study, faults=(timing,), name="", notes=(), warnings=(), reliability=Reliability())
    bare = with_spare_slots(bare) if study.reliability.repair_hours else bare
    text = json.dumps(to_data(replace(bare, continuation=None))).encode()
    digest = hashlib.sha256(text + version("restoration-agent").encode()).hexdigest()[:20]
    topology, given, cases = Topology(study.net), study.reliability, dict[str, Case]()
    start = f"{study.start:%Y-%m-%d %H:%M}" if study.start.year > 1970 else f"{study.start:%H:%M}"
    for element in [element for element in ELEMENTS if element in elements]:
        frame = study.net[element]
        for index, own, shown, usable in zip(
            frame.index.tolist(),
            texts(frame, "name"),
            names(study.net, element),
            frame.in_service,
            strict=True,
        ):
            if usable and (name is None or own == name or fnmatchcase(own, name)):
                zone, hours = topology.zone_of(element, index), given.repair_hours.get((element, index))
                key = f"{digest}-{zone}-{hours}"
                case = cases.setdefault(key, Case(key, start, hours))
                case.faults.append(
                    Failure(element, index, shown, given.failures_per_year.get((element, index)))
                )
    if not cases:
        raise InputError(
            f"the grid has no {' or '.join(elements)} in service" + f" named like {name!r}" * bool(name)
        )
    packed = zlib.compress(text, 1)
    return {case: Task(packed, *case.faults[0][:2], case.repair_hours) for case in cases.values()}


@functools.lru_cache(maxsize=1)
def unpacked(packed: bytes) -> Study:
    return from_data(json.loads(zlib.decompress(packed)))
