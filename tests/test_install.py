"""The package outside its checkout. Its dependencies are borrowed from this environment."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def call(*command, cwd):
    env = {**os.environ, "PYTHONPATH": ""}  # or the checkout could stand in for what is not installed
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_it_runs_a_built_in_study(tmp_path, way):
    source, python = tmp_path / "source", tmp_path / "env/bin/python"
    shutil.copytree(
        ROOT / "restoration_agent", source / "restoration_agent", ignore=lambda *_: ["__pycache__"]
    )
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    if way == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
        (package,) = source.glob("dist/*.whl")
    else:
        call("git", "init", cwd=source)
        call("git", "add", ".", cwd=source)
        call(
            "git",
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@localhost",
            "commit",
            "-m",
            "All",
            cwd=source,
        )
        package = f"git+{source.as_uri()}"

    venv.create(tmp_path / "env")
    (site,) = tmp_path.glob("env/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ("--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed")
    call(python, "-I", "-m", "pip", "install", *options, package, cwd=tmp_path)
    shutil.rmtree(source)

    assert call(python, "-Ic", "import restoration_agent as r; print(r.__file__)", cwd=tmp_path).startswith(
        str(site)
    )
    call(
        python.with_name("restoration-agent"),
        "run",
        "tpc83-feeder",
        "--gap",
        "1",
        "--out",
        "out",
        cwd=tmp_path,
    )
    assert json.loads((tmp_path / "out/summary.json").read_text())["violations"] == 0
