"""Each kind of grid file, and that opening one runs no code from it."""

import copy
import json
import sys
import zipfile
from pathlib import Path

import pandapower as pp
import pytest
import simbench
from pandapower.toolbox import nets_equal
from scipy.io import savemat

import restoration_agent as ra
from testbed.small import ring

RING_JSON = pp.to_json(ring())
TABLES = ["bus", "line", "switch", "load", "ext_grid"]
MATPOWER = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
 2 1 1 0.2 0 0 1 1 0 20 1 1.1 0.9;
 3 1 2 0.4 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
 1 0 0 10 -10 1 100 1 10 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
 1 2 0.01 0.01 0 5 0 0 0 0 1 -360 360;
 2 3 0.01 0.01 0 5 0 0 0 0 1 -360 360;
 1 3 0.01 0.01 0 5 0 0 0 0 0 -360 360;
];
"""


# The voltage at the last bus, as each release computed it. 1.2.2 has the data of 1.4.3.
RELEASED_PU = {
    "1.2.2": 1.007335207,
    "1.4.3": 1.007335207,
    "1.6.1": 1.006636490,
    "2.0.1": 1.006636490,
    "2.2.2": 1.006636490,
    "2.14.11": 1.006636490,
    "3.1.2": 1.006636490,
    "3.4.0": 1.006636490,
}


def load(path, **grid):
    return ra.load_study({"grid": {"file": path, **grid}})


def case(tmp_path, text):
    (tmp_path / "three.m").write_text(text)
    return load(tmp_path / "three.m").net


@pytest.mark.parametrize(("name", "write"), [("g.json", pp.to_json), ("g.xlsx", pp.to_excel)])
def test_pandapower_s_files(tmp_path, name, write):
    write(ring(), str(tmp_path / name))
    assert nets_equal(load(tmp_path / name).net, ra.load_study({}, net=ring()).net, name_selection=TABLES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*(f"{release}.json" for release in RELEASED_PU), "1.4.3.xlsx", "2.14.11.xlsx"]
)
def test_files_that_older_releases_wrote(tmp_path, name):
    """Each release saved the same four buses; from 2.2 on with two tap controllers, one in service."""
    with zipfile.ZipFile(Path(__file__).with_name("older_pandapower.zip")) as archive:
        path = archive.extract(name, tmp_path)
    release = name.rpartition(".")[0]
    study = load(path, controllers=True)
    bands = [(each.bus, each.vm_lower_pu, each.vm_upper_pu) for each in study.tap_controllers]
    assert bands == [(1, 1.02, 1.04)] * (release.startswith(("2.2", "2.14", "3.")))
    study.net.trafo["tap_pos"] = -1.0
    pp.runpp(study.net, numba=False)
    assert study.net.res_bus.vm_pu[3] == pytest.approx(RELEASED_PU[release], abs=1e-8)
    assert json.loads(study.net.bus.geo[3])["coordinates"] == [3, 6]


@pytest.mark.parametrize(
    ("table", "content"), [("bus", 5), ("line", {"a": 1}), ("std_types", 3), ("version", [])]
)
def test_a_damaged_file_is_refused_in_words(tmp_path, table, content):
    data = json.loads(RING_JSON)
    data["_object"][table] = content
    (tmp_path / "g.json").write_text(json.dumps(data))
    with pytest.raises(ra.InputError, match="damaged") as refusal:
        load(tmp_path / "g.json")
    assert "Error" not in str(refusal.value)


@pytest.mark.slow
def test_a_matpower_case(tmp_path):
    (tmp_path / "three.m").write_text(MATPOWER)
    result = ra.run(
        {"grid": {"file": tmp_path / "three.m"}, "time": {"duration_minutes": 60}, "fault": [{"id": 0}]}
    )
    assert result.commands[["index", "action"]].values.tolist() == [[2, "close"]]
    assert result.summary["ens_mwh"] == pytest.approx(1 + 2 * 30 / 3600)


def test_matlab_code_is_not_silently_skipped(tmp_path):
    (tmp_path / "three.m").write_text(MATPOWER + "mpc.bus(:, 3) = 2 * mpc.bus(:, 3);\n")
    with pytest.raises(ra.InputError, match="line 17 changes the case by MATLAB code"):
        load(tmp_path / "three.m")


@pytest.mark.parametrize(
    ("cell", "value"),
    [("3/2", 1.5), ("3 - 1", 2), ("sqrt( 16 ) / 2^2", 1), ("-2^2+5", 1), ("2^3^0", 1), ("x*2", 0.5)],
)
def test_arithmetic_in_a_matpower_cell(tmp_path, cell, value):
    text = MATPOWER.replace("2 1 1 0.2", f"2 1 {cell} -0.2").replace("mpc.bus =", "x = 1/4; mpc.bus =")
    assert case(tmp_path, text).load.loc[0, ["p_mw", "q_mvar"]].tolist() == pytest.approx([value, -0.2])


@pytest.mark.parametrize(
    ("cell", "message"),
    [("rand(1)", "neither a number"), ("9^9^9^9", "no finite value"), ("1+" * 200 + "1", "limit of 200")],
)
def test_a_matpower_cell_that_is_not_plain_arithmetic(tmp_path, cell, message):
    with pytest.raises(ra.InputError, match=f"line 6: .*{message}"):
        case(tmp_path, MATPOWER.replace("2 1 1 0.2", f"2 1 {cell} 0.2"))


def test_matpower_s_closing_conversions(tmp_path):
    closing = """Vbase = mpc.bus(1, BASE_KV) * 1e3;  %% in volts
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
"""
    net = case(tmp_path, MATPOWER + closing)
    assert net.load.loc[1, ["p_mw", "q_mvar"]].tolist() == pytest.approx([0.0016, 0.0012])
    assert net.line.r_ohm_per_km[0] == pytest.approx(0.01)
    with pytest.raises(ra.InputError, match="changes the case by MATLAB code"):
        case(tmp_path, f"{MATPOWER}if scaled\n{closing}end\n")


def test_a_matpower_case_in_a_mat_file(tmp_path):
    bus = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9], [2, 1, 1, 0.2, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9]]
    gen, branch = [[1, 0, 0, 9, -9, 1, 100, 1, 9, 0]], [[1, 2, 0.01, 0.01, 0, 5, 0, 0, 0, 0, 1, -360, 360]]
    savemat(tmp_path / "two.mat", {"mpc": {"baseMVA": 10, "bus": bus, "gen": gen, "branch": branch}})
    assert load(tmp_path / "two.mat").net.line.r_ohm_per_km.tolist() == pytest.approx([0.4])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_simbench_folder_with_its_profiles_and_the_cache(tmp_path, monkeypatch):
    code, time = "1-LV-rural1--0-sw", {"start": "2016-01-01 09:00"}
    net = simbench.get_simbench_net(code)
    net.profiles = {name: frame.head(96) for name, frame in net.profiles.items()}
    simbench.pp2csv(copy.deepcopy(net), str(tmp_path))
    monkeypatch.setenv("RESTORATION_AGENT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(simbench, "get_simbench_net", lambda _: net)
    keys = {"grid": {"simbench": code}, "time": time}
    ours, theirs = ra.load_study({"grid": {"file": tmp_path}, "time": time}), ra.load_study(keys)
    assert ours.forecast.p_mw["load"] == pytest.approx(theirs.forecast.p_mw["load"])
    assert len(ours.net.switch) == len(theirs.net.switch)
    monkeypatch.delattr(simbench, "get_simbench_net")
    assert ra.load_study(keys).net.line.equals(theirs.net.line)


def test_a_truncated_and_a_too_new_file(tmp_path):
    text = RING_JSON
    for content, message in (
        (text[: len(text) // 2], "is it cut short"),
        (
            text.replace(f'"format_version": "{pp.__format_version__}"', '"format_version": "99.0"'),
            "newer than",
        ),
    ):
        (tmp_path / "g.json").write_text(content)
        with pytest.raises(ra.InputError, match=f"g.json: .*{message}"):
            load(tmp_path / "g.json")


def test_pickles_are_not_opened(tmp_path):
    pp.to_pickle(ring(), str(tmp_path / "g.p"))
    with pytest.raises(ra.InputError, match="pickles are not opened"):
        load(tmp_path / "g.p")


@pytest.mark.parametrize("place", ["top", "cell", "controller"])
def test_an_object_that_a_file_names_is_neither_imported_nor_built(tmp_path, monkeypatch, place):
    (tmp_path / "bystander.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    named, data = {"_module": "bystander", "_class": "Thing", "_object": "{}"}, json.loads(RING_JSON)
    tables = data["_object"]
    if place == "top":
        tables["extra"] = named
    else:
        frame = {"columns": ["object"], "index": [0], "data": [[named]]}
        tables["measurement" if place == "cell" else place]["_object"] = json.dumps(frame)
    (tmp_path / "g.json").write_text(json.dumps(data))
    if place == "controller":
        assert "controllers are not run" in load(tmp_path / "g.json").notes[0]
    else:
        with pytest.raises(ra.InputError, match="could run code"):
            load(tmp_path / "g.json")
    assert "bystander" not in sys.modules
