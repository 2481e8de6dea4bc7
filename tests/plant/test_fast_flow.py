"""The stand-in against runpp itself, in every cell of every result table."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from restoration_agent.plant.fast_flow.runner import MODELLED, FastFlow
from testbed.small import ring

pytestmark = pytest.mark.filterwarnings("ignore")
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def everything():
    """Two substations with every kind of element that is modelled, and indices out of order."""
    net = pp.create_empty_network(sn_mva=7.0)
    hv, other = pp.create_bus(net, 110, index=90), pp.create_bus(net, 110, index=3)
    mv = [pp.create_bus(net, 20, index=index) for index in (40, 12, 55, 7, 8, 61, 20, 21, 5)]
    ten, low = pp.create_bus(net, 10, index=70), pp.create_bus(net, 0.4, index=1)
    pp.create_ext_grid(net, hv, 1.02, va_degree=10, index=4)
    pp.create_ext_grid(net, other, 1.01, va_degree=9, index=2)
    for index in (5, 2):
        pp.create_transformer(net, hv, mv[0], "25 MVA 110/20 kV", tap_pos=-2, index=index)
        pp.create_switches(net, [hv, mv[0]], [index] * 2, "t", in_ka=0.6)
    pp.create_transformer(net, mv[3], low, "0.4 MVA 20/0.4 kV", parallel=2, df=0.9, index=9)
    pp.create_transformer3w(net, other, mv[8], ten, "63/25/38 MVA 110/20/10 kV", tap_pos=1, index=6)
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 150.0
    for bus in (other, mv[8], ten):
        pp.create_switch(net, bus, 6, "t3")
    for index, (one, two) in zip(
        (9, 4, 6, 1, 0, 3), [(0, 1), (1, 2), (3, 4), (5, 6), (7, 8), (0, 4)], strict=True
    ):
        pp.create_line(net, mv[one], mv[two], 2 + index / 3, CABLE, index=index, parallel=1 + index % 2)
        pp.create_switches(net, [mv[one], mv[two]], [index] * 2, "l", in_ka=0.2)
    pp.create_switch(net, mv[2], mv[3], "b")
    pp.create_switch(net, mv[4], mv[5], "b", z_ohm=0.3, in_ka=0.1)
    pp.create_impedance(net, mv[6], mv[7], 0.01, 0.02, 5, rtf_pu=0.012, xtf_pu=0.021, bf_pu=0.001)
    pp.create_loads(net, [*mv, ten], 0.5, 0.2, scaling=0.9)
    pp.create_load(net, low, 0.2, 0.05)
    pp.create_load(net, hv, 1.0, 0.5)
    pp.create_sgens(net, mv[2:5], 0.4, -0.1, scaling=1.1)
    pp.create_storage(net, mv[5], 0.3, 1, q_mvar=0.1)
    pp.create_gen(net, mv[2], 1.0, 1.04, min_q_mvar=-0.4, max_q_mvar=0.4, scaling=0.8)
    pp.create_gen(net, mv[6], 0.5, 1.02, min_q_mvar=-3.0, max_q_mvar=3.0)
    pp.create_shunt(net, mv[1], -0.3, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, mv[3], 0.1, 0.05, 0.2, 0.1)
    pp.create_xward(net, mv[7], 0.1, 0.05, 0.2, 0.1, 5, 40, 1.02)
    return net


@pytest.fixture(scope="module")
def pristine():
    return everything()


@pytest.fixture
def net(pristine):
    return copy.deepcopy(pristine)


def assert_as_runpp(flow, net, **options):
    truth = copy.deepcopy(net)
    pp.runpp(truth, numba=False, max_iteration=30, **options)
    flow.runpp(net, numba=False, max_iteration=30, **options)
    for table in MODELLED:
        ours, theirs = net[f"res_{table}"], truth[f"res_{table}"]
        assert ours.index.equals(theirs.index) and ours.columns.equals(theirs.columns)
        for column in theirs:
            atol = 1e-8 if column.startswith("vm") else 1e-5
            np.testing.assert_allclose(ours[column], theirs[column], 0, atol, err_msg=f"{table}.{column}")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"enforce_q_lims": True},
        {"trafo_model": "pi", "trafo_loading": "power", "calculate_voltage_angles": False},
    ],
)
def test_every_element_under_options_passed_or_stored(net, options):
    flow = FastFlow()
    assert_as_runpp(flow, net, **options)
    assert flow.gave_way is None
    pp.set_user_pf_options(net, switch_rx_ratio=0.5, **options)
    assert_as_runpp(flow, net, enforce_q_lims=False)
    assert flow.gave_way is None


@pytest.mark.slow
def test_random_switching_outages_taps_and_islands(net):
    flow, random, own = FastFlow(), np.random.default_rng(0), []
    for _ in range(STATES := 25):
        net.switch["closed"] = random.random(len(net.switch)) > 0.15
        for table in sorted(MODELLED - {"switch"}):
            net[table]["in_service"] = random.random(len(net[table])) > (0.03 if table == "bus" else 0.12)
        net.gen["slack"] = False
        net.trafo["tap_pos"] = [*[float(random.integers(-3, 3))] * 2, 0.0]
        net.load["scaling"] = random.random(len(net.load))
        if random.random() < 0.3:
            net.ext_grid["in_service"], net.gen["slack"] = False, [False, True]
        try:
            assert_as_runpp(flow, net, enforce_q_lims=bool(random.random() < 0.5))
        except (pp.LoadflowNotConverged, UserWarning, ZeroDivisionError):
            continue
        own.append(flow.gave_way is None)
    assert sum(own) > 0.7 * STATES


def test_any_edit_between_two_calls_counts(net):
    flow = FastFlow()
    flow.runpp(net)
    for table, index, column, value in [
        ("line", 4, "r_ohm_per_km", 0.9),
        ("trafo", 5, "tap_side", "lv"),
        ("trafo3w", 6, "tap_pos", -3),
        ("ext_grid", 4, "vm_pu", 0.99),
        ("shunt", 0, "step", 0),
        ("load", 0, "bus", 21),
    ]:
        net[table].at[index, column] = value
        assert_as_runpp(flow, net)
    pp.create_line(net, 12, pp.create_bus(net, 20), 1, CABLE)
    net.storage = net.storage.iloc[:0]
    assert_as_runpp(flow, net)
    assert flow.gave_way is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mv_oberrhein", "example_multivoltage", "case14"])
def test_published_grids(name):
    flow = FastFlow()
    assert_as_runpp(flow, getattr(networks, name)())
    assert flow.gave_way is None


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda net: pp.create_load(net, 12, 1.0, const_z_p_percent=50), "depend on the voltage"),
        (lambda net: pp.create_motor(net, 12, 0.2, 0.9), "motor"),
        (lambda net: pp.create_gen(net, 55, 0.2, 1.04), "held twice"),
        (lambda net: pp.set_user_pf_options(net, neglect_open_switch_branches=True), "option"),
    ],
)
def test_it_gives_way_to_runpp(net, change, reason):
    flow = FastFlow()
    change(net)
    assert_as_runpp(flow, net)
    assert reason in flow.gave_way


@pytest.mark.parametrize("p_mw", [1e6, np.nan])
def test_no_solution_is_runpps_own_error(p_mw):
    net = ring()
    net.load["p_mw"] = p_mw
    with pytest.raises(pp.LoadflowNotConverged):
        FastFlow().runpp(net, numba=False)
