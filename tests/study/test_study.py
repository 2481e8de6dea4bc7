"""Study files: selectors, and one clear message for bad input."""

import numpy as np
import pandapower as pp
import pytest

import restoration_agent as ra
from restoration_agent.cli import main
from testbed.small import ring, study_of


def refusal(capsys, *arguments):
    assert main([*map(str, arguments)]) == 2
    out, err = capsys.readouterr()
    assert not out and err.startswith("error: ") and err.count("\n") == 1
    return err


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("[switching]\nmax_step = 3", "unknown key 'max_step' in [switching]; did you mean 'max_steps'?"),
        ("[limit]", "did you mean 'limits'?"),
        ("[limits]\ngap = 0.1", "it belongs in [solver]"),
        ("[limits]\nvm_min_pu = nan", "[limits] vm_min_pu must be a finite number"),
        ("[limits]\nvm_min_pu = 1.1\nvm_max_pu = 1.0", "must be below vm_max_pu"),
        ("[switching]\ncrews = 0", "[switching] crews must be greater than or equal to 1"),
        ('[switching]\nmanual = ["C-d"]', "no switch named 'C-d'; did you mean 'C-D'?"),
        ('[switching]\ntransfer = "fast"', "'closed' or 'open'"),
        ("[[load]]\nid = 99", "the grid has no load with index 99"),
        ('[[load]]\nname = "Z*"', "no load has a name like 'Z*'"),
        ('[load]\nid = "A"', "write [[load]], with double brackets"),
        ("[[dg]]\nid = 0\np_max_mw = -1", "p_max_mw must be greater than 0"),
        ('[[fault]]\nid = "A-B"\nat_minutes = 60', "is not within the run"),
        ('[[fault]]\nid = "S-A"', "is already faulted"),
        ('[[event]]\nkind = "slow"\nid = 0', "needs extra_seconds"),
        ("[solver", "not valid TOML"),
    ],
)
def test_a_bad_study(study_file, capsys, added, message):
    study_file.write_text(f"{study_file.read_text()}\n{added}\n")
    error = refusal(capsys, "run", study_file)
    assert "study.toml" in error and message in error
    assert not (study_file.parent / "out").exists()


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "p_mw", np.nan, "load 1 ('B') has no number (NaN) for p_mw"),
        ("line", "max_i_ka", -1.0, "line 1 ('A-B') has a max_i_ka that is negative or zero"),
        ("line", "name", "S-A", "'S-A' is ambiguous; use one of the indices 0, 1"),
        ("load", "bus", 77, "has a bus that is not in the bus table"),
    ],
)
def test_a_bad_grid(study_file, capsys, table, column, value, message):
    net = ring()
    net[table].loc[1, column] = value
    pp.to_json(net, "grid.json")
    assert message in refusal(capsys, "check", study_file)


def test_missing_things_are_named(study_file, capsys):
    assert "did you mean 'tpc83-feeder'" in refusal(capsys, "check", "tpc83-feedr")
    assert "it is a file, not a folder" in refusal(capsys, "run", study_file, "--out", "grid.json")
    assert "gap must be less than or equal to 1" in refusal(capsys, "plan", study_file, "--gap", 5)
    study_file.write_text('[grid]\nfile = "grid.json"')
    assert "needs a [[fault]]" in refusal(capsys, "run", study_file)
    study_file.with_name("grid.json").unlink()
    assert "grid.json: no such file" in refusal(capsys, "check", study_file)


def test_sizes_beyond_the_limits_are_refused(study_file, capsys):
    with pytest.raises(ra.InputError, match="the limit is 3000"):
        study_of(ring(), minutes=500_000)
    with open("grid.json", "wb") as sparse:
        sparse.truncate(600_000_000)
    assert "above the limit of 500 MB" in refusal(capsys, "check", study_file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(study_file, encoding):
    study_file.write_bytes(f"# Süd\n{study_file.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert ra.load_study(study_file).faults[0].index == 0


def test_selectors_by_id_name_and_type():
    switching = {"manual": [{"type": "CB"}, 2], "locked": [{"name": "C-*"}]}
    loads = [{"name": "[AB]", "priority": 3}, {"id": "B", "breaker": False}]
    study = study_of(ring(), switching=switching, load=loads)
    assert set(study.net.switch["name"][list(study.switching.manual)]) == {"S-A", "S-D", "A-B"}
    assert set(study.net.switch["name"][list(study.switching.locked)]) == {"C-B", "C-D"}
    assert study.load_priority.tolist() == [3, 3, 1, 1]
    assert study.load_has_breaker.tolist() == [True, False, True, True]


def test_limits_default_to_the_grid_s_own():
    net = ring()
    net.bus.loc[1, "min_vm_pu"] = 0.97
    assert study_of(net).limits.vm_min_pu.tolist() == [0.9, 0.97, 0.9, 0.9, 0.9]
    assert set(study_of(net, limits={"vm_min_pu": 0.8}).limits.vm_min_pu) == {0.8}


def test_a_table_of_events_may_have_notes_but_no_typos(tmp_path):
    path = tmp_path / "events.csv"
    keys = {"grid": {"builtin": "tpc83"}, "disturbance": {"events": path}}
    path.write_text("kind,id,at_minutes,repair_minutes,remark\nfault,29.0,2,10,a tree\n")
    (fault,) = ra.load_study(keys).faults
    assert (fault.index, fault.at_s, fault.repair_s) == (29, 120, 720)
    path.write_text(path.read_text().replace("repair_minutes", "repair_mins"))
    with pytest.raises(ra.InputError, match="did you mean 'repair_minutes'"):
        ra.load_study(keys)


def test_a_table_of_events_with_units_totals_and_cells_without_a_value(tmp_path):
    net, path = ring(), tmp_path / "events.csv"
    net.line.loc[1, "name"] = "Main Street"
    rows = [
        "kind,id,at_minutes,repair_minutes,extra_seconds",
        ",,h,min,-",
        "fault,Main\xa0Street,0.5,n/a,NaN",
    ]
    path.write_text("\n".join([*rows, 'slow,C-D,6 min,-,"1,800"', "Total,,0.6,,1800"]), "utf-8")
    study = study_of(net, fault=[], disturbance={"events": path})
    assert [(fault.index, fault.at_s, fault.repair_s) for fault in study.faults] == [(1, 1800, None)]
    assert [(event.at_s, event.extra_s) for event in study.events] == [(360, 1800)]
