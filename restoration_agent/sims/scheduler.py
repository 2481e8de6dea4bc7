"""Two faults of mosaik's scheduler, dealt with in the one World that holds our simulators."""

from __future__ import annotations

from functools import cache
from importlib import metadata
from typing import Any

from restoration_agent.errors import InputError


@cache
def _version() -> tuple[int, ...]:
    return tuple(map(int, metadata.version("mosaik").split(".")[:2]))


class _Ancestor:
    """A simulator as those see it that it can trigger: the step that it is taking is still to come."""

    def __init__(self, runner: Any) -> None:
        self._runner = runner

    @property
    def next_steps(self) -> list[Any]:
        return [self._runner.current_step] if self._runner.current_step else self._runner.next_steps

    def __getattr__(self, name: str) -> Any:
        return getattr(self._runner, name)


def mend_progress(world: Any) -> None:
    """mosaik 3.6 forgets a simulator while it steps in another process. It lets the others run ahead, and
    then dies with "cannot progress backwards". Later versions count that step, as this makes it do."""
    if _version() >= (3, 7) or "cache_triggering_ancestors" in vars(world):
        return

    def cache_triggering_ancestors() -> None:
        type(world).cache_triggering_ancestors(world)
        for runner in world._get_sim_runners().values():
            runner.triggering_ancestors = {
                other if other is runner else _Ancestor(other): delays
                for other, delays in runner.triggering_ancestors.items()
            }

    world.cache_triggering_ancestors = cache_triggering_ancestors


def check_real_time(world: Any) -> None:
    """Up to 3.7, mosaik fails on a bare assertion here."""
    if world.rt_factor and _version() < (3, 8):
        for sid in (sid for sid, runner in world._get_sim_runners().items() if len(runner.progress.time) > 1):
            raise InputError(
                f"mosaik cannot run a world.group() with rt_factor, and {sid} is in one. For real time, let "
                "wire() put grid and agent in one simulator, as it does by default, or connect the agent to "
                "the grid with time_shifted=1 and no group"
            )
