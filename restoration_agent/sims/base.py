"""What the simulators share: the clock, the study parameter, and the start as a process."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import mosaik_api_v3

from restoration_agent.errors import InputError

if TYPE_CHECKING:
    from restoration_agent.study.study import Study

ROUNDING = 1e-9


class Simulator(mosaik_api_v3.Simulator):
    META: ClassVar[dict[str, Any]]

    def __init__(self) -> None:
        super().__init__(copy.deepcopy(self.META))
        self.tick_s = 1.0
        self._created = False

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        for name in params:
            raise InputError(f"{type(self).__name__} takes no parameter {name!r}")
        self.tick_s = time_resolution
        return self.meta

    def configure(self, args: Mapping[str, Any]) -> None:
        if args.get("--progress"):
            logging.basicConfig(format="%(message)s")
            logging.getLogger("restoration_agent").setLevel(logging.INFO)

    def second(self, tick: int) -> int:
        return math.floor(tick * self.tick_s + ROUNDING)

    def tick(self, time_s: int) -> int:
        """The first one that is not earlier."""
        return math.ceil(time_s / self.tick_s - ROUNDING)

    def on_a_tick(self, time_s: int) -> bool:
        return abs(self.tick(time_s) * self.tick_s - time_s) < 1e-6

    def sole_entity(self, num: int, model: str) -> dict[str, Any]:
        if num != 1 or self._created:
            raise InputError(f"a simulator holds one {model}; start another simulator for a second")
        self._created = True
        return {"eid": model, "type": model, "rel": []}

    @classmethod
    def launch(cls) -> int:
        """As a process of its own, for mosaik's `cmd` and `connect`."""
        options = ["--progress   Print the progress of planning"]
        return mosaik_api_v3.start_simulation(cls(), cls.__doc__ or "", options, configure_logging=False)


def study_of(source: Any, model: str, net: Any = None) -> Study:
    """From whatever `load_study` takes, or from a study that was sent as data."""
    if source is None:
        raise InputError(f"{model} needs the parameter study")
    if isinstance(source, Mapping) and source.get("is") == "Study":
        from restoration_agent.study.transport import from_data

        return from_data(source)
    from restoration_agent.study.load import load_study

    return load_study(source, net=net)


def received(inputs: Mapping[str, Any], eid: str, attribute: str) -> list[Any]:
    """The items from all senders, each of which may send one or a list."""
    items: list[Any] = []
    for _, value in sorted(inputs.get(eid, {}).get(attribute, {}).items()):
        items += value if isinstance(value, list | tuple) else [] if value is None else [value]
    return items
