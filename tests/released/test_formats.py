"""What earlier releases stored still opens, whole."""

import json
from pathlib import Path

import pandas as pd
import pytest

import restoration_agent as ra

STORED = sorted(Path(__file__).parent.with_name("formats").iterdir())


@pytest.mark.parametrize("name", ["plan.json", "commands.csv"])
@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_a_stored_study_and_plan_play_out_as_they_did(folder, name):
    result, then = (
        ra.replay(folder / "study.toml", folder / name),
        json.loads((folder / "summary.json").read_text()),
    )
    pd.testing.assert_frame_equal(result.commands, pd.read_csv(folder / "commands.csv"))
    assert result.summary["weighted_ens_mwh"] == pytest.approx(then["weighted_ens_mwh"])
    assert result.summary["violations"] == then["violations"]
    if name == "plan.json":
        assert [{key: now[key] for key in then["plans"][0]} for now in result.summary["plans"]] == then[
            "plans"
        ]
