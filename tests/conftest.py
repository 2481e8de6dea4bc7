"""Fixtures for all tests."""

from pathlib import Path

import pandapower as pp
import pytest

from testbed.published import SHARED_DIR
from testbed.small import ring


@pytest.fixture(scope="session")
def shared_dir() -> Path:
    """The benchmark studies and published networks, which are kept beside the checkout."""
    if not (SHARED_DIR / "studies").is_dir():
        pytest.skip(f"the benchmark studies and published networks are not at {SHARED_DIR}")
    return SHARED_DIR


@pytest.fixture
def study_file(tmp_path, monkeypatch):
    """The ring of testbed/small.py as files in the working folder; its tie carries two of three loads."""
    monkeypatch.chdir(tmp_path)
    pp.to_json(ring(tie_mva=2.1), "grid.json")
    path = tmp_path / "study.toml"
    path.write_text('[grid]\nfile = "grid.json"\n[time]\nduration_minutes = 60\n[[fault]]\nid = "S-A"\n')
    return path
