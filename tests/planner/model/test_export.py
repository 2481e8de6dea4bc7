"""The model file, read back by SCIP."""

import pyscipopt
import pytest

import restoration_agent as ra
from restoration_agent.planner.model import export
from restoration_agent.planner.model.export import write_model
from testbed.modelled import CASES, situation_of

NAMES = {
    "a weak tie": ["on(load_0,t2)", "closed(switch_8,s1)", "k(t2,s1)", "v(bus_2,t2)", "f(line_1,t2)"],
    "curtailment": ["control(sgen_0,curtailed,t2)"],
    "lines of a metre": [],
    "a handover": ["closed(forming_sgen_0,s1)", "start_s(s1)"],
    "the agent's tap": ["tap(tap_trafo_0,at_3,t2)", "f(trafo_0,at_minus_1,t0)"],
    "wards": ["on(ward_0,t0)", "q_held(xward_0.2,t0)"],
}


@pytest.fixture(scope="module")
def situation():
    return situation_of(CASES["a weak tie"][0]())


@pytest.mark.slow
@pytest.mark.parametrize("case", NAMES)
def test_both_formats_have_the_optimum_and_the_study_s_names(tmp_path, case):
    make, optimum_mwh = CASES[case]
    situation = situation_of(make())
    for name in ("model.lp", "model.MPS"):
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.readProblem(str(write_model(situation, tmp_path / name)), name[6:].lower())
        assert set(NAMES[case]) <= {variable.name for variable in scip.getVars()}
        scip.optimize()
        assert scip.getObjVal() == pytest.approx(optimum_mwh, abs=1e-5)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("name", "message"),
    [("model.nl", r"model.nl: .* must end in .lp or .mps"), ("nowhere/model.lp", "cannot write the model")],
)
def test_a_bad_path_is_bad_input(tmp_path, situation, name, message):
    with pytest.raises(ra.InputError, match=message):
        write_model(situation, tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_a_failed_write_leaves_the_old_file(tmp_path, situation, monkeypatch):
    def half_written(model, path, labeler):
        path.write_text("min")
        raise OSError(28, "No space left on device")

    monkeypatch.setitem(export.WRITERS, ".lp", half_written)
    (path := tmp_path / "model.lp").write_text("old")
    with pytest.raises(ra.InputError, match="No space left"):
        write_model(situation, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("model.lp", "old")]
