"""The paper's network and its two studies."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import restoration_agent as ra
from restoration_agent.cli import main
from testbed.referee import played_weighted_mwh

# Su and Lee's best configuration opens these branches and closes all others.
BEST_OPEN = "6-7 12-13 33-34 38-39 41-42 54-55 61-62 71-72 82-83 11-43 14-18 16-26 28-32"


def nominal_flow(open_lines=None):
    net = copy.deepcopy(ra.load_study("tpc83-feeder").net)
    net.ext_grid["vm_pu"], net.sgen["in_service"] = 1.0, False
    if open_lines:
        net.switch["closed"] = ~net.switch["name"].isin(open_lines.split())
    pp.runpp(net, numba=False)
    return net


def test_the_published_losses():
    assert 1000 * nominal_flow().res_line.pl_mw.sum() == pytest.approx(531.99, abs=0.02)
    assert 1000 * nominal_flow(BEST_OPEN).res_line.pl_mw.sum() == pytest.approx(469.88, abs=0.02)
    assert nominal_flow().res_bus.vm_pu.min() == pytest.approx(0.9285, abs=5e-5)


@pytest.mark.parametrize(("column", "open_lines"), [("base_kv", None), ("reconfigured_kv", BEST_OPEN)])
def test_the_published_voltages(shared_dir, column, open_lines):
    published = pd.read_csv(shared_dir / "networks/tpc83/published_voltages.csv", dtype={"bus": str})
    net = nominal_flow(open_lines)
    kv = (11.4 * net.res_bus.vm_pu).set_axis(net.bus["name"])
    assert kv[published.bus].to_numpy() == pytest.approx(published[column], abs=0.002)


@pytest.mark.parametrize("name", ["feeder", "substation"])
def test_a_built_in_study_has_the_benchmark_s_values(shared_dir, name):
    ours, theirs = ra.load_study(f"tpc83-{name}"), ra.load_study(shared_dir / f"studies/tpc83/{name}.toml")
    for part in ("duration_s", "slot_s", "dgs", "faults"):
        assert getattr(ours, part) == getattr(theirs, part)
    # The built-in studies pose the paper's own problem.
    assert ours.switching == replace(theirs.switching, scope="outage")
    assert ours.solver == replace(theirs.solver, fuel_weight=0)
    assert np.array_equal(ours.load_priority, theirs.load_priority)
    for table in ("load", "sgen"):
        assert ours.forecast.p_mw[table] == pytest.approx(theirs.forecast.p_mw[table])
        assert ours.forecast.q_mvar[table] == pytest.approx(theirs.forecast.q_mvar[table])
    for table in ("line", "switch"):
        columns = ours.net[table].columns.drop(["geo", "type", "std_type"], errors="ignore")
        pd.testing.assert_frame_equal(ours.net[table][columns], theirs.net[table][columns], check_dtype=False)
    assert ours.limits.max_loading_percent["line"] == pytest.approx(theirs.limits.max_loading_percent["line"])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most_mwh", "gap"), [("feeder", 1.5, 0.01), ("substation", 90, 0.3)])
def test_a_study_is_safe_and_goes_as_planned(tmp_path, name, most_mwh, gap):
    assert (
        main(["run", f"tpc83-{name}", "--out", str(tmp_path), "--gap", str(gap), "--time-limit", "240"]) == 0
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    (plan,) = summary["plans"]
    assert summary["violations"] == 0
    assert summary["weighted_ens_mwh"] <= most_mwh
    assert summary["weighted_ens_mwh"] == pytest.approx(summary["predicted_weighted_ens_mwh"], rel=1e-3)
    assert plan["gap"] == pytest.approx(1 - plan["bound"] / plan["objective"]) and plan["gap"] <= gap
    refereed = played_weighted_mwh(ra.load_study(f"tpc83-{name}"), pd.read_csv(tmp_path / "commands.csv"))
    assert refereed == pytest.approx(summary["weighted_ens_mwh"])
