"""The errors that reach users."""

from __future__ import annotations

from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, key or element."""

    def __init__(self, message: str, file: str | None = None) -> None:
        super().__init__(message)
        self.file = file


class SimulationError(RuntimeError):
    """A simulator failed or died while the run was under way. `result` is the run so far, if there is one."""

    result: Any = None  # a Result
