"""SimBench grids, by code through a cache, or from a folder of CSV files."""

from __future__ import annotations

import contextlib
import json
import os
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from restoration_agent.errors import InputError
from restoration_agent.study.files import blamed_on, check_size, read_text
from restoration_agent.study.profiles import simbench_arrays
from restoration_agent.study.transport import net_from_data, net_to_data
from restoration_agent.study.validate import suggestion


def cache_dir() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "restoration-agent")
    return Path(os.environ.get("RESTORATION_AGENT_CACHE") or usual)


def simbench_grid(code: str) -> tuple[pp.pandapowerNet, dict[str, np.ndarray]]:
    """The grid and its profiles. A cache that is damaged or cannot be written only costs time."""
    safe_code = "".join(letter if letter.isalnum() or letter in "-." else "_" for letter in code)
    path = cache_dir() / f"simbench-{version('simbench')}-pandapower-{pp.__version__}-{safe_code}.npz"
    with contextlib.suppress(OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
        with path.open("rb") as cached, np.load(cached, allow_pickle=False) as stored:
            arrays = dict(stored)
        return net_from_data(json.loads(arrays.pop("net").tobytes())), arrays

    import simbench

    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"[grid] simbench: there is no grid {code!r}{suggestion(code, codes)}")
    net = simbench.get_simbench_net(code)
    arrays, data = simbench_arrays(net.pop("profiles")), net_to_data(net)
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            packed: dict[str, Any] = {"net": np.frombuffer(json.dumps(data).encode(), np.uint8), **arrays}
            np.savez(file, **packed)
        os.replace(file.name, path)
    return net_from_data(data), arrays


def read_simbench_folder(folder: Path) -> pp.pandapowerNet:
    import simbench

    for name in ("Node.csv", "Load.csv"):
        if not (folder / name).is_file():
            raise InputError(f"not a SimBench CSV folder: it has no {name}")
    for path in folder.glob("*.csv"):
        with blamed_on(path):
            check_size(path)
    header = read_text(folder / "Node.csv").partition("\n")[0]
    return simbench.csv2pp(str(folder), sep=max(";,\t", key=header.count), fill_bus_geo_by_generic_data=False)
