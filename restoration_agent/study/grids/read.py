"""The grid that a [grid] table names, with the profiles that come with it."""

from __future__ import annotations

import inspect
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower as pp

from restoration_agent.errors import InputError
from restoration_agent.study import profiles
from restoration_agent.study.builtin import rbts2, tpc83
from restoration_agent.study.files import blamed_on
from restoration_agent.study.grids.pandapower_files import read_excel, read_json
from restoration_agent.study.grids.simbench_grids import read_simbench_folder, simbench_grid
from restoration_agent.study.schema import GridTable
from restoration_agent.study.validate import suggestion

SOURCES = ("file", "simbench", "pandapower", "builtin")
PICKLES = (".p", ".pkl", ".pickle")
REMEDIES = {
    **dict.fromkeys(
        (".json", ".xlsx"), "open it with the pandapower that wrote it, and save it with to_json"
    ),
    **dict.fromkeys((".m", ".mat"), "load it in MATPOWER and store it with savecase"),
    "folder": "compare its files with those that simbench.pp2csv writes",
}


@contextmanager
def quietly() -> Iterator[None]:
    """The libraries' readers log and warn about things that are checked and worded here afterwards."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


def read_grid(grid: GridTable, base_dir: Path) -> tuple[pp.pandapowerNet, profiles.Profiles | None]:
    if sum(getattr(grid, source) is not None for source in SOURCES) != 1:
        raise InputError("[grid] needs exactly one of file, simbench and pandapower")
    if grid.builtin == "rbts2":
        if wrong := [key for key, value in grid.params.items() if not isinstance(value, bool)]:
            raise InputError(f"[grid] params: {wrong[0]} must be true or false")
        _check_params("rbts2", rbts2.network, grid.params)
        return rbts2.network(**{key: bool(value) for key, value in grid.params.items()}), None
    if grid.params and grid.pandapower is None:
        raise InputError("[grid] params is only for a pandapower network, or rbts2")
    if grid.builtin:
        return tpc83.network(), profiles.daily("the built-in profiles", tpc83.daily_profiles())
    if grid.simbench is not None:
        with quietly():
            net, arrays = simbench_grid(grid.simbench.strip())
        return net, profiles.from_simbench("SimBench", arrays)
    if grid.pandapower is not None:
        return library_grid(grid.pandapower, grid.params), None
    path = base_dir / str(grid.file)
    net = read_grid_file(path)
    return net, own_profiles(net, str(path))


def own_profiles(net: pp.pandapowerNet, source: str) -> profiles.Profiles | None:
    """Takes SimBench's profiles out of a net that carries them."""
    frames = net.pop("profiles", None)
    with blamed_on(source):
        try:
            return profiles.from_simbench(source, profiles.simbench_arrays(frames or {}))
        except InputError:
            raise
        except (ValueError, AttributeError):
            raise InputError(
                "its SimBench profiles need numbers, and a time column like 31.01.2016 17:15"
            ) from None


def read_grid_file(path: Path, suffix: str | None = None) -> pp.pandapowerNet:
    suffix = suffix or path.suffix.lower()
    with blamed_on(path), quietly():
        try:
            if path.is_dir():
                return read_simbench_folder(path)
            if not path.exists():
                raise InputError("no such file")
            if suffix in (".json", ".xlsx"):
                return read_json(path) if suffix == ".json" else read_excel(path)
            if suffix in (".m", ".mat"):
                from restoration_agent.study.grids.matpower import read_matpower

                return read_matpower(path)
        except (InputError, OSError):
            raise
        except Exception as error:  # a damaged file can raise anything in those readers
            raise InputError(_unreadable(error, "folder" if path.is_dir() else suffix)) from None
        if suffix in PICKLES:
            raise InputError(
                "pickles are not opened, since they can run code; save it with pandapower.to_json"
            )
        raise InputError("a grid is a .json, .xlsx, .m or .mat file, or a SimBench CSV folder")


def _unreadable(error: Exception, kind: str) -> str:
    lacking = error.args[0] if isinstance(error, KeyError) and error.args else getattr(error, "name", None)
    named = (
        isinstance(lacking, str) and lacking.isidentifier() and isinstance(error, KeyError | AttributeError)
    )
    cause = f"a table or column {lacking!r} is missing" if named else "its data are damaged or incomplete"
    return f"cannot be read as a grid: {cause}; {REMEDIES[kind]}"


def library_grids() -> dict[str, Any]:
    """The functions of pandapower.networks that need no argument."""
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }


def _check_params(name: str, function: Callable[..., Any], params: Mapping[str, Any]) -> None:
    known = inspect.signature(function).parameters.keys() - {"kwargs"}
    for key in params.keys() - known:
        raise InputError(f"[grid] params: {name} takes no {key!r}{suggestion(key, known)}")


def library_grid(name: str, params: Mapping[str, Any]) -> pp.pandapowerNet:
    functions = library_grids()
    if name not in functions:
        hint = suggestion(name, functions) or suggestion(f"create_{name}", functions)
        raise InputError(f"[grid] pandapower: there is no network {name!r}{hint}")
    _check_params(name, functions[name], params)
    try:
        with quietly():
            net = functions[name](**params)
    except Exception as error:
        given = f" with these params ({error})" if params else " without params; save its net with to_json"
        raise InputError(f"[grid] pandapower: {name} gives no grid{given}") from None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"[grid] pandapower: {name} does not give a single grid")
    return net
