"""Grids as exports have them: the study's net gives what pandapower gives for the grid that was meant."""

import copy

import numpy as np
import pandapower as pp
import pytest

import restoration_agent as ra


def solved(net, **options):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, **options)
    return net


def assert_alike(study, reference, **options):
    wanted = solved(reference, **options).res_bus.vm_pu.to_numpy()
    assert solved(study.net).res_bus.vm_pu.to_numpy() == pytest.approx(wanted, abs=1e-6)


def told(study):
    return " ".join((*study.notes, *study.warnings))


@pytest.mark.parametrize(
    "values", [{"length_km": 0}, {"r_ohm_per_km": 0, "x_ohm_per_km": 0}, {"length_km": 1e-10}]
)
def test_a_line_of_no_impedance_is_a_direct_connection(net, values):
    net.line.loc[0, ["c_nf_per_km", *values]] = [0, *values.values()]
    study = ra.load_study({}, net=net)
    net.line.loc[0, "in_service"] = False
    pp.create_switch(net, 1, 2, "b")
    assert_alike(study, net)
    assert "direct connection: line 0 ('S-A')" in told(study)


def test_a_resistive_line_a_tiny_switch_and_missing_ratings(net):
    net.line.loc[0, "x_ohm_per_km"] = 0.0
    net.line.loc[[1, 2], "max_i_ka"] = [np.nan, 0]
    net.switch.loc[[0, 1], "in_ka"] = [0, 0.4]
    pp.create_switch(net, 4, pp.create_bus(net, 20), "b", z_ohm=1e-7)
    study = ra.load_study({}, net=net)
    net.switch["z_ohm"], net.switch["in_ka"] = 0.0, np.nan
    assert_alike(study, net, calculate_voltage_angles=False)
    assert solved(study.net).res_line.loading_percent[[1, 2]].tolist() == [0, 0]
    assert study.limits.max_loading_percent["switch"][:3].tolist() == [np.inf, 100, np.inf]
    assert all(part in told(study) for part in ("purely resistive", "tiny z_ohm", "zero rating is no limit"))


def test_motors_and_asymmetric_elements_are_loads_and_sgens(net):
    net.load.loc[0, "const_z_p_percent"] = 80.0  # pandapower applies it to the motor too
    pp.create_motor(net, 2, 0.9, 0.8, efficiency_percent=90, loading_percent=50, name="Pump")
    pp.create_motor(net, 2, 5, 0.8, in_service=False)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.1, p_c_mw=0.3, q_b_mvar=0.2, scaling=2)
    pp.create_asymmetric_sgen(net, 4, p_b_mw=0.7)
    pp.create_xward(net, 4, 0.2, 0.05, 0.1, 0, 1, 50, 1.0)
    study = ra.load_study({"load": [{"id": "Pump", "priority": 9}]}, net=net)
    assert_alike(study, net)
    assert study.load_demand_mw(study.forecast)[0] == pytest.approx([2, 2, 2, 0.5, 0.8])
    assert study.load_priority.tolist() == [1, 1, 1, 9, 1]
    assert "unbalance" in told(study)


@pytest.mark.parametrize(
    "options",
    [
        {"enforce_q_lims": True, "trafo_model": "pi"},
        {"enforce_p_lims": True},
        {"consider_line_temperature": True},
        {"voltage_depend_loads": False},
    ],
)
def test_the_net_s_power_flow_options_are_followed(net, options):
    net.line["temperature_degree_celsius"], net.line["alpha"], net.load["const_z_p_percent"] = (
        80,
        0.004,
        100.0,
    )
    pp.create_gen(net, 3, 1.0, 0.99, min_q_mvar=-0.1, max_q_mvar=0.1, max_p_mw=0.5)
    pp.create_sgen(net, 4, 1.0, 1.0, max_q_mvar=0.2, max_p_mw=0.3)
    plain = solved(net).res_bus.vm_pu
    pp.set_user_pf_options(net, **options)
    study = ra.load_study({}, net=net)
    assert_alike(study, net)
    assert (solved(net).res_bus.vm_pu - plain).abs().max() > 1e-5
    assert study.forecast.q_mvar["sgen"][0, 0] == (0.2 if "enforce_q_lims" in options else 1)
    assert ("add enforce_q_lims = true" in told(study)) != ("enforce_q_lims" in options)


def test_what_is_not_followed_is_named(net):
    pp.set_user_pf_options(net, distributed_slack=True, algorithm="bfsw")
    net.ext_grid["max_p_mw"] = 5.0
    study = ra.load_study({"grid": {"enforce_q_lims": True}}, net=net)
    assert study.net.user_pf_options == {"enforce_q_lims": True}
    assert all(
        part in told(study) for part in ("distributed_slack", "(algorithm)", "limits of an external grid")
    )


def swap_sides(net):
    net.trafo[["hv_bus", "lv_bus"]] = [1, 0]


@pytest.mark.parametrize(
    ("change", "scale", "cause"),
    [
        (lambda net: None, 1000, "6000 MW of load are more than it can carry.*load_scale"),
        (lambda net: None, 1e300, "load_scale"),
        (swap_sides, 1, "trafo 0 .* are its sides swapped"),
        (lambda net: pp.create_gen(net, 0, 1, 1.05), 1, "ext_grid 0 and gen 0 hold one busbar"),
    ],
)
def test_a_grid_without_a_power_flow_is_refused_with_the_cause(net, change, scale, cause):
    change(net)
    with pytest.raises(ra.InputError, match=f"no power flow: .*{cause}"):
        ra.load_study({"grid": {"load_scale": scale}}, net=net)


def test_added_switches_come_after_the_others_and_make_ties(net):
    net.switch = net.switch.loc[[0, 4]]
    net.line.loc[3, "in_service"] = False
    as_given = ra.load_study({"fault": [{"id": "S-A"}]}, net=net)
    assert ["both_ends" in warning for warning in as_given.warnings] == [True]
    assert "out of service" in as_given.warnings[0]
    study = ra.load_study({"grid": {"switches": "both_ends"}}, net=net)
    switch = study.net.switch
    assert switch.index.tolist() == [0, 4, *range(5, 11)] and not study.warnings
    assert len(set(zip(switch.bus, switch.element, strict=True))) == 8
    assert switch.element[~switch.closed].tolist() == [3] and study.net.line.in_service.all()


def test_a_fault_that_takes_more_for_want_of_switches_is_warned_of(net):
    net.switch = net.switch.drop(1)  # bus A now falls with the line S-A
    assert "1 more of the loads" in ra.load_study({"fault": [{"id": "S-A"}]}, net=net).warnings[0]
    assert not ra.load_study({"fault": [{"id": "S-C"}]}, net=net).warnings


def test_a_grid_with_no_switch_keeps_its_indices_with_both_ends(net):
    net.switch = net.switch.iloc[:0]
    net.line.loc[3, "in_service"] = False
    one, both = (ra.load_study({"grid": {"switches": key}}, net=net) for key in ("as_given", "both_ends"))
    columns = ["bus", "element", "closed", "name"]
    assert both.net.switch.loc[:3, columns].equals(one.net.switch[columns]) and len(both.net.switch) == 8
    assert "both_ends" in one.warnings[0]


def test_a_line_out_of_service_with_gaps_in_its_data_does_not_become_a_tie(net):
    net.line.loc[3, ["in_service", "r_ohm_per_km"]] = [False, np.nan]
    line = ra.load_study({"grid": {"switches": "both_ends"}}, net=net).net.line
    assert not line.in_service[3] and line.r_ohm_per_km.notna().all()
