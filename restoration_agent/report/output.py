"""Write result files so that a failure leaves the earlier ones whole, and users' text stays text."""

from __future__ import annotations

import contextlib
import json
import os
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from restoration_agent.errors import InputError
from restoration_agent.study.files import blamed_on

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def check_writable(out: PathLike) -> Path:
    """Before the work, and without leaving anything behind."""
    folder = Path(out)
    with blamed_on(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{'it' if nearest == folder else nearest} is a file, not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
    return folder


def write_files(out: PathLike, texts: Mapping[str, str]) -> None:
    """All are on the disk before the first takes its place."""
    folder = Path(out)
    with blamed_on(folder):
        for name in texts:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if (folder / name).is_dir():
                raise InputError(f"{name} is a folder")
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
            for number, text in enumerate(texts.values()):
                with Path(staging, str(number)).open("wb") as file:
                    file.write(text.encode(errors="replace"))
                    file.flush()
                    os.fsync(file.fileno())
            with _uninterrupted():
                for number, name in enumerate(texts):
                    os.replace(Path(staging, str(number)), folder / name)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM)
    before = {stop: signal.signal(stop, lambda number, _: caught.append(number)) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)
        for number in caught:
            signal.raise_signal(number)


def json_text(data: Any) -> str:
    return json.dumps(data, indent=1, allow_nan=False, default=lambda value: value.item()) + "\n"


def csv_text(frame: pd.DataFrame) -> str:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and (cell.startswith(FORMULA_STARTS) or cell.lstrip().startswith("="))
        return f"'{cell}" if risky else cell

    texts = {name: frame[name].map(as_text) for name in frame if frame[name].dtype.kind == "O"}
    return frame.assign(**texts).to_csv(index=False, lineterminator="\n")
