"""The recorder."""

from __future__ import annotations

from typing import Any, ClassVar

from restoration_agent.sims.base import Simulator, received, study_of


class RecorderSimulator(Simulator):
    """Keeps the grid's states and the agent's plans. With `out` it audits them and writes the results."""

    META: ClassVar[dict[str, Any]] = {
        "type": "hybrid",
        "models": {
            "Recorder": {
                "public": True,
                "params": ["study", "out", "record"],
                "attrs": ["state", "plans"],
                "trigger": ["state", "plans"],
            }
        },
    }
    _out: Any = None

    def create(
        self, num: int, model: str, study: Any = None, out: Any = None, record: Any = None, **_: Any
    ) -> list[Any]:
        from restoration_agent.audit.record import Record
        from restoration_agent.report.output import check_writable

        entity, self._study = self.sole_entity(num, model), study_of(study, model)
        self._record = Record() if record is None else record
        self._out = None if out is None else check_writable(out)
        return [entity]

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        from restoration_agent.protocol.plan_file import plan_from_data

        duration_s, record = self._study.duration_s, self._record
        for state in received(inputs, "Recorder", "state"):
            if state["time_s"] < duration_s:
                record.add(state)
        if plans := received(inputs, "Recorder", "plans"):
            record.plans = list(map(plan_from_data, plans))
        if time < (last_tick := self.tick(duration_s) - 1):
            return last_tick
        # Not left to `finalize`, which mosaik cuts short in another process.
        record.end_s = duration_s
        self.finalize()
        return None

    def finalize(self) -> None:
        if self._out is not None and self._record.states:
            from restoration_agent.report.result import Result

            out, self._out = self._out, None
            Result(self._study, self._record).write(out)


if __name__ == "__main__":
    raise SystemExit(RecorderSimulator.launch())
