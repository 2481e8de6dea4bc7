"""python -m benchmarks [NAME ...]: prints each table, and keeps it in out/benchmarks."""

from __future__ import annotations

import argparse
import os
import time
from importlib import import_module
from pathlib import Path

NAMES = (
    "methods",
    "proof",
    "monolithic",
    "hard",
    "growth",
    "command_line",
    "paper",
    "exhaustive",
    "ieee33",
    "grids",
    "overvoltage",
    "networks",
    "storm",
    "disturbed",
    "embedded",
    "reliability",
    "sweep",
    "cluster",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Run them on an idle machine.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    for name in set(names) - set(NAMES):
        parser.error(f"there is no benchmark {name!r}")
    os.environ["OMP_NUM_THREADS"] = "1"
    folder = Path("out", "benchmarks")
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        began, text = time.monotonic(), import_module(f"benchmarks.{name}").run()
        (folder / f"{name}.md").write_text(text + "\n", "utf-8")
        print(f"## {name} ({time.monotonic() - began:.0f} s)\n\n{text}\n", flush=True)


if __name__ == "__main__":
    main()
