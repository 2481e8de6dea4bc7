"""Other starts along the profiles, and a study carried on beyond its end."""

import datetime as dt
import json

import numpy as np
import pandapower as pp
import pytest

import restoration_agent as ra
from restoration_agent.study.extend import extended
from restoration_agent.study.load import profile_starts
from restoration_agent.study.transport import from_data, to_data
from testbed.small import ring


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Load A follows a profile that counts the hours from 09:00 to 13:00; really it is ten times that."""
    folder, net = tmp_path_factory.mktemp("profiles"), ring()
    net.load["profile"] = ["p", None, None, None]
    pp.to_json(net, str(folder / "grid.json"))
    for name, scale in (("forecast", 0.1), ("actual", 1)):
        rows = "".join(f"2024-05-14 {9 + n}:00,{scale * (n + 1)}\n" for n in range(4))
        (folder / f"{name}.csv").write_text(f"time,p\n{rows}")
    return {
        "grid": {"file": folder / "grid.json", "profiles": folder / "forecast.csv"},
        "disturbance": {"profiles": folder / "actual.csv"},
        "time": {"duration_minutes": 120, "slot_minutes": 60},
    }


def test_a_study_goes_on_along_its_profiles_and_says_when_they_end(keys):
    study = from_data(json.loads(json.dumps(to_data(ra.load_study(keys)))))
    assert not extended(study, 4 * 3600).warnings
    longer = extended(study, 6 * 3600)
    assert longer.actual.p_mw["load"][:, 0].tolist() == [1, 2, 3, 4, 4, 4]
    assert longer.warnings == ("The profiles end at 2024-05-14 13:00; from then on their last values hold.",)
    foreseen = extended(study.as_known_in_advance(), 4 * 3600).actual
    assert foreseen.p_mw["load"][:, 0] == pytest.approx([0.1, 0.2, 0.3, 0.4])


def test_noise_does_not_depend_on_how_far_a_study_is_carried_on(keys):
    study = ra.load_study({**keys, "disturbance": {"noise": 0.1}})
    at_once, in_steps = extended(study, 9 * 3600), extended(extended(study, 3 * 3600), 9 * 3600)
    assert np.array_equal(at_once.actual.p_mw["load"], in_steps.actual.p_mw["load"])
    assert np.array_equal(at_once.actual.p_mw["load"][:2], study.actual.p_mw["load"])
    assert len(set(at_once.actual.p_mw["load"][:, 1])) == 9


def test_the_starts_are_those_that_the_profiles_cover(keys):
    assert profile_starts(keys) == [dt.datetime(2024, 5, 14, hour) for hour in (9, 10, 11)]
    assert len(profile_starts("tpc83-feeder")) == 96
    assert profile_starts({"grid": {"file": keys["grid"]["file"]}}) == []
