"""The power of each load and generator in each slot: as forecast, and as it will really be."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from restoration_agent.errors import InputError
from restoration_agent.study.select import label, texts
from restoration_agent.study.study import DG, POWER_TABLES, Powers
from restoration_agent.study.validate import suggestion

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from restoration_agent.study.profiles import Profiles

NOISE_MEMORY_S = 7200  # a forecast error fades to 1/e over this time

Source = tuple["Profiles", Callable[[str, str], "np.ndarray | None"]]  # with its means by slot


def powers(net: pandapowerNet, sources: Sequence[Source], slots: int) -> Powers:
    """Each element takes its profile from the first source that has it."""

    @cache
    def factors(table: str, name: str) -> tuple[np.ndarray, np.ndarray] | None:
        for _, means in sources:
            if (both := means(table, name)) is not None:
                return both, both
            active, reactive = means(table, f"{name}_pload"), means(table, f"{name}_qload")
            if active is not None:
                return active, active if reactive is None else reactive
        return None

    p_mw, q_mvar = {}, {}
    for table in POWER_TABLES:
        frame = net[table]
        p_mw[table] = np.tile(frame.p_mw.to_numpy(float), (slots, 1))
        q_mvar[table] = (
            0 * p_mw[table] if table == "gen" else np.tile(frame.q_mvar.to_numpy(float), (slots, 1))
        )
        for row, name in enumerate(texts(frame, "profile") if sources else ()):
            if name and (found := factors(table, name)) is not None:
                p_mw[table][:, row] *= found[0]
                q_mvar[table][:, row] *= found[1]
            elif name and frame.in_service.iloc[row]:
                raise _missing(sources[0][0], name, label(net, table, frame.index[row]))
    return Powers(p_mw, q_mvar)


def _missing(profiles: Profiles, name: str, user: str) -> InputError:
    hint = suggestion(name, profiles.names)
    if not name.isascii():
        hint += "; if the file is in a Windows code page other than 1252, set [csv] encoding"
    return InputError(
        f"{profiles.source}: no column {name!r}, the profile of {user}{hint}", file=profiles.source
    )


def with_noise(
    net: pandapowerNet, given: Powers, dgs: Sequence[DG], noise: float, seed: int, slot_s: int
) -> Powers:
    """Relative errors of standard deviation `noise`. Half of the variance is common to a table."""
    random, memory = np.random.default_rng(seed), math.exp(-slot_s / NOISE_MEMORY_S)
    p_mw, q_mvar = dict(given.p_mw), dict(given.q_mvar)
    for table in ("load", "sgen", "gen"):
        error = random.standard_normal((len(p_mw[table]), len(net[table]) + 1))
        for slot in range(1, len(error)):
            error[slot] = memory * error[slot - 1] + math.sqrt(1 - memory**2) * error[slot]
        factor = np.maximum(1 + noise * (error[:, :1] + error[:, 1:]) / math.sqrt(2), 0)
        factor[:, net[table].index.isin([dg.index for dg in dgs if dg.element == table])] = 1
        p_mw[table], q_mvar[table] = p_mw[table] * factor, q_mvar[table] * factor
    return Powers(p_mw, q_mvar)
