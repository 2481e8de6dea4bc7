"""The recorder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from restoration_agent.sims.base import Simulator, received, study_of

if TYPE_CHECKING:
    from restoration_agent.audit.record import Record
    from restoration_agent.report.result import Result
    from restoration_agent.study.study import Study


class RecorderSimulator(Simulator):
    """Keeps the grid's states and the agent's plans. With `out` it audits them and writes the results."""

    META: ClassVar[dict[str, Any]] = {
        "type": "hybrid",
        "models": {
            "Recorder": {
                "public": True,
                "params": ["study", "out", "record"],
                "attrs": ["state", "plans", "notes", "until"],
                "trigger": ["state", "plans", "notes", "until"],
            }
        },
    }
    _unwritten = False

    def create(
        self, num: int, model: str, study: Any = None, out: Any = None, record: Any = None, **_: Any
    ) -> list[Any]:
        from restoration_agent.audit.record import Record
        from restoration_agent.report.output import check_writable

        entity, self._study = self.sole_entity(num, model), study_of(study, model)
        self._record = Record() if record is None else record
        self._wired = record is not None  # `wire` has connected it to our own grid
        self._out = None if out is None else check_writable(out)
        self._notes: dict[str, list[str]] = {}
        return [entity]

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        self.take_in(inputs, "Recorder", "state", "plans", "notes")
        record, end_s = self._record, self.end_s(self._study)
        self._keep(inputs, end_s)
        self._unwritten = self._out is not None
        last_tick = (self.until or self.tick(self._study.duration_s)) - 1
        if end_s is None:
            # In a process of its own, and not told the World's end: that is the last max_advance.
            record.end_s = self.end_s(self._study, max(max_advance, time + 1)) or 0
        elif time >= last_tick:
            record.end_s, record.ended = end_s, True
        if time == last_tick:
            self.finalize()  # not left to mosaik's call, which it cuts short in another process
        return self.next_step(time, max_advance, last_tick)

    def _keep(self, inputs: Any, end_s: int | None) -> None:
        from pydantic import TypeAdapter

        from restoration_agent.protocol.checks import checked, checked_plans, checked_states

        record = self._record
        for _, where, value in received(inputs, "Recorder", "state"):
            given = value if isinstance(value, list | tuple) else [value]
            for state in given if self._wired else checked_states(given, self._study, where):
                is_current = not record.states or state["time_s"] >= record.states[-1]["time_s"]
                if is_current and (end_s is None or state["time_s"] < end_s):
                    record.add(state)
        for _, where, value in received(inputs, "Recorder", "plans"):
            record.plans = checked_plans(value, where) or record.plans
        for sender, where, value in received(inputs, "Recorder", "notes"):
            if value != self._notes.get(sender, []):
                self._notes[sender] = checked(TypeAdapter(list[str]), value, where)
                record.notes = [note for notes in self._notes.values() for note in notes]

    def finalize(self) -> None:
        if self._unwritten and self._out is not None and self._record.states:
            self._unwritten = False
            result_of(self._study, self._record).write(self._out)


def result_of(study: Study, record: Record) -> Result:
    """With the study's profiles as far as the World has run."""
    from restoration_agent.report.result import Result
    from restoration_agent.study.extend import extended

    return Result(extended(study, record.end_s) if record.end_s > study.duration_s else study, record)


if __name__ == "__main__":
    raise SystemExit(RecorderSimulator.launch())
