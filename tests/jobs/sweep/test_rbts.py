"""Bus 2 of the Roy Billinton Test System."""

import numpy as np
import pandas as pd
import pytest

import restoration_agent as ra
from restoration_agent.study.builtin import rbts2
from testbed.rbts import CASES, EXPECTED, KEYS, failure_modes_and_effects, study_of_case

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_this_process")]
RATED = ["line", "trafo"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Case E differs from A only in a repair time, so it finds most of its runs here."""
    return tmp_path_factory.mktemp("rbts")


@pytest.mark.parametrize("case", CASES)
def test_the_six_cases(case, out):
    study = ra.load_study("rbts-bus2") if case == "A" else study_of_case(case)
    result = ra.sweep(study, out, elements=RATED)
    assert [result.summary[key] for key in KEYS] == pytest.approx(EXPECTED[case], rel=1e-3)
    truth = failure_modes_and_effects(study.net, CASES[case][3])
    pd.testing.assert_frame_equal(result.load_points.set_index("name")[truth.columns], truth, rtol=1e-3)
    assert (result.summary["optimistic"], result.summary["cases_with_violations"]) == ([], 0)


def test_other_lengths_and_loads_and_a_run_shorter_than_the_switching():
    net, random = rbts2.network(fuses=False), np.random.default_rng(1)
    net.line["length_km"] *= random.uniform(0.3, 8, len(net.line))
    net.load["p_mw"] *= random.uniform(0.2, 4, len(net.load))
    result = ra.sweep(study_of_case("D", net, time={"duration_minutes": 15}), elements=RATED)
    truth = failure_modes_and_effects(net)
    truth["ens_mwh_per_year"] = truth.hours_per_year * net.load.p_mw.to_numpy()
    pd.testing.assert_frame_equal(result.load_points.set_index("name")[truth.columns], truth, rtol=1e-3)


def test_the_expected_indices_are_those_of_the_shared_table(shared_dir):
    table = pd.read_csv(shared_dir / "networks/rbts2/indices.csv", index_col="case")
    assert {case: tuple(row) for case, row in table[list(KEYS)].iterrows()} == EXPECTED
