"""The errors that reach users."""


class InputError(ValueError):
    """Bad input. The message names the file, key or element."""


class SimulationError(RuntimeError):
    """A simulator failed or died while the run was under way."""
