import json
import os
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import dpcfast as dpc
from dpcfast import _parallel
from dpcfast.models.neural import _fitting
from dpcfast.models.neural._dead_time import with_hidden_dead_time
from tests.systems import heated_tank_log

FIXTURES = Path(__file__).parents[2] / "fixtures"
QUICK = {"order": 2, "ridge": 1, "n_starts": 3, "jobs": 1}


def known_system(u):
    """Of the model's own form: two states, three units, two inputs and two outputs."""
    x, y = np.zeros(2), []
    for first, second in u:
        y.append([50 + 4 * x[0] + np.tanh(2 * x[1]), 0.01 * (x[1] - x[0])])
        x = x + np.array(
            [
                -0.2 * x[0] + 0.3 * np.tanh(2 * first - x[1]),
                -0.15 * x[1] + 0.1 * second + 0.1 * np.tanh(x[0] + second + 0.5),
            ]
        )
    return np.array(y)


def valve(u, delay=0):
    """An equal-percentage valve before two lags."""
    return signal.lfilter([0] * (1 + delay) + [0.04, 0.03], [1, -1.5, 0.57], 30 ** (u - 1), axis=0)


def steps(n, seed=0):
    return dpc.random_steps(n, low=[0], high=[1], hold=(3, 25), seed=seed)


def noisy(y, share=0.02):
    return y + share * y.std(axis=0) * np.random.default_rng(5).normal(size=y.shape)


def unseen_error(model, plant, u):
    y = plant(u)
    return dpc.rmse(y[50:], model.simulate(u, y[:50])[50:]) / y.std(axis=0)


@pytest.fixture(scope="module")
def valve_model():
    u = steps(700)
    record = dpc.Record(u, noisy(valve(u, 3)), dt=2, input_names=["valve"], output_names=["flow"])
    return dpc.NeuralStateSpace(**QUICK, dead_time=3).fit(record)


def test_a_system_of_its_own_form_is_recovered_to_its_noise():
    u, unseen = (dpc.random_steps(1500, 2, hold=(2, 20), seed=seed) for seed in (0, 1))
    y = noisy(known_system(u))
    model = dpc.NeuralStateSpace(jobs=1).fit(u, y)
    assert (model.order_, model.dead_time_.tolist()) == (2, [0, 0])
    assert_allclose(dpc.rmse(y, model.simulate(u, y[:50])) / y.std(axis=0), 0.02, rtol=0.06)
    assert (unseen_error(model, known_system, unseen) < 0.01).all()
    assert 0.018 < model.validation_error_ < 0.03


def test_no_seed_is_unlucky():
    u = steps(600)
    for seed in range(5):
        model = dpc.NeuralStateSpace(2, ridge=10, seed=seed, jobs=1).fit(u, noisy(valve(u), 0.05))
        assert unseen_error(model, valve, steps(1000, 1)) < 0.04


def test_a_sensor_that_hides_the_sign_needs_and_gets_a_third_state():
    def speed(u):
        return np.abs(
            signal.lfilter([0, 0.03, 0.05], np.poly([0.85, 0.7 + 0.5j, 0.7 - 0.5j]), u, 0)
        )

    u, unseen = (dpc.random_steps(900, hold=5, seed=seed) + 0.2 for seed in (0, 1))
    model = dpc.NeuralStateSpace(jobs=1).fit(u, noisy(speed(u)))
    assert model.order_ >= 3
    assert unseen_error(model, speed, unseen) < 0.1


@pytest.mark.parametrize("dead_time", [0, 20])
def test_it_finds_a_dead_time_that_the_nonlinearity_hides_from_an_arx_model(dead_time):
    model = dpc.NeuralStateSpace(**QUICK).fit(*heated_tank_log(1500, dead_time, seed=1))
    assert_allclose(model.dead_time_, [0, dead_time], atol=1)


def test_a_chain_of_lags_is_not_taken_for_a_dead_time():
    u = steps(900)
    y = signal.lfilter([0, 0.15**3], np.poly([0.85] * 3), np.sqrt(u - u.min()), axis=0)
    record = dpc.Record(u, noisy(y))
    process = dpc.ProcessModel(lags=1).fit(record)
    assert process.dead_time_ > 4
    assert with_hidden_dead_time([0], process, [record], feedthrough=False) == 0


def test_it_finds_the_dead_time():
    u = steps(900)
    model = dpc.NeuralStateSpace(**QUICK).fit(u, noisy(valve(u, 25)))
    assert 23 <= model.dead_time_[0] <= 26
    assert unseen_error(model, lambda u: valve(u, 25), steps(800, 1)) < 0.06


