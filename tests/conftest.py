"""Fixtures for all tests."""

from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_dir() -> Path:
    """The benchmark studies and published networks, which are kept beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not (path / "studies").is_dir():
        pytest.skip(f"the benchmark studies and published networks are not at {path}")
    return path
