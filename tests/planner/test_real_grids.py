"""A quick sample of the benchmark on users' grids."""

import copy
import datetime as dt
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import restoration_agent as ra
from testbed.real_grids import binding_study, sampled_faults, with_fault
from testbed.referee import played_weighted_mwh

pytestmark = pytest.mark.slow

SAMPLE = [
    "1-MV-rural--0-sw",
    "1-MV-urban--2-sw",
    "1-LV-semiurb4--1-sw",
    "mv_oberrhein",
    "cigre_mv",
    "case33bw",
]


@pytest.mark.parametrize("name", [*SAMPLE, "zhang118", "malmer533"])
def test_sampled_faults_are_safe_and_go_as_planned(request, name):
    if name not in SAMPLE:
        request.getfixturevalue("shared_dir")
    base = binding_study(name, minutes=60, seconds=3)
    for fault in sampled_faults(base, 2)[:3]:
        study = with_fault(base, *fault)
        result = ra.run(study)
        summary = result.summary
        assert result.safe
        assert summary["weighted_ens_mwh"] == pytest.approx(summary["predicted_weighted_ens_mwh"])
        if not summary["inherited_violations"]:
            assert played_weighted_mwh(study, result.commands) == pytest.approx(summary["weighted_ens_mwh"])


@pytest.mark.parametrize("name", ["oberrhein", "simbench-rural"])
def test_the_limits_bind_in_a_built_in_study(name):
    study = ra.load_study(name, gap=0.5, time_limit_seconds=120)
    result = ra.run(replace(study, switching=replace(study.switching, scope="outage")))
    assert result.safe and result.summary["operations"] > 1
    assert result.plans[0].bound > 0 and result.loads.off_s.max() > result.study.slot_s


@pytest.mark.parametrize(
    ("day", "after_two_hours"), [("2016-03-27", 4), ("2016-10-30", 2), ("2026-06-01", 3)]
)
def test_simbench_profiles_across_a_clock_change(day, after_two_hours):
    study = ra.load_study({"grid": {"simbench": "1-MV-rural--0-sw"}, "time": {"start": f"{day} 01:00"}})
    assert study.clock(7200).time() == dt.time(after_two_hours)
    assert len(np.unique(study.forecast.p_mw["load"].sum(axis=1))) == study.slots == 24


def test_a_grid_without_switches_gets_them_and_check_says_so():
    text = ra.check({"grid": {"pandapower": "case33bw"}})
    assert "each of its 37 lines got one" in text and "5 out-of-service lines became open ties" in text


def scrambled(net, random):
    """With gapped indices in another order, and half of the lines drawn the other way."""
    net = copy.deepcopy(net)
    turned = net.line.index[random.random(len(net.line)) < 0.5]
    net.line.loc[turned, ["from_bus", "to_bus"]] = net.line.loc[turned, ["to_bus", "from_bus"]].to_numpy()
    for table in ("bus", "line", "load"):
        new = 1000 + 3 * random.permutation(len(net[table]))
        pp.toolbox.reindex_elements(net, table, lookup=dict(zip(net[table].index, new.tolist(), strict=True)))
    return net


@pytest.mark.parametrize("seed", range(4))
def test_reindexing_and_reversing_lines_do_not_change_the_objective(seed):
    random, net = np.random.default_rng(seed), pandapower.networks.case33bw()
    net.line["name"] = [f"line {index}" for index in net.line.index]
    net.load["p_mw"] *= random.uniform(0.8, 1.3, len(net.load))
    keys = {"time": {"duration_minutes": 15}, "fault": [{"id": f"line {(24, 27, 6, 22)[seed]}"}]}
    keys |= {"solver": {"gap": 1e-4, "time_limit_seconds": 240}, "limits": {"vm_min_pu": 0.92}}
    one, other = (ra.plan(ra.load_study(keys, net=n)).plans[0] for n in (net, scrambled(net, random)))
    assert one.objective == pytest.approx(other.objective, rel=1e-4)
