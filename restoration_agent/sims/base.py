"""What the simulators share: the clock, the study parameter, their inputs, and the start as a process."""

from __future__ import annotations

import copy
import logging
import math
import signal
from collections.abc import Iterator, Mapping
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
        self.until: int | None = None  # the World's end in ticks, once it is known
        self._created: set[str] = set()

    @property
    def _world(self) -> Any:
        """None in a process of its own. mosaik 3.7 wraps the proxy that holds it."""
        proxies = (self.mosaik, *getattr(self.mosaik, "__dict__", {}).values())
        return next((proxy.world for proxy in proxies if hasattr(proxy, "world")), None)

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        for name in params:
            raise InputError(f"{type(self).__name__} takes no parameter {name!r}")
        self.tick_s = time_resolution
        if self._world is not None:
            from restoration_agent.sims.scheduler import mend_progress

            mend_progress(self._world)
        return self.meta

    def setup_done(self) -> None:
        if self._world is not None:
            from restoration_agent.sims.scheduler import check_real_time

            check_real_time(self._world)
            self.until = self._world.until

    def configure(self, args: Mapping[str, Any]) -> None:
        if args.get("--progress"):
            logging.basicConfig(format="%(message)s")
            logging.getLogger("restoration_agent").setLevel(logging.INFO)

    def second(self, tick: int) -> int:
        return math.floor(tick * self.tick_s + ROUNDING)

    def tick(self, time_s: int) -> int:
        """The first one that is not earlier."""
        return math.ceil(time_s / self.tick_s - ROUNDING)

    def tick_around(self, time_s: int) -> int:
        """The first one in that second or, if there is none, the last before it."""
        return self.tick(time_s) - (self.second(self.tick(time_s)) > time_s)

    def end_s(self, study: Study, until: int | None = None) -> int | None:
        """The World's end, if it is known. The first tick that is not within the study stands for its end."""
        if (until := until or self.until) is None:
            return None
        return study.duration_s if until == self.tick(study.duration_s) else max(self.second(until), 1)

    @staticmethod
    def next_step(time: int, max_advance: int, wanted: int | None) -> int | None:
        """No later than its next input: mosaik slows down with each step that comes before the one named."""
        return min((tick for tick in (wanted or 0, max_advance + 1) if tick > time), default=None)

    def sole_entity(self, num: int, model: str) -> dict[str, Any]:
        if num != 1 or model in self._created:
            raise InputError(f"a simulator holds one {model}; start another simulator for a second")
        self._created.add(model)
        return {"eid": model, "type": model, "rel": []}

    def take_in(self, inputs: Mapping[str, Any], eid: str, *attributes: str) -> None:
        """Refuses input to any but these attributes, and notes the World's end."""
        for attribute in inputs.get(eid, {}).keys() - {"until", *attributes}:
            for _, where, _ in received(inputs, eid, attribute):
                raise InputError(f"{where}: this is an output; the inputs are {', '.join(attributes)}")
        for _, where, until in received(inputs, eid, "until"):
            if not isinstance(until, int) or until < 1:
                raise InputError(f"{where}: this takes the World's end in ticks, not {until!r}")
            self.until = until

    @classmethod
    def launch(cls) -> int:
        """As a process of its own, for mosaik's `cmd` and `connect`."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, and the World says why
        options = ["--progress   Print the progress of planning"]
        try:
            return mosaik_api_v3.start_simulation(cls(), cls.__doc__ or "", options, configure_logging=False)
        except KeyboardInterrupt:  # from a solver that catches the signal itself
            return 128 + signal.SIGINT


def study_of(source: Any, model: str, net: Any = None) -> Study:
    """From whatever `load_study` takes, or from a study that was sent as data."""
    if source is None:
        raise InputError(f"{model} needs the parameter study")
    if isinstance(source, Mapping) and source.get("is") == "Study":
        from restoration_agent.study.transport import from_data

        return from_data(source)
    from restoration_agent.study.load import load_study

    return load_study(source, net=net)


def received(inputs: Mapping[str, Any], eid: str, attribute: str) -> Iterator[tuple[str, str, Any]]:
    """For each value that is not None: its sender, how an error names the connection, and the value."""
    for sender, value in sorted(inputs.get(eid, {}).get(attribute, {}).items()):
        if value is not None:
            yield sender, f"{sender} -> {eid}.{attribute}", value
