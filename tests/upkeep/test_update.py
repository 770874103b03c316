import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.cli import main
from tests.upkeep.loops import GAIN, LIMITS, NAMES, SETPOINTS, Column, model, sticking, strong_steam


def logged(plant, setpoints=SETPOINTS, **options):
    log = dpc.run_loop(plant, dpc.MPC(model(), **LIMITS), setpoints, **options)
    return dpc.Record(log.u, log.y, **NAMES)


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ({"gain": np.array([1, 3])}, "steam acts 3.0 times as strongly on top and bottom"),
        ({"later": np.array([12, 0])}, "reflux acts 12 samples later on top and bottom"),
        ({"gain": np.array([1, -1])}, "steam acts the other way on top and bottom"),
        ({"gain": np.array([[1, 1], [1, 2.5]])}, "steam acts 2.5 times as strongly on bottom"),
    ],
)
def test_it_says_what_changed_and_mends_only_that(change, sentence):
    update = dpc.update_model(model(), logged(Column(**change)))
    assert [str(each) for each in update.changes] == [sentence]
    assert_allclose(update.model.gain_, change.get("gain", 1) * GAIN, rtol=0.15)
    untouched = "steam" if "later" in change else "reflux"
    assert update.model["top", untouched] == model()["top", untouched]


def test_a_dead_valve_is_named_and_is_no_change_of_the_model():
    update = dpc.update_model(model(), logged(Column(gain=np.array([1, 0]))))
    assert (update.changes, update.sticking) == ((), ("steam",))


def test_slower_lags_are_found():
    [change] = dpc.update_model(model(), logged(Column(lags=np.array([1, 3])))).changes
    assert (change.input, change.outputs) == ("steam", ("top", "bottom"))
    assert change.lags == pytest.approx(3, rel=0.1)


def test_a_change_late_in_the_log_is_not_outvoted():
    plant = Column(felt=lambda k, u: u * [1, 3 if k > 900 else 1])
    [change] = dpc.update_model(model(), logged(plant, np.tile(SETPOINTS, (2, 1)))).changes
    assert change.gain == pytest.approx(3, rel=0.1)


def test_a_slow_analyser_and_gaps_do_not_hide_it():
    record = logged(strong_steam())
    u, y = record.u.copy(), record.y.copy()
    y[np.arange(len(y)) % 5 > 0, 0], y[300:320], u[100] = np.nan, np.nan, np.nan
    assert dpc.update_model(model(), u, y).changes[0].gain == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(
    ("felt", "setpoints"),
    [
        (lambda k, u: u, SETPOINTS),
        (lambda k, u: u, 0 * SETPOINTS),
        (lambda k, u: u + 0.3 * (k > 200) * np.array([1, 0]), 0 * SETPOINTS),
        (lambda k, u: u + 0.3 * (k % 300 > 150) * np.array([0, 1]), 0 * SETPOINTS),
        (lambda k, u: u + 0.2 * np.sin(k / 15), 0 * SETPOINTS),
        (sticking(0.05), SETPOINTS),
        (sticking(0.15), SETPOINTS),
    ],
    ids=["steps", "quiet", "a load", "loads", "a cycle", "stiction", "much stiction"],
)
def test_a_sound_model_is_left_as_it_is(felt, setpoints):
    given = model()
    update = dpc.update_model(given, logged(Column(felt=felt), setpoints))
    assert (update.changes, update.model) == ((), given)
    assert "no change" in repr(update)


@pytest.mark.parametrize("lags", [{"lags": [-30, 2]}, {"lags": [4], "integrators": 1}])
def test_plants_that_run_away(lags):
    def matrix(factor):
        path = dpc.TransferFunction(factor * (0.03 if "integrators" in lags else -1), **lags)
        return dpc.ModelMatrix({("y1", "u1"): path}, input_range=(-1, 1), output_range=(-1, 1))

    plant, mpc, rows = matrix(1.6).stepper(), dpc.MPC(matrix(1), u0=0), []
    for k, noise in enumerate(np.random.default_rng(0).normal(0, 0.002, 900)):
        y = plant.output() + noise
        rows.append([*mpc.step(y, 0.2 * (k % 300 > 20)), *y])
        plant.step(rows[-1][:1])
    [change] = dpc.update_model(matrix(1), *np.transpose(rows)).changes
    assert change.gain == pytest.approx(1.6, rel=0.05)


def test_bad_input_names_its_cause():
    record = logged(Column())
    for arguments, message in [
        ((dpc.ESN(20).fit(record), record), "only a linear model"),
        ((model(), record[:20]), "too little data"),
        ((model(), record.u[:, 0], record.y), "the record has"),
        ((model(), [record, record]), "one record"),
        ((model().with_options(dt=5), dpc.Record(record.u, record.y, dt=1)), "5 s"),
    ]:
        with pytest.raises(ValueError, match=message):
            dpc.update_model(*arguments)


def test_the_command_reads_a_loops_own_log(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model().save("unit.npz")
    for name, plant in (("sound.csv", Column()), ("changed.csv", strong_steam())):
        logged(plant, csv=name)
        assert main(["update", "unit.npz", name, "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        assert (result["saved"] is None) == (name == "sound.csv")
    assert result["changes"][0]["input"] == "steam"
    assert_allclose(dpc.load("unit-updated.npz").gain_, [1, 3] * GAIN, rtol=0.05)
    assert main(["update", "unit.npz", "changed.csv", "--save", "unit.npz", "--force"]) == 1
