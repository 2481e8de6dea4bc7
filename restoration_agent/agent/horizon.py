"""How far ahead the agent plans: to the study's end or, in a World that outlasts it, a rolling stretch."""

from __future__ import annotations

import math

from restoration_agent.study.study import Study


class Horizon:
    """Without `until_s`, the World is taken to end with the study until it proves to go on."""

    def __init__(self, study: Study, until_s: int | None = None) -> None:
        self.study, self.until_s = study, until_s
        self._length_s = max(study.duration_s, 2 * study.slot_s)
        self.rolls_s: int | None = None  # when the plan in force no longer reaches far enough

    def _world_end_s(self, now_s: int) -> float:
        if self.until_s is not None:
            return max(self.until_s, self.study.duration_s, now_s + 1)
        return self.study.duration_s if now_s < self.study.duration_s else math.inf

    def end_s(self, now_s: int) -> int:
        slot_s = self.study.slot_s
        return int(min(self._world_end_s(now_s), math.ceil((now_s + self._length_s) / slot_s) * slot_s))

    def planned_at(self, now_s: int) -> None:
        """Halfway, so that a plan never spends fuel as if the World ended with it."""
        end_s, slot_s = self.end_s(now_s), self.study.slot_s
        if end_s < self._world_end_s(now_s):
            self.rolls_s = math.ceil((now_s + self._length_s / 2) / slot_s) * slot_s
        else:
            self.rolls_s = end_s if self.until_s is None else None

    def rolls(self, now_s: int) -> bool:
        return self.rolls_s is not None and now_s >= self.rolls_s
