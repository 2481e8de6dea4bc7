"""Each kind of grid file, and that opening one runs no code from it."""

import json
import sys

import pandapower as pp
import pytest
import simbench

import restoration_agent as ra
from testbed.small import operations, ring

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


def run(path, fault="S-A"):
    return ra.run({"grid": {"file": path}, "time": {"duration_minutes": 60}, "fault": [{"id": fault}]})


@pytest.mark.parametrize(("name", "write"), [("g.json", pp.to_json), ("g.xlsx", pp.to_excel)])
def test_pandapower_s_files(tmp_path, name, write):
    write(ring(), str(tmp_path / name))
    assert operations(run(tmp_path / name)) == [(0, 30, "close C-D")]


def test_a_matpower_case(tmp_path):
    (tmp_path / "three.m").write_text(MATPOWER)
    result = run(tmp_path / "three.m", fault=0)
    assert result.commands[["index", "action"]].values.tolist() == [[2, "close"]]
    assert result.summary["ens_mwh"] == pytest.approx(1 + 2 * 30 / 3600)


def test_matlab_code_is_not_silently_skipped(tmp_path):
    (tmp_path / "three.m").write_text(MATPOWER + "mpc.bus(:, 3) = 2 * mpc.bus(:, 3);\n")
    with pytest.raises(ra.InputError, match="line 17 changes the case by MATLAB code"):
        run(tmp_path / "three.m", fault=0)


@pytest.mark.filterwarnings("ignore")
def test_a_simbench_folder_with_its_profiles(tmp_path):
    code, time = "1-LV-rural1--0-sw", {"start": "2016-01-01 09:00"}
    net = simbench.get_simbench_net(code)
    net.profiles = {name: frame.head(96) for name, frame in net.profiles.items()}
    simbench.pp2csv(net, str(tmp_path))
    ours, theirs = (
        ra.load_study({"grid": g, "time": time}) for g in ({"file": tmp_path}, {"simbench": code})
    )
    assert ours.forecast.p_mw["load"] == pytest.approx(theirs.forecast.p_mw["load"])
    assert len(ours.net.switch) == len(theirs.net.switch)


def test_simbench_grids_are_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("RESTORATION_AGENT_CACHE", str(tmp_path))
    keys = {"grid": {"simbench": "1-LV-rural1--0-sw"}}
    first = ra.load_study(keys)
    monkeypatch.delattr(simbench, "get_simbench_net")
    assert ra.load_study(keys).net.line.equals(first.net.line)


def test_a_truncated_and_a_too_new_file(tmp_path):
    text = pp.to_json(ring())
    for content, message in (
        (text[: len(text) // 2], "is it cut short"),
        (
            text.replace(f'"format_version": "{pp.__format_version__}"', '"format_version": "99.0"'),
            "newer than",
        ),
    ):
        (tmp_path / "g.json").write_text(content)
        with pytest.raises(ra.InputError, match=f"g.json: .*{message}"):
            run(tmp_path / "g.json")


def test_pickles_are_not_opened(tmp_path):
    pp.to_pickle(ring(), str(tmp_path / "g.p"))
    with pytest.raises(ra.InputError, match="pickles are not opened"):
        run(tmp_path / "g.p")


@pytest.mark.parametrize("place", ["top", "cell", "controller"])
def test_an_object_that_a_file_names_is_neither_imported_nor_built(tmp_path, monkeypatch, place):
    (tmp_path / "bystander.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    named, data = {"_module": "bystander", "_class": "Thing", "_object": "{}"}, json.loads(pp.to_json(ring()))
    tables = data["_object"]
    if place == "top":
        tables["extra"] = named
    else:
        frame = {"columns": ["object"], "index": [0], "data": [[named]]}
        tables["measurement" if place == "cell" else place]["_object"] = json.dumps(frame)
    (tmp_path / "g.json").write_text(json.dumps(data))
    if place == "controller":
        assert "controllers are not run" in run(tmp_path / "g.json").study.notes[0]
    else:
        with pytest.raises(ra.InputError, match="could run code"):
            run(tmp_path / "g.json")
    assert "bystander" not in sys.modules