@pytest.mark.parametrize("feedthrough", [False, True])
def test_an_input_shows_in_its_own_row_only_with_feedthrough(feedthrough):
    u = steps(600)
    model = dpc.NeuralStateSpace(**QUICK, dead_time=0, feedthrough=feedthrough)
    model.fit(u, noisy(valve(u) + u**2))
    jump = model.simulate([[0.8]], u0=0.4) - model.simulate([[0.4]], u0=0.4)
    assert jump.item() == (pytest.approx(0.8**2 - 0.4**2, rel=0.05) if feedthrough else 0)


def test_experiments_and_gaps_each_start_from_their_own_state():
    u = steps(2000)
    y = noisy(valve(u))
    y[np.random.default_rng(0).random(y.shape) < 0.3] = np.nan
    u[100:110] = u[1300:1303] = np.nan
    cuts = [slice(30, 300), slice(500, 700), slice(1200, 1500), slice(1700, 1705)]
    model = dpc.NeuralStateSpace(**QUICK).fit([u[cut] for cut in cuts], [y[cut] for cut in cuts])
    assert unseen_error(model, valve, steps(800, 1)) < 0.04


def test_a_laboratory_value_every_fifth_sample_is_enough():
    u = steps(2000)
    y = np.where(np.arange(2000)[:, None] % 5, np.nan, noisy(valve(u)))
    model = dpc.NeuralStateSpace(**QUICK).fit(u, y)
    assert unseen_error(model, valve, steps(800, 1)) < 0.05


@pytest.mark.parametrize(
    "other", [np.zeros_like, lambda u: signal.lfilter([0, 1], [1, -0.5], u, 0)]
)
def test_an_output_that_is_fitted_exactly_does_not_hold_the_other_back(other):
    u = steps(600)
    y = np.hstack([valve(u), other(u)])
    model = dpc.NeuralStateSpace(**QUICK | {"order": 3}).fit(u, y)
    assert dpc.rmse(y, model.simulate(u, y[:50]))[0] < 0.03 * valve(u).std()


def test_units_change_nothing():
    u = steps(500)
    model = dpc.NeuralStateSpace(**QUICK).fit(1e-9 * u, 1e6 + 1e3 * noisy(valve(u)))
    assert unseen_error(model, lambda u: 1e6 + 1e3 * valve(1e9 * u), 1e-9 * steps(800, 1)) < 0.04


@pytest.mark.skipif(
    "DPCFAST_SANITIZED" in os.environ, reason="workers load another build of the core"
)
def test_the_number_of_workers_changes_no_result(monkeypatch):
    monkeypatch.setattr(_parallel, "_SECONDS_ALONE", 0)
    u = steps(400)
    y, options = noisy(valve(u)), {"order": 2, "n_units": 4, "n_starts": 4}
    alone = dpc.NeuralStateSpace(**options, jobs=1).fit(u, y).simulate(u)
    assert_array_equal(dpc.NeuralStateSpace(**options, jobs=2).fit(u, y).simulate(u), alone)
    with joblib.parallel_config("threading", n_jobs=3):
        assert_array_equal(dpc.NeuralStateSpace(**options).fit(u, y).simulate(u), alone)
    assert (dpc.NeuralStateSpace(**options, seed=1, jobs=1).fit(u, y).simulate(u) != alone).any()


def test_progress_is_shown_when_asked_for(capsys):
    u = steps(300)
    dpc.NeuralStateSpace(**QUICK, progress=True).fit(u, valve(u))
    assert "starts" in capsys.readouterr().err


def test_the_stepper_is_the_free_run(valve_model, instruction_set):
    u, stepper = steps(60, 2), valve_model.stepper(0.3)
    expected = valve_model.simulate(u, u0=0.3)
    assert_allclose(stepper.rollout(u).y[:-1], expected[1:], atol=1e-12)
    assert_allclose([stepper.output(), *map(stepper.step, u[:-1])], expected, atol=1e-12)


@pytest.mark.parametrize("moves", [1, 5])
def test_the_steppers_sensitivities_are_its_finite_differences(record, moves, instruction_set):
    model = dpc.NeuralStateSpace(**QUICK | {"n_starts": 1}, dead_time=[0, 2], feedthrough=True)
    stepper, plan = model.fit(record[:300]).stepper(), record.u[300:330]
    found = stepper.rollout(plan, moves=moves, block=3).sensitivity
    for move, i in np.ndindex(moves, 2):
        nudge = np.zeros_like(plan)
        nudge[3 * move :, i] = 1e-5
        slope = (stepper.rollout(plan + nudge).y - stepper.rollout(plan - nudge).y) / 2e-5
        assert_allclose(found[:, :, move, i], slope, rtol=1e-5, atol=1e-6)


def test_predictions_follow_a_drift_that_the_free_run_cannot():
    def drifting(u):
        drift = signal.lfilter(
            [0.01], [1, -0.99], np.random.default_rng(len(u)).normal(size=len(u))
        )
        return noisy(valve(u) + drift[:, None], 0.01)

    model = dpc.NeuralStateSpace(**QUICK).fit(steps(1000), drifting(steps(1000)))
    u = steps(1200, 1)
    errors = [dpc.rmse(drifting(u), model.predict(u, drifting(u), k)) for k in (1, 10, 10**6)]
    assert errors[0] < errors[1] < errors[2]
    assert errors[0] < 0.4 * errors[2]


