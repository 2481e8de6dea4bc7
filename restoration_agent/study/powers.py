"""The power of each load and generator in each slot: as forecast, and as it will really be."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.study.select import label, texts
from restoration_agent.study.study import DG, POWER_TABLES, Factors, Powers
from restoration_agent.study.validate import suggestion

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from restoration_agent.study.profiles import Profiles

NOISE_MEMORY_S = 7200  # a forecast error fades to 1/e over this time

Source = tuple["Profiles", Callable[[str, str], "np.ndarray | None"]]  # with its means by slot


def powers(net: pandapowerNet, sources: Sequence[Source], slots: int) -> Powers:
    return from_factors(net, own_powers(net), factors_of(net, sources), np.arange(slots))


def own_powers(net: pandapowerNet) -> Powers:
    """One row, with the values in the grid's tables."""
    p_mw = {table: net[table].p_mw.to_numpy(float, copy=True)[None] for table in POWER_TABLES}
    q_mvar = {
        table: 0 * p_mw[table] if table == "gen" else net[table].q_mvar.to_numpy(float, copy=True)[None]
        for table in POWER_TABLES
    }
    return Powers(p_mw, q_mvar)


def factors_of(net: pandapowerNet, sources: Sequence[Source]) -> Factors:
    """Each profile that the grid names, from the first source that has it."""

    @cache
    def lookup(table: str, name: str) -> tuple[np.ndarray, np.ndarray] | None:
        for _, means in sources:
            if (both := means(table, name)) is not None:
                return both, both
            active, reactive = means(table, f"{name}_pload"), means(table, f"{name}_qload")
            if active is not None:
                return active, active if reactive is None else reactive
        return None

    factors = {}
    for table in POWER_TABLES if sources else ():
        frame = net[table]
        for row, name in enumerate(texts(frame, "profile")):
            if name and (found := lookup(table, name)) is not None:
                factors[table, name] = found
            elif name and frame.in_service.iloc[row]:
                raise _missing(sources[0][0], name, label(net, table, frame.index[row]))
    return factors


def from_factors(net: pandapowerNet, own: Powers, factors: Factors, slots: np.ndarray) -> Powers:
    """In these slots. After its last slot, a factor holds."""
    p_mw, q_mvar = (
        {table: np.repeat(row, len(slots), axis=0) for table, row in part.items()}
        for part in (own.p_mw, own.q_mvar)
    )
    named = {
        table: np.array(texts(net[table], "profile"), object) for table in {table for table, _ in factors}
    }
    for (table, name), pair in factors.items():
        for values, factor in zip((p_mw, q_mvar), pair, strict=True):
            values[table][:, named[table] == name] *= factor[np.minimum(slots, len(factor) - 1), None]
    return Powers(p_mw, q_mvar)


def clipped(given: Powers, bounds: tuple[Powers, Powers]) -> Powers:
    """A bound of NaN is none."""
    least, most = bounds

    def part(column: str) -> dict[str, np.ndarray]:
        values, low, high = (getattr(each, column) for each in (given, least, most))
        return values | {table: np.fmin(np.fmax(values[table], low[table]), high[table]) for table in low}

    return Powers(part("p_mw"), part("q_mvar"))


def _missing(profiles: Profiles, name: str, user: str) -> InputError:
    hint = suggestion(name, profiles.names)
    if not name.isascii():
        hint += "; if the file is in a Windows code page other than 1252, set [csv] encoding"
    return InputError(
        f"{profiles.source}: no column {name!r}, the profile of {user}{hint}", file=profiles.source
    )


def with_noise(
    net: pandapowerNet,
    given: Powers,
    dgs: Sequence[DG],
    noise: float,
    seed: int,
    slot_s: int,
    continued: bool = False,
) -> Powers:
    """Relative errors of standard deviation `noise`. Half of the variance is common to a table.

    Beyond the study's end, each table draws on its own, so that the errors do not depend on how far it goes.
    """
    random, memory = np.random.default_rng(seed), math.exp(-slot_s / NOISE_MEMORY_S)
    p_mw, q_mvar = dict(given.p_mw), dict(given.q_mvar)
    for number, table in enumerate(("load", "sgen", "gen"), 1):
        random = np.random.default_rng([seed, number]) if continued else random
        error = random.standard_normal((len(p_mw[table]), len(net[table]) + 1))
        for slot in range(1, len(error)):
            error[slot] = memory * error[slot - 1] + math.sqrt(1 - memory**2) * error[slot]
        factor = np.maximum(1 + noise * (error[:, :1] + error[:, 1:]) / math.sqrt(2), 0)
        factor[:, net[table].index.isin([dg.index for dg in dgs if dg.element == table])] = 1
        p_mw[table], q_mvar[table] = p_mw[table] * factor, q_mvar[table] * factor
    return Powers(p_mw, q_mvar)
