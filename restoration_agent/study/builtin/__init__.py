"""The studies that come with the package. Importing this module loads no library."""

from pathlib import Path

NAMES = ("tpc83-feeder", "tpc83-substation", "simbench-rural", "oberrhein", "storm", "rbts-bus2")


def path_of(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")
