"""Start times drawn from the whole of the profiles."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.study import load
from restoration_agent.study.study import Study


class Drawn:
    """One study for each start, read when its turn comes. More samples begin with the same ones."""

    def __init__(self, source: Any, samples: int, seed: int, **overrides: Any) -> None:
        for name, value, least in (("samples", samples, 2), ("seed", seed, 0)):
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
                raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
        if isinstance(source, list | tuple):
            raise InputError("samples draws the start times itself, so it takes one study and no start times")
        possible = load.profile_starts(source)
        if not len(possible):
            raise InputError("samples needs profiles to draw start times from; here all powers are constant")
        if samples > len(possible):
            raise InputError(f"samples is {samples}, but the profiles have only {len(possible)} start times")
        self._source, self._overrides, self.seed, self.population = (
            source,
            overrides,
            int(seed),
            len(possible),
        )
        self._starts = [possible[n] for n in np.random.default_rng(seed).permutation(len(possible))[:samples]]

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[Study]:
        return (load.load_study(self._source, start=start, **self._overrides) for start in self._starts)
