"""How a transformer's branches change with its tap. Steps count from the net's own tap_pos."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

SLOPE_STEP = 1e-3


def pi_admittance(
    impedance: np.ndarray, back: np.ndarray, shunt_start: np.ndarray, shunt_end: np.ndarray, tap: np.ndarray
) -> np.ndarray:
    """[terminal, voltage at start or end, ...]: the current into a branch, per volt."""
    forth, back = 1 / impedance, 1 / back
    return np.array(
        [[(forth + shunt_start) / np.abs(tap) ** 2, -forth / tap.conj()], [-back / tap, back + shunt_end]]
    )


@dataclass(frozen=True, eq=False)
class TapChanger:
    """Transformers that move together. Its figures are those of the first."""

    table: str
    indices: tuple[int, ...]
    tap_pos: float
    step_min: float
    step_max: float
    pu_per_step: dict[int, float]  # by the index of each of its buses: the rise that a controller expects
    high_bus: int
    switches: dict[int, list[tuple[int, int]]]  # by each transformer's row: its switches' buses and rows


@dataclass(frozen=True, eq=False)
class TapCurves:
    """pandapower's parameters at whole steps, one curve for each branch that a tap changes."""

    samples: np.ndarray  # [4, sample]: impedance, shunt at the start, shunt at the end, tap
    origin: np.ndarray  # [curve]: its sample for step zero
    first: np.ndarray  # [curve]: the steps of its first and last sample
    last: np.ndarray
    tabulated: np.ndarray  # [curve]: from a table, and so straight between the steps

    def at(self, curves: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """[4, curve, case] for `steps` [curve, case]. A cubic gives pandapower's formulas between steps."""
        straight = self.tabulated[curves, None]
        margin = np.where(straight, 0, 1)
        below = np.clip(
            np.floor(steps), self.first[curves, None] + margin, self.last[curves, None] - 1 - margin
        )
        x, sample = steps - below, self.origin[curves, None] + below.astype(int)
        before, low, high, after = (self.samples[:, sample + k] for k in (-margin, 0, 1, 1 + margin))
        bend = (2 - x) * (before - 2 * low + high) + (1 + x) * (low - 2 * high + after)
        return low + x * (high - low) + margin * x * (x - 1) / 6 * bend

    def admittance(self, curves: np.ndarray, steps: np.ndarray, charged: np.ndarray) -> np.ndarray:
        """[terminal, side, curve, case]. Shunts count where `charged`."""
        impedance, shunt_start, shunt_end, tap = self.at(curves, steps)
        counted = charged[:, None]
        return pi_admittance(impedance, impedance, shunt_start * counted, shunt_end * counted, tap)

    def slope(self, curves: np.ndarray, steps: np.ndarray, charged: np.ndarray) -> np.ndarray:
        """Of the admittance, per step. At a table's kink it is the mean of both sides."""
        up, down = (self.admittance(curves, steps + h, charged) for h in (SLOPE_STEP, -SLOPE_STEP))
        return (up - down) / (2 * SLOPE_STEP)


@dataclass(frozen=True, eq=False)
class TapGroup:
    """A tap changer within one network. Ranges are [branch, (least, most)] over all its positions."""

    number: int  # in the `taps` that the network was built with
    changer: TapChanger
    unit: int
    branches: np.ndarray  # those that the tap changes
    ratio_squared: np.ndarray  # |tap|^2
    impedance: np.ndarray  # resistance and reactance each have their own range, as do the shunts' parts
    shunt_start: np.ndarray
    shunt_end: np.ndarray
    shifts_phase: bool


def ranges(values: np.ndarray) -> np.ndarray:
    """[row, (least, most)] of the real and the imaginary parts."""
    return np.column_stack([pick(values.real, 1) + 1j * pick(values.imag, 1) for pick in (np.min, np.max)])
