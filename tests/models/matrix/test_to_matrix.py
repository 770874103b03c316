import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from tests.export.exports import Compiled
from tests.models.matrix.paths import TF, heater, steps_of
from tests.robustness import subjects

SHARED = Path(__file__).parents[4] / "shared"


def log_of(matrix, n=1500, noise=0.0):
    u = matrix.u0_ + dpc.random_steps(n, len(matrix.u0_), hold=(2, 25))
    y = matrix.simulate(u)
    y = y + noise * np.random.default_rng(0).normal(size=y.shape)
    names = {"input_names": matrix.input_names_, "output_names": matrix.output_names_}
    return dpc.Record(u, y, dt=matrix.dt_, **names)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", subjects.MODELS)
def test_every_family_keeps_its_gains_and_step_responses(kind):
    model, u0 = subjects.made(kind), subjects.U0
    matrix = model.to_matrix(u0)
    expected, found = steps_of(model, 300, u0), steps_of(matrix, 300)
    assert_allclose(matrix.gain_, model.linearise(u0).gain, rtol=1e-6, atol=1e-9)
    assert_allclose(matrix.y0_, model.stepper(u0).output())
    assert_allclose(matrix.output_scaling_.span, model.output_scaling_.span)
    assert_allclose(matrix._fitted_channels().noise, model._fitted_channels().noise)
    peaks = np.abs(expected).max(axis=0)
    sizes = np.maximum(peaks, 0.1 * peaks.max(axis=1, keepdims=True))
    assert (np.abs(found - expected) <= (matrix.reduction_errors_ + 1e-4) * sizes).all()
    assert matrix.reduction_errors_.max() <= 0.02


@pytest.mark.filterwarnings("ignore:the model is unstable")
@pytest.mark.parametrize(
    ("path", "order"),
    [
        (TF(2, [20], dead_time=6.6), 5),
        (TF(-3, [30, 12]), 2),
        (TF(1, [(9, 0.2)], dead_time=2), 3),
        (TF(1, [25, 10], [-15]), 2),
        (TF(0.05, [12], integrators=1), 2),
        (TF(2, [8], [20]), 2),
        (TF(4, dead_time=2), 2),
        (TF(40, [30, 6], integrators=-1), 2),
        (TF(-1, [-600, 80]), 2),
    ],
    ids=str,
)
def test_a_state_space_gives_back_the_path_that_made_its_data(path, order):
    record = log_of(dpc.ModelMatrix({("y", "u"): path}, dt=2))
    found = dpc.Subspace(order, stable=False).fit(record).to_matrix()["y", "u"]
    assert found.integrators == path.integrators

    def figures(each):
        return np.hstack([each.gain, *each.lags, *each.leads])

    assert_allclose(figures(found), figures(path), rtol=0.01)
    assert found.dead_time == pytest.approx(path.dead_time, abs=0.05)


def test_a_wider_tolerance_gives_a_lower_order_and_says_what_it_lost():
    model = dpc.Subspace(4).fit(log_of(dpc.ModelMatrix({("y", "u"): TF(1, [20, 9, 5, 3])})))
    matrices = [model.to_matrix(tolerance=each) for each in (0.2, 0.05, 1e-5)]
    assert [len(each["y", "u"].lags) for each in matrices] == [1, 2, 4]
    lost = np.abs(steps_of(matrices[0], 300) - steps_of(model, 300)).max()
    assert lost <= matrices[0].reduction_errors_.item() <= 0.2
    with pytest.warns(UserWarning, match="miss the model's step response by more than 0.1%"):
        model.to_matrix(tolerance=1e-3, max_order=1)


def test_a_nonlinear_model_is_linearised_where_it_is_asked_to():
    u = dpc.random_steps(600, low=1, high=3, hold=(2, 20))
    y = dpc.plants.LinearPlant.from_lags(1, 5).simulate(u**2)
    model = dpc.NARMAX(output_lags=1, input_lags=1, degree=2).fit(u, y)
    for u0 in (1.5, 2.5):
        matrix = model.to_matrix(u0)
        found = matrix.gain_.item(), matrix.y0_.item(), *matrix[0, 0].lags
        assert_allclose(found, [2 * u0, u0**2, 5], rtol=1e-3)


def test_integrators_stand_still_at_the_operating_point():
    record = log_of(heater(), noise=0.002)
    process = dpc.ProcessModel(signs=[[1, 0], [0, 1]]).fit(record)
    matrix = process.to_matrix()
    assert matrix.integrates_[1, 1]
    assert matrix.u0_[1] == pytest.approx(12.5, abs=0.005)
    u = record.u + 1
    assert_allclose(matrix.simulate(u), process.simulate(u, u0=matrix.u0_), atol=1e-9)


def test_the_bands_of_a_reference_are_kept_and_drawn(tmp_path):
    truth = heater().select(outputs=["temp"])
    reference = dpc.ARX().fit(log_of(truth, noise=0.05))
    reference.to_matrix().rename({"temp": "T"}).save(tmp_path / "unit.npz")
    high = reference.step_interval(30)[1][:, 0, 0]
    for matrix, given in ((dpc.load(tmp_path / "unit.npz"), None), (truth, reference)):
        band = matrix.plot(tmp_path / "steps.png", reference=given).axes[0].collections[0]
        at_the_end_of_ten = band.get_paths()[0].vertices[:, 1] / matrix.input_scaling_.span[0]
        assert np.isclose(at_the_end_of_ten, high[10]).any()


@pytest.mark.study
@pytest.mark.skipif(not (SHARED / "tennessee.py").exists(), reason="needs ../shared")
def test_tennessee_eastman_is_edited_saved_controlled_and_exported(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(SHARED)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    import tennessee as te

    record = dpc.Record(*te.log(), dt=360, input_names=te.INPUTS, output_names=te.OUTPUTS)
    model = dpc.Subspace(20).fit(record)
    matrix = model.to_matrix()
    assert_allclose(matrix.gain_[te.MAJOR], model.gain_[te.MAJOR], rtol=0.02)

    flow = te.OUTPUTS.index("F_product")
    effects = np.abs(te.GAIN[flow]) * te.TESTED
    typed = TF(te.GAIN[flow, effects.argmax()], lags=[1800])
    edited = matrix.replace(flow, effects.argmax(), typed).remove(flow, effects.argmin())
    edited.save(tmp_path / "unit.npz")

    mpc = dpc.MPC(dpc.load(tmp_path / "unit.npz"), u0=te.U0, **te.LIMITS)
    compiled, plant, rows = (
        Compiled(mpc, tmp_path / "c", optimisation="-O2"),
        te.StandIn(seed=0),
        [],
    )
    setpoint = te.SETPOINT * np.where(np.arange(12) == flow, 1.03, 1.01)
    for _ in range(600):
        y = plant.measure()
        plant.apply(u := mpc.step(y, setpoint))
        assert_allclose(compiled.step(y, setpoint), u, atol=1e-5)
        rows.append(plant.truth)
    held = ~np.isnan(setpoint)
    errors = np.sqrt(np.mean((np.array(rows[300:]) - setpoint) ** 2, axis=0))
    assert (errors[held] < te.NOISE[held]).all()
    assert np.max(rows, axis=0)[0] < 2850