def test_no_input_makes_it_diverge(valve_model):
    wild = 1e3 * np.random.default_rng(0).normal(size=(20_000, 1))
    assert np.abs(valve_model.simulate(wild)).max() < 1e6


@pytest.mark.parametrize("kind", ["MPC", "PNMPC", "DRTO"])
def test_controllers_hold_the_plant_across_its_range(valve_model, kind):
    for target in (0.1, 0.7):
        costs = [lambda y, u, target=target: (y[:, 0] - target) ** 2] * (kind == "DRTO")
        controller = getattr(dpc, kind)(valve_model, *costs, u0=0.6, u_min=0, u_max=1, du_max=0.1)
        u = [[0.6]] * 100
        for _ in range(120):
            y = 1.1 * valve(np.array([*u, u[-1]]), 3)[-1]
            u.append(controller.step(y, *[[target]] * (kind != "DRTO")).copy())
        assert (y.item(), controller.status) == (pytest.approx(target, abs=0.005), "ok")


def test_a_start_that_diverges_is_dropped(monkeypatch):
    plain, calls = _fitting.with_units, []

    def spoiled(*arguments):
        fit = plain(*arguments)
        calls.append(fit)
        return (
            fit
            if len(calls) == 2
            else replace(fit, network=replace(fit.network, m=1e3 + fit.network.m))
        )

    monkeypatch.setattr(_fitting, "with_units", spoiled)
    u = steps(600)
    model = dpc.NeuralStateSpace(**QUICK).fit(u, noisy(valve(u)))
    assert unseen_error(model, valve, steps(800, 1)) < 0.05
    before = model.simulate(u)
    with pytest.raises(ValueError, match="every start diverged"):
        model.fit(u, valve(u))
    assert_array_equal(model.simulate(u), before)


def test_too_little_data_for_the_parameters_is_refused():
    u = steps(140)
    with pytest.raises(ValueError, match=r"order 2 with 10 units has 71 parameters.* are 140"):
        dpc.NeuralStateSpace().fit(u, valve(u))
    model = dpc.NeuralStateSpace(**QUICK, n_units=3, dead_time=0).fit(u, valve(u))
    assert model._n_parameters() == model._recipe.n_parameters(2, 1, 1) == 29


def test_it_says_when_a_linear_model_is_as_good():
    u = steps(600)
    drift = signal.lfilter([0.01], [1, -0.95], np.random.default_rng(0).normal(size=(600, 1)), 0)
    with pytest.warns(UserWarning, match="no better than a linear model"):
        dpc.NeuralStateSpace(2, n_starts=1, jobs=1).fit(
            u, signal.lfilter([0, 0.2], [1, -0.8], u, 0) + drift
        )


@pytest.mark.parametrize("output", ["constant", "noise", "unstable"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_hopeless_log_gives_no_nan(output):
    u = steps(300)
    y = {
        "constant": np.full(300, 7.0),
        "noise": np.random.default_rng(0).normal(size=300),
        "unstable": signal.lfilter([0, 1], [1, -1.1], u[:, 0]),
    }[output]
    model = dpc.NeuralStateSpace(2, n_units=4, n_starts=2, jobs=1).fit(u, y)
    runs = (
        model.simulate(u),
        model.predict(u, y, 5),
        model.stepper().rollout(u, moves=2).sensitivity,
    )
    assert all(np.isfinite(run).all() for run in runs)


def test_a_saved_model_is_the_same(valve_model, tmp_path):
    valve_model.save(tmp_path / "model.npz")
    loaded, u = dpc.load(tmp_path / "model.npz"), steps(100, 3)
    assert repr(loaded) == "NeuralStateSpace(order=2, ridge=1.0, n_starts=3, dead_time=[3])"
    assert (loaded.options, loaded.dt_, loaded.input_names_) == (valve_model.options, 2, ("valve",))
    assert_array_equal(loaded.predict(u, valve(u), 4), valve_model.predict(u, valve(u), 4))


def test_a_file_of_format_version_1_runs_as_it_did(instruction_set):
    model = dpc.load(FIXTURES / "v1-neural.npz")
    recorded = json.loads((FIXTURES / "v1-neural-results.json").read_text())
    u, y = np.array(recorded["u"]), np.array(recorded["y"])
    assert_allclose(model.simulate(u), recorded["simulate"], rtol=1e-8)
    assert_allclose(model.predict(u, y, 3), recorded["predict"], rtol=1e-5)
    assert_allclose(model.gain_, recorded["gain"], rtol=1e-8)
