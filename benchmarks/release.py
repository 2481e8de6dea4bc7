"""The first release, to measure beside today's code in one run."""

from __future__ import annotations

import compileall
import contextlib
import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

RELEASE = "e77e1d3"
CHECKOUT = Path(__file__).resolve().parent.parent


@contextlib.contextmanager
def released_tree() -> Iterator[Path]:
    """A temporary folder with the release's files, taken from this checkout's history."""
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"this benchmark needs commit {RELEASE} in the history: {archive.stderr.decode()}")
    with tempfile.TemporaryDirectory(prefix=f"{RELEASE}-") as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        for tree in (folder, CHECKOUT):  # so that neither pays for compiling in a timed run
            compileall.compile_dir(Path(tree, "restoration_agent"), quiet=1)
        yield Path(folder)


def environment(tree: Path = CHECKOUT) -> dict[str, str]:
    """For a Python process that imports the package from `tree`, whatever folder it starts in."""
    return {**os.environ, "PYTHONPATH": str(tree), "PYTHONSAFEPATH": "1", "OMP_NUM_THREADS": "1"}
