"""ProcessModel against SciPy's continuous systems. All the logs are simulated."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import dpcfast as dpc
from tests.systems import central_differences

FINE = 4  # steps in a sample, so that dead times may be quarters of one


def response(u, gain, lags=(), dead_time=0.0, lead=0.0, integrates=False):
    below = [1, 0] if integrates else [1]
    for lag in lags:
        below = np.polymul(below, [lag, 1])
    held = np.r_[np.zeros(round(FINE * dead_time)), np.repeat(u, FINE)][: FINE * len(u)]
    system = np.trim_zeros([gain * lead, gain], "f"), below
    return signal.lsim(system, held, np.arange(len(held)) / FINE, interp=False)[1][::FINE]


def noise(n, size, seed=0):
    return size * np.random.default_rng(seed).normal(size=n)


STEP = 1.0 * (np.arange(300) >= 40)
STEPS = dpc.random_steps(700, low=[-1, -1], high=[1, 1], hold=(10, 60), seed=1)


def two_by_two(u):
    first = response(u[:, 0], 2, [12], 3.5) + response(u[:, 1], -1, [20, 6], 0.25)
    return np.column_stack([first, response(u[:, 1], 0.05, [4], 6.75, integrates=True)])


@pytest.fixture(scope="module")
def model():
    return dpc.ProcessModel().fit(STEPS, two_by_two(STEPS) + noise((700, 2), 0.005))


@pytest.mark.parametrize(
    ("lags", "dead_time", "lead", "integrates"),
    [
        ([25], 6.25, 0, False),
        ([30, 10], 2.5, 0, False),
        ([30, 10], 4, -15, False),
        ([30, 5], 0, 50, False),
        ([], 7.5, 0, True),
        ([12], 3, 0, True),
    ],
)
def test_one_step_gives_the_form_and_its_parameters(lags, dead_time, lead, integrates):
    y = response(STEP, 1.5, lags, dead_time, lead, integrates)
    record = dpc.Record(40 + STEP, 70 + y + noise(300, 0.001 * np.ptp(y)), dt=2)
    found = dpc.ProcessModel().fit(record)
    assert found.integrates_.item() == integrates
    assert_allclose(found.gain_, 0.75 if integrates else 1.5, rtol=0.01)
    times = found.time_constant_, found.second_time_constant_, found.lead_time_, found.dead_time_
    assert_allclose(np.ravel(times) / 2, [*[*lags, 0, 0][:2], lead, dead_time], 0.05, 0.5)


def test_each_path_gets_its_own_form_and_an_absent_one_is_zero(model):
    assert_allclose(model.gain_, [[2, -1], [0, 0.05]], rtol=0.01)
    assert_allclose(model.dead_time_, [[3.5, 0.25], [0, 6.75]], atol=0.3)
    assert model.integrates_.tolist() == [[False, False], [False, True]]
    assert "y2 / u1 = 0\n" in str(model)
    assert " s) / (s (" in str(model)


@pytest.mark.parametrize("drift", [0, 0.004])
def test_standard_errors_match_the_scatter(drift):
    u, scores = STEPS[:300, 0], []
    clean = response(u, 2, [12], 3.5)
    for seed in range(30):
        slow = signal.lfilter([1], [1, -0.95], noise(300, 5 * drift, 100 + seed))
        found = dpc.ProcessModel(lags=1, zero=False).fit(u, clean + noise(300, 0.05, seed) + slow)
        errors = found.standard_errors_
        scores.append(
            [(found.gain_ - 2) / errors["gain"], (found.dead_time_ - 3.5) / errors["dead_time"]]
        )
    spread = np.sqrt(np.mean(np.square(scores), axis=0))
    assert ((spread > 0.6) & (spread < 1.6)).all()


def test_what_is_known_is_kept():
    y = two_by_two(STEPS)[:, 0] + noise(700, 0.02)
    found = dpc.ProcessModel(signs=[1, 0], dead_time=[5, None], lags=1).fit(STEPS, y)
    assert (found.gain_[0, 1], found.dead_time_[0, 0]) == (0, 5)
    with pytest.warns(UserWarning, match="go against the sign given"):
        assert dpc.ProcessModel(signs=[1, 1], lags=1).fit(STEPS, y).gain_[0, 1] >= 0


def test_gaps_and_experiments_that_do_not_start_at_rest():
    u, y = STEPS[:, :1].copy(), response(STEPS[:, 0], 2, [12], 3.5) + noise(700, 0.01)
    u[150:153], y[::3] = np.nan, np.nan
    found = dpc.ProcessModel().fit([u[75:300], u[410:]], [y[75:300], y[410:]])
    assert_allclose([found.gain_, found.time_constant_], [[[2]], [[12]]], rtol=0.02)


def test_a_test_that_ends_early_is_named():
    y = response(STEP[:90], 1, [60]) + noise(90, 0.001)
    with pytest.warns(UserWarning, match="is extrapolated"):
        dpc.ProcessModel().fit(STEP[:90], y)


def test_the_free_run_the_stepper_and_the_rollout_agree(model):
    u = dpc.random_steps(80, low=[-1, -1], high=[1, 1], hold=7, seed=5)
    run, stepper = model.simulate(u, u0=[0, 0]), model.stepper([0, 0])
    assert_allclose(run - run[0], two_by_two(u), atol=0.02)
    assert_allclose(stepper.rollout(u[:-1]).y, run[1:], atol=1e-10)
    assert_allclose([stepper.step(row) for row in u[:-1]], run[1:], atol=1e-10)
    found = stepper.rollout(u[:25], moves=4).sensitivity
    assert_allclose(found, central_differences(stepper, u[:25], 4, [0, 1]), atol=1e-6)


def test_first_outputs_and_predictions_correct_the_state(model):
    u, y = STEPS[300:], two_by_two(STEPS)[300:] + np.array([0, 5])
    assert_allclose(model.simulate(u, y[:50])[50:], y[50:], atol=0.1)
    loaded = y + np.outer(np.arange(400), [0, 0.002])
    assert_allclose(model.predict(u, loaded, 10)[100:], loaded[100:], atol=0.3)


def test_saving_and_pickling(model, tmp_path):
    model.save(tmp_path / "model.npz")
    for twin in (dpc.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(twin.simulate(STEPS), model.simulate(STEPS))
        assert str(twin) == str(model)


def test_the_file_of_format_version_1_opens():
    found = dpc.load(Path(__file__).parents[2] / "fixtures" / "v1-process.npz")
    assert_allclose(found.simulate(STEPS, u0=[0, 0])[:, 0], two_by_two(STEPS)[:, 0], atol=0.01)
    assert_allclose(found.gain_, [[2, -1], [0, 0.05]], rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 3}, "lags must be"),
        ({"lags": 0, "integrator": False}, "no path has"),
        ({"signs": [2, 1]}, "signs must be"),
        ({"signs": [1, 1, 1]}, "one for each input"),
        ({"dead_time": -1}, "must not be negative"),
        ({}, "no input has an effect"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        dpc.ProcessModel(**options).fit(STEPS, noise(700, 1))


def test_a_settling_time_bounds_the_lags_and_rules_out_an_integrator():
    u = dpc.random_steps(500, low=-1, high=1, hold=(10, 40), seed=0)
    record = dpc.Record(u, np.cumsum(0.02 * u) - 0.02 * u[:, 0], dt=2)
    assert dpc.ProcessModel().fit(record).integrates_.all()
    with warnings.catch_warnings(action="ignore"):
        model = dpc.ProcessModel(settling_time=600).fit(record)
    assert not model.integrates_.any()
    assert 0 < model.time_constant_ <= 200 * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_inputs_without_an_effect_get_no_late_path_from_the_drift(seed):
    random = np.random.default_rng(seed)
    u = dpc.random_steps(1500, 4, hold=(40, 150), seed=seed)
    drift = signal.lfilter([0.004], [1, -1.9, 0.9025], random.normal(size=1500))
    y = signal.lfilter([0, 0, 0.1], [1, -0.9], u[:, 0]) + drift + random.normal(0, 0.02, 1500)
    assert dpc.ProcessModel().fit(u, y).dead_time_.max() < 50


def oscillating_log(path, seed=0, noise=0.05):
    u = dpc.random_steps(700, hold=(5, 60), seed=seed)
    y = dpc.ModelMatrix({("y", "u"): path}, dt=2).simulate(u)
    return dpc.Record(u, y + noise * np.random.default_rng(seed).normal(size=y.shape), dt=2)


@pytest.mark.parametrize(
    ("time", "damping", "lead"), [(10, 0.3, 0), (3, 0.05, 0), (40, 0.5, 0), (12, 0.2, -15)]
)
def test_it_finds_an_oscillation(time, damping, lead, tmp_path):
    truth = dpc.TransferFunction(2, [(time, damping)], lead, dead_time=7)
    record = oscillating_log(truth)
    dpc.ProcessModel().fit(record).save(tmp_path / "model.npz")
    model = dpc.load(tmp_path / "model.npz")
    for name, value in [("time_constant", time), ("damping_ratio", damping), ("lead_time", lead)]:
        found, error = getattr(model, f"{name}_").item(), model.standard_errors_[name].item()
        assert abs(found - value) <= 4 * error <= 0.1 * abs(value)
    assert "damping ratio" in str(model)
    y = model.simulate(record.u, u0=0)
    assert_allclose(model.to_matrix().simulate(record.u, u0=0), y, atol=1e-10)
    assert_allclose(model.stepper(0).rollout(record.u[:-1]).y, y[1:], atol=1e-10)
    assert np.isnan(dpc.ProcessModel(lags=2).fit(record).damping_ratio_).all()


def test_it_says_when_no_form_fits_a_plant_that_responds():
    u = np.random.default_rng(0).normal(size=600)
    y = np.convolve(u, np.tile([0, 1, -1], 8))[:600] + np.random.default_rng(1).normal(size=600)
    with pytest.raises(ValueError, match="have an effect, but no form of a process model fits"):
        dpc.ProcessModel(lags=0, integrator=True).fit(u, y)


@pytest.mark.parametrize(("seed", "slow_gain"), [(2, 0), (10, 0), (21, 0), (2, 0.5), (11, 0.5)])
def test_a_far_slower_path_is_kept_only_if_it_is_no_drift(seed, slow_gain):
    rng = np.random.default_rng(seed)
    u = dpc.random_steps(3000, 8, low=-1, high=1, hold=(30, 120), seed=seed)
    y = signal.lfilter([0, 0.1], [1, -0.9], u[:, 0])
    y += slow_gain * signal.lfilter([0, 0.003], [1, -0.997], u[:, 1] - u[0, 1])
    y += signal.lfilter([1], [1, -0.999], rng.normal(0, 2e-4, 3000)) + rng.normal(0, 0.01, 3000)
    assert_allclose(dpc.ProcessModel().fit(u, y).gain_[0], [1, slow_gain, *[0] * 6], atol=0.08)
